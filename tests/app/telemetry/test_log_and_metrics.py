"""Log lines, metrics and readiness."""

import json

import pytest

from app.telemetry import log
from providers.factory import PROVIDER_TYPES
from providers.openai import OpenAIProvider
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, MODEL, provider
from tests.support.metrics import samples
from tests.support.replies import Raw, bad_key, fails, says

PRIVATE = [{"role": "user", "content": "private words"}]


async def test_request_writes_one_line_and_probes_write_none(app_in_process, upstream, capsys, stream):
    app = app_in_process()
    upstream.will(fails(503), says("fine"))
    await app.get("/healthz")
    response = await app.chat(PRIVATE, model="alias", stream=stream, logit_bias={"1": 1})
    line = json.loads(capsys.readouterr().out)
    expected = {"id": response.headers["x-request-id"], "client": "tests", "key": "gemini#1", "attempts": 2}
    expected |= {"requested_model": "alias", "served_model": MODEL, "status": 200, "prompt_tokens": 8}
    assert {name: line[name] for name in expected} == expected and "logit_bias" in line["adjustments"]
    assert line["duration_ms"] > 0 and (line["first_token_ms"] is not None) == stream


@pytest.mark.parametrize("style", ["json", "text"])
async def test_line_holds_no_prompt_key_or_control_character(app_in_process, upstream, capsys, style):
    app = app_in_process()
    log.choose_format(style)
    upstream.will(fails(400, "Cannot read 'private words'."))
    await app.chat(PRIVATE, model="local/two\nlines\x1b[31m")
    [line] = capsys.readouterr().out.splitlines()
    assert "invalid_request" in line and not any(word in line for word in ("private", CLIENT_KEY, GEMINI_KEY, "\x1b"))


async def test_metrics_count_requests_tokens_and_attempts(app_in_process, upstream):
    app = app_in_process()
    upstream.will(fails(503), says("fine"))
    await app.chat(stream=True)
    assert await samples(app, "gateway_requests_total", "status") == {"200": 1}
    assert await samples(app, "gateway_tokens_total", "kind") == {"prompt": 8, "completion": 3}
    assert await samples(app, "gateway_upstream_attempts_total", "status") == {"503": 1, "200": 1}
    assert await samples(app, "gateway_first_token_seconds_count", "model") == {MODEL: 1}


async def test_attempt_that_the_deadline_ends_is_counted(app_in_process, upstream):
    app = app_in_process(providers={"g": provider(upstream, timeout={"total": 0.3})}, models={MODEL: {"provider": "g"}})
    upstream.will(Raw([b" "], hangs=True))
    assert (await app.chat()).status_code == 504
    assert await samples(app, "gateway_upstream_attempts_total", "status") == {"499": 1}


async def test_labels_are_bounded_whatever_names_are_sent(app_in_process):
    app = app_in_process()
    for number in range(40):
        await app.chat(model=f"gemini-{number}")
        await app.chat(model=f"unknown-{number}")
        await app.get(f"/path-{number}")
    models = await samples(app, "gateway_requests_total", "model")
    assert len(models) == 34 and models["other"] == 8
    assert set(await samples(app, "gateway_requests_total", "route")) == {"chat_completions", "not_found"}


@pytest.mark.parametrize(
    ("keys", "reply", "status", "state"),
    [
        (["a"], None, 200, "ok"),
        (["a"], bad_key(), 503, "invalid_api_key"),
        (["a"], fails(503), 503, "upstream_unavailable"),
        ([], fails(403), 200, "ok"),
        ([], fails(503), 503, "upstream_unavailable"),
    ],
)
async def test_readiness_tells_the_truth_and_generates_nothing(app_in_process, upstream, keys, reply, status, state):
    upstream.listing_reply = reply
    app = app_in_process(providers={"g": provider(upstream, keys=keys)}, models={MODEL: {"provider": "g"}}, clients=[])
    response = await app.get("/readyz")
    assert (response.status_code, response.json()["providers"], upstream.requests) == (status, {"g": state}, [])


async def test_added_provider_type_that_needs_no_key_is_ready(app_in_process, upstream, monkeypatch):
    monkeypatch.setitem(PROVIDER_TYPES, "added", OpenAIProvider)
    app = app_in_process(providers={"own": provider(upstream, "added", keys=[])}, models={MODEL: {"provider": "own"}})
    assert (await app.get("/readyz")).json()["providers"] == {"own": "ok"}
