"""A bug in the gateway is logged with its frames, and is not paid for again and again."""

import pytest

from app.archives.calls import CallArchive
from app.dispatch.billing import Meter
from app.telemetry import bugs
from converters.messages.reply import MessageBuilder
from converters.openai_to_gemini.reply import ChoiceReader
from tests.support.gateway import HI, MODEL
from tests.support.replies import call, says

SECRET = "words of the prompt"


def typo(*_):
    raise AttributeError(SECRET)


@pytest.fixture(autouse=True)
def nothing_logged_yet(monkeypatch):
    monkeypatch.setattr(bugs, "_logged_misreadings", set())


@pytest.fixture
def app(app_in_process):
    models = {"first": {"provider": "gemini", "model": MODEL, "fallbacks": ["gemini-other"]}}
    return app_in_process(models=models | {"gemini-*": {"provider": "gemini"}})


@pytest.mark.parametrize(("owner", "method"), [(Meter, "bill"), (CallArchive, "save")])
async def test_a_bug_outside_the_reading_is_a_500_after_one_call(
    app, upstream, monkeypatch, capfd, stream, owner, method
):
    monkeypatch.setattr(owner, method, typo)
    upstream.will(*[says(call("f"))] * 4)
    response = await app.chat(model="first", stream=stream)
    log = capfd.readouterr().out
    assert len(upstream.requests) == 1
    assert '"internal_error"' in response.text and response.headers["x-request-id"] in response.text
    assert "AttributeError" in log and "in typo" in log and SECRET not in log + response.text


async def test_a_bug_in_the_reading_is_tried_once_more_and_logged_once(app, upstream, monkeypatch, capfd, stream):
    monkeypatch.setattr(ChoiceReader, "feed", typo)
    upstream.will(*[says("hi")] * 6)
    first = await app.chat(stream=stream)
    assert (first.status_code, len(upstream.requests)) == (502, 2)
    await app.chat(stream=stream)
    log = capfd.readouterr().out
    assert log.count("in typo") == 1 and SECRET not in log + first.text


async def test_a_fallback_that_fails_on_the_same_line_is_not_retried(app, upstream, monkeypatch):
    monkeypatch.setattr(ChoiceReader, "feed", typo)
    upstream.will(*[says("hi")] * 6)
    assert (await app.chat(model="first")).status_code == 502
    assert len(upstream.requests) == 3


async def test_a_bug_in_a_client_formats_reading_is_logged_too(app, upstream, monkeypatch, capfd, stream):
    monkeypatch.setattr(MessageBuilder, "feed", typo)
    upstream.will(*[says("hi")] * 3)
    response = await app.post("/v1/messages", json={"model": MODEL, "max_tokens": 9, "messages": HI, "stream": stream})
    assert response.status_code == 502 and len(upstream.requests) == 1
    assert "in typo" in capfd.readouterr().out
