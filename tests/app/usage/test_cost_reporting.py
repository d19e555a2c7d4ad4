"""Cost in replies, the log and the metrics."""

import asyncio
import json
import time

import pytest
from pydantic import ValidationError

from app.commands.explain import explain
from app.config.models import PriceConfig
from app.config.schema import Config
from tests.support.gateway import HI, MODEL, events, usual_config
from tests.support.metrics import samples
from tests.support.replies import Raw, event, fails, openai_says, picture, says, sse, whole

# A dollar for each token in, and ten for each token out.
PRICE = {"input": 10**6, "output": 10**7}
GEMINI_CALL = 38
OPENAI_CALL = 46
MODELS = {
    "priced": {"provider": "gemini", "model": MODEL, "price": PRICE, "fallbacks": ["llama"]},
    "half-priced": {"provider": "gemini", "model": MODEL, "price": PRICE, "fallbacks": ["router"]},
    "llama": {"provider": "local", "price": PRICE},
    "router": {"provider": "local"},
    "gemini-*": {"provider": "gemini"},
}
CONTENTS = {"contents": [{"parts": [{"text": "hi"}]}]}
MALFORMED = says(finish="MALFORMED_FUNCTION_CALL")


@pytest.fixture
def app(app_in_process):
    return app_in_process(models=MODELS)


def logged(capsys):
    return json.loads(capsys.readouterr().out.splitlines()[-1])


async def chat_usage(app, model, stream, **fields):
    options = {"stream_options": {"include_usage": True}} if stream else {}
    response = await app.chat(model=model, stream=stream, **options, **fields)
    usage = [chunk for chunk in events(response) if "usage" in chunk][-1] if stream else response.json()
    header = response.headers.get("x-gateway-cost")
    assert (header and float(header)) == (None if stream else usage["usage"].get("cost"))
    return usage["usage"]


@pytest.mark.parametrize(("model", "n", "dollars"), [("priced", 3, 3 * GEMINI_CALL), ("llama", 1, OPENAI_CALL)])
async def test_chat(app, capsys, stream, model, n, dollars):
    assert (await chat_usage(app, model, stream, n=n))["cost"] == logged(capsys)["cost"] == dollars


async def test_price_changes_while_the_gateway_runs(app, monkeypatch):
    for now, dollars in [(1_798_761_599, "0.00001725"), (1_798_761_600, "0.0000345")]:
        monkeypatch.setattr(time, "time", lambda now=now: now)
        assert (await app.chat()).headers["x-gateway-cost"] == dollars


async def test_each_hop_pays_for_its_prompt(app, upstream, stream):
    upstream.will(says("a", finish="CONTINUATION", continuationToken="next"), says("b"))
    assert (await chat_usage(app, "priced", stream))["cost"] == 2 * GEMINI_CALL


async def test_retries_and_fallbacks_pay_their_own_prices(app, upstream, stream):
    upstream.will(MALFORMED, fails(404), openai_says("fine"))
    assert (await chat_usage(app, "priced", stream))["cost"] == GEMINI_CALL + OPENAI_CALL
    costs = await samples(app, "gateway_cost_dollars_total", "model")
    assert sorted(costs.values()) == [GEMINI_CALL, OPENAI_CALL] and costs["llama"] == OPENAI_CALL


async def test_a_part_is_not_shown_as_the_whole(app, upstream, capsys, stream):
    upstream.will(MALFORMED, fails(404), openai_says("fine"))
    assert "cost" not in await chat_usage(app, "half-priced", stream) and "cost" not in logged(capsys)
    assert await samples(app, "gateway_cost_dollars_total", "client") == {"tests": GEMINI_CALL}
    assert await samples(app, "gateway_unpriced_calls_total", "model") == {"router": 1}


async def test_error_shows_what_was_billed(app, upstream):
    upstream.will(MALFORMED, fails(400))
    assert (await app.chat(model="priced")).headers["x-gateway-cost"] == str(GEMINI_CALL)
    assert "x-gateway-cost" not in (await app.chat(model="priced")).headers


async def test_reply_without_counts_is_not_free(app, upstream):
    upstream.will(MALFORMED, says("fine", counts={}))
    assert "cost" not in await chat_usage(app, "priced", False)


@pytest.mark.parametrize(("model", "dollars"), [("router", 0.25), ("llama", OPENAI_CALL)])
async def test_servers_own_cost_yields_to_the_config(app, upstream, capsys, stream, model, dollars):
    choice = {"index": 0, "delta" if stream else "message": {"content": "a"}, "finish_reason": "stop"}
    reply = {"choices": [choice], "usage": {"prompt_tokens": 6, "completion_tokens": 4, "cost": 0.25}}
    upstream.will(Raw([sse(reply), b"data: [DONE]\n\n"]) if stream else whole(reply))
    assert (await chat_usage(app, model, stream))["cost"] == dollars
    assert ("configured_price" in str(logged(capsys)["adjustments"])) == (model == "llama")


@pytest.mark.parametrize(("model", "dollars"), [("priced", GEMINI_CALL), ("llama", OPENAI_CALL)])
async def test_responses_and_gemini_routes(app, capsys, stream, model, dollars):
    request = {"model": model, "input": "hi"}
    reply = await app.post("/v1/responses", json=request | {"stream": stream})
    made = events(reply)[-1]["response"] if stream else reply.json()
    stored = await app.get(f"/v1/responses/{made['id']}")
    assert made["usage"]["cost"] == stored.json()["usage"]["cost"] == dollars
    assert "x-gateway-cost" not in stored.headers and "cost" not in logged(capsys)
    assert (await app.post("/v1/responses/compact", json=request)).json()["usage"]["cost"] == dollars
    method = "streamGenerateContent" if stream else "generateContent"
    native = await app.post(f"/v1beta/models/{model}:{method}", json=CONTENTS)
    assert logged(capsys)["cost"] == dollars and "cost" not in native.text
    assert native.headers.get("x-gateway-cost") == (None if stream else str(dollars))


async def test_embeddings(app, upstream):
    assert (await app.post("/v1/embeddings", json={"model": "llama", "input": "a"})).json()["usage"]["cost"] == 2
    counts = {"promptTokenCount": 100, "promptTokenDetails": [{"modality": "AUDIO", "tokenCount": 100}]}
    upstream.will(whole({"embedding": {"values": [1.0]}, "usageMetadata": counts}))
    reply = await app.post("/v1beta/models/gemini-embedding-2:embedContent", json={"content": CONTENTS["contents"][0]})
    assert reply.headers["x-gateway-cost"] == "0.00065"


async def test_images_and_audio(app, upstream):
    counts = {"candidatesTokenCount": 1000, "candidatesTokensDetails": [{"modality": "IMAGE", "tokenCount": 1000}]}
    upstream.will(says(picture(), counts=counts))
    images = await app.post("/v1/images/generations", json={"model": "gemini-3-pro-image", "prompt": "a", "n": 2})
    assert images.json()["usage"]["cost"] == 0.24
    upstream.will(says("hello"))
    for stream in ("true", "false"):
        form = {"model": "priced", "stream": stream}
        heard = await app.post("/v1/audio/transcriptions", data=form, files={"file": ("a.mp3", b"ID3" + bytes(20))})
        assert f'"cost":{GEMINI_CALL}.0' in heard.text


@pytest.mark.parametrize(("counts", "dollars"), [({"promptTokenCount": 8, "candidatesTokenCount": 3}, 38), ({}, 21)])
async def test_stream_that_ends_early_is_charged(app, upstream, capsys, until, counts, dollars):
    piece = sse(event("12345678", counts=counts))
    upstream.will(Raw([piece, b" "], delay=0.02, reset=True))
    await app.post("/v1beta/models/priced:streamGenerateContent", json=CONTENTS)
    assert logged(capsys)["cost"] == dollars
    upstream.will(Raw([piece, b" ", b" "], delay=0.05, hangs=True))
    request = asyncio.create_task(app.chat(model="priced", stream=True, n=2))
    await until(lambda: [call.pieces_written for call in upstream.requests] == [3, 3])
    await asyncio.sleep(0.05)
    request.cancel()
    await asyncio.gather(request, return_exceptions=True)
    assert logged(capsys)["cost"] == 2 * dollars


async def test_explain(upstream):
    config = Config.model_validate(usual_config(upstream) | {"models": MODELS})

    async def price(model):
        return (await explain(config, json.dumps({"model": model, "messages": HI}).encode()))["price"]

    assert await price("llama") == {"source": "config", **PRICE}
    assert (await price("gemini-3.1-pro-preview"))["long_prompt"] == {"input": 4, "cached": 0.4, "output": 18}
    assert await price("router") is None


@pytest.mark.parametrize("rate", [-1, True, "0,5", "$1", float("nan"), float("inf"), None])
def test_doubtful_rate_is_refused(rate):
    with pytest.raises(ValidationError, match="input"):
        PriceConfig(input=rate)
