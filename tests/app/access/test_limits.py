"""Client limits and the cap on requests in flight."""

import asyncio

import pytest

from tests.support.gateway import CLIENT_KEY, HI, MODEL, OTHER_CLIENT_KEY
from tests.support.replies import Raw


def limited(**limits):
    return [{"name": "a", "key": CLIENT_KEY, **limits}, {"name": "b", "key": OTHER_CLIENT_KEY, **limits}]


async def test_requests_are_counted_for_each_client_and_minute(app_in_process, upstream, skip_ahead):
    app = app_in_process(clients=limited(requests_per_minute=2))
    replies = [await app.chat() for _ in range(3)]
    seen = [(reply.status_code, reply.headers["x-ratelimit-remaining-requests"]) for reply in replies]
    assert seen == [(200, "1"), (200, "0"), (429, "0")] and len(upstream.requests) == 2
    assert replies[2].headers["x-ratelimit-reset-requests"] == replies[2].headers["retry-after"] + "s"
    assert (await app.chat(headers={"authorization": f"Bearer {OTHER_CLIENT_KEY}"})).status_code == 200
    skip_ahead(60)
    assert (await app.chat()).status_code == 200


async def test_tokens_are_charged_until_none_are_left(app_in_process, stream):
    app = app_in_process(clients=limited(tokens_per_minute=20))
    replies = [await app.chat(stream=stream) for _ in range(3)]
    assert [reply.status_code for reply in replies] == [200, 200, 429]
    assert replies[2].headers["x-ratelimit-limit-tokens"] == "20" and "20 tokens" in replies[2].text


@pytest.mark.parametrize("limit", [{"requests_per_minute": 1}, {"tokens_per_minute": 1}, {"budget": {"usd": 1e-6}}])
@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/messages/count_tokens", {"model": MODEL, "messages": HI}),
        ("/v1/responses/input_tokens", {"model": MODEL, "input": "hi"}),
        (f"/v1beta/models/{MODEL}:countTokens", {"contents": [{"parts": [{"text": "hi"}]}]}),
    ],
)
async def test_token_counts_are_outside_every_limit(app_in_process, limit, path, body):
    app = app_in_process(clients=limited(**limit))
    replies = [await app.post(path, json=body), await app.chat(), await app.chat(), await app.post(path, json=body)]
    assert [reply.status_code for reply in replies] == [200, 200, 429, 200]


async def test_full_gateway_refuses_requests_but_answers_probes(app_in_process, upstream, until):
    app = app_in_process(server={"max_in_flight": 2})
    upstream.will(Raw([b" "], hangs=True))
    running = [asyncio.create_task(app.chat()) for _ in range(2)]
    await until(lambda: len(upstream.requests) == 2)
    refused = await app.chat()
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    assert "gateway_requests_in_flight 2.0" in (await app.get("/metrics")).text
    for request in running:
        request.cancel()
    await asyncio.wait(running)
    upstream.will()
    assert (await app.chat()).status_code == 200
