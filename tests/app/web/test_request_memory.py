"""What requests hold while they run, and what they leave behind."""

import asyncio
import gc
import gzip
import json
import tracemalloc
import weakref

import pytest

from app.flows.parallel import in_parallel
from app.load import FREE_BYTES, MemoryClaim, RequestMemory, WorkerLoad
from converters.errors import GatewayUnavailable
from tests.support.gateway import MODEL, provider
from tests.support.replies import Raw, event, fails, over_quota, says, sse

MEGABYTE = 2**20
TEXT = "x" * MEGABYTE
LARGE = [{"role": "user", "content": TEXT}]
ROUTES = {
    "chat": ("/v1/chat/completions", {"model": MODEL, "messages": LARGE}),
    "stream": ("/v1/chat/completions", {"model": MODEL, "messages": LARGE, "stream": True}),
    "choices": ("/v1/chat/completions", {"model": MODEL, "messages": LARGE, "n": 2}),
    "relay": ("/v1/chat/completions", {"model": "local/llama", "messages": LARGE}),
    "responses": ("/v1/responses", {"model": MODEL, "input": TEXT, "store": False, "stream": True}),
    "gemini": (f"/v1beta/models/{MODEL}:generateContent", {"contents": [{"parts": [{"text": TEXT}]}]}),
}
FAILURES = {
    "overloaded": [fails(503)],
    "refused": [fails(400)],
    "limited": [over_quota(delay="0.001s")],
    "cut": [Raw([sse(event("half"))], reset=True)],
    "nonsense": [Raw([b"[1]"])],
}


@pytest.fixture
def no_collector():
    gc.collect()
    gc.disable()
    tracemalloc.start()
    yield
    tracemalloc.stop()
    gc.enable()


def large_blocks_of_the_gateway():
    ours = [tracemalloc.Filter(True, f"*/{package}/*") for package in ("app/web", "converters", "providers")]
    return [trace for trace in tracemalloc.take_snapshot().filter_traces(ours).traces if trace.size >= MEGABYTE]


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("route", ROUTES)
async def test_failed_request_frees_its_body_with_no_help_from_the_collector(
    app_in_process, upstream, route, failure, no_collector
):
    app = app_in_process()
    path, body = ROUTES[route]
    upstream.will(*FAILURES[failure])
    response = await app.post(path, json=body)
    await asyncio.sleep(0.01)
    assert "error" in response.text and not large_blocks_of_the_gateway()


@pytest.mark.parametrize("route", ROUTES)
async def test_answered_request_frees_its_body_too(app_in_process, upstream, route, no_collector):
    path, body = ROUTES[route]
    assert (await app_in_process().post(path, json=body)).status_code == 200
    await asyncio.sleep(0.01)
    assert not large_blocks_of_the_gateway()


@pytest.mark.parametrize("route", ROUTES)
async def test_request_that_was_watched_frees_its_body(app_in_process, upstream, route, no_collector, monkeypatch):
    monkeypatch.setattr("app.web.exchange._WATCH_AFTER_SECONDS", 0)
    path, body = ROUTES[route]
    upstream.will(fails(400))
    assert (await app_in_process().post(path, json=body)).status_code == 400
    await asyncio.sleep(0.01)
    assert not large_blocks_of_the_gateway()


async def test_request_that_ran_out_of_time_frees_its_body(app_in_process, upstream, no_collector, monkeypatch):
    monkeypatch.setattr("app.load._COLLECT_AFTER_BYTES", MEGABYTE)
    app = app_in_process(providers={"g": provider(upstream, timeout={"total": 0.3})}, models={MODEL: {"provider": "g"}})
    upstream.will(Raw([b" "], hangs=True))
    assert (await app.chat(LARGE)).status_code == 504
    await asyncio.sleep(0.01)
    assert not large_blocks_of_the_gateway()


def test_collector_runs_only_when_requests_have_held_enough(no_collector):
    def collections():
        return gc.get_stats()[2]["collections"]

    load = WorkerLoad()
    before = collections()
    load.release(20 * MEGABYTE)
    assert collections() == before
    load.release(20 * MEGABYTE)
    assert collections() == before + 1


def test_shares_add_up_and_a_lone_request_is_never_refused():
    load = WorkerLoad()
    first, second = RequestMemory(load, MEGABYTE), RequestMemory(load, MEGABYTE)
    first.take(3 * MEGABYTE)
    second.take(FREE_BYTES)
    with pytest.raises(GatewayUnavailable, match="max_bytes_in_flight"):
        second.take(1)
    first.release()
    second.take(1)
    assert load.bytes == FREE_BYTES + 1


async def pieces(data):
    yield data


@pytest.mark.parametrize("way", ["announced", "chunked", "packed"])
async def test_body_past_the_budget_is_refused_until_there_is_room(app_in_process, upstream, until, way):
    app = app_in_process(server={"max_bytes_in_flight": MEGABYTE * 3 // 2})
    data = json.dumps({"model": MODEL, "messages": LARGE}).encode()

    async def send():
        content = {"announced": data, "chunked": pieces(data), "packed": gzip.compress(data)}[way]
        headers = {"content-encoding": "gzip"} if way == "packed" else {}
        return await app.post("/v1/chat/completions", content=content, headers=headers)

    upstream.will(Raw([b" "], hangs=True), says("fine"))
    holder = asyncio.create_task(app.chat(LARGE))
    await until(lambda: upstream.requests)
    refused = await send()
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    assert "server.max_bytes_in_flight" in refused.text
    assert (await app.chat()).status_code == 200
    holder.cancel()
    await asyncio.wait([holder])
    assert (await send()).status_code == 200
    assert app.gateway.shared.load.bytes == 0


@pytest.mark.parametrize("failing", [1, 2])
async def test_calls_that_fail_side_by_side_leave_no_cycle(no_collector, failing):
    class Body:
        pass

    async def call(item):
        number, _ = item
        error = GatewayUnavailable("No.")
        await asyncio.sleep(0 if number < failing else 60)
        raise error

    body = Body()
    left = weakref.ref(body)
    try:
        await in_parallel(call, [(0, body), (1, body)])
    except GatewayUnavailable as error:
        error.detach()
    del body
    await asyncio.sleep(0)
    assert left() is None


def test_a_claim_counts_its_largest_size_once_and_gives_it_back():
    share = RequestMemory(WorkerLoad(), MEGABYTE)
    share.take(10)
    with MemoryClaim(share) as claim:
        for size in (MEGABYTE, 5, MEGABYTE):
            claim.grow_to(size)
        assert share.load.bytes == MEGABYTE + 10
    assert (share.held, share.load.bytes) == (10, 0)
