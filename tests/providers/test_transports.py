"""One set of faults for both transports, beneath both Gemini providers."""

import asyncio
import gc
import gzip
import socket
import sys
import tracemalloc
from contextlib import contextmanager

import psutil
import pytest

from converters import errors
from converters.framing import sse
from providers import json_api
from providers import transport as aiohttp_transport
from providers.http import httpx_transport, network
from tests.support.servers import answers, generate, http, never_reads, read_request, reset, resets

MEGABYTE = 2**20
OK = [{"a": 1}]


class Nat:
    """An upstream behind a NAT, which can forget the connections that are open."""

    def __init__(self, treatment):
        self.era = 0
        self.requests = 0
        self._treatment = treatment
        self._three_at_once = asyncio.Barrier(3)

    async def __call__(self, reader, writer):
        era = self.era
        while await read_request(reader):
            self.requests += 1
            if era != self.era:
                return reset(writer) if self._treatment == "reset" else await reader.read()
            if not era:
                await self._three_at_once.wait()
            writer.write(http())

    async def forget_three(self, provider):
        await asyncio.gather(*(generate(provider) for _ in range(3)))
        self.era += 1
        self.requests = 0


@pytest.mark.parametrize("treatment", ["reset", "swallow"])
async def test_forgotten_connections_cost_one_attempt_and_nothing_is_replayed(build, servers, stream, treatment):
    nat = Nat(treatment)
    provider = build(f"http://{await servers.start(nat)}", idle=0.5)
    await nat.forget_three(provider)
    with pytest.raises(errors.UpstreamError) as caught:
        await generate(provider, stream)
    assert caught.value.retryable and nat.requests == 1
    assert await generate(provider, stream) == OK


async def test_health_check_survives_forgotten_connections(build, servers):
    nat = Nat("reset")
    provider = build(f"http://{await servers.start(nat)}")
    await nat.forget_three(provider)
    await provider.check("key")
    assert len(servers.connections) == 4


async def test_one_failure_spares_the_calls_that_are_running(build, servers):
    arrived = asyncio.Event()
    failed = asyncio.Event()

    async def talk(reader, writer):
        if arrived.is_set():
            return await resets(reader, writer)
        await read_request(reader)
        arrived.set()
        await failed.wait()
        writer.write(http())

    provider = build(f"http://{await servers.start(talk)}")
    running = asyncio.create_task(generate(provider))
    await arrived.wait()
    with pytest.raises(errors.UpstreamError):
        await generate(provider)
    failed.set()
    assert await running == OK


async def test_connection_is_reused_until_it_expires(build, servers, stream, monkeypatch):
    for module in (httpx_transport, aiohttp_transport):
        monkeypatch.setattr(module, "POOLED_SECONDS", 0.3)
    closed = asyncio.Event()

    async def talk(reader, writer):
        try:
            await answers(http())(reader, writer)
        finally:
            closed.set()

    provider = build(f"http://{await servers.start(talk)}")
    assert [await generate(provider, stream) for _ in range(3)] == [OK] * 3
    assert len(servers.connections) == 1
    await asyncio.wait_for(closed.wait(), 5)


async def test_pool_keeps_only_so_many_connections(build, servers, monkeypatch):
    for module in (httpx_transport, aiohttp_transport):
        monkeypatch.setattr(module, "MOST_POOLED", 2)
    nat = Nat("reset")
    address = await servers.start(nat)
    await nat.forget_three(build(f"http://{address}"))
    await asyncio.sleep(0.05)
    assert (len(servers.connections), len(sockets_to(address))) == (3, 2)


async def test_connection_that_the_upstream_closed_is_not_used(build, servers):
    provider = build(f"http://{await servers.start(answers(http()))}")
    await generate(provider)
    servers.connections[0].close()
    await asyncio.sleep(0.05)
    assert await generate(provider) == OK


def sockets_to(address):
    port = int(address.rpartition(":")[2])
    return [entry.fd for entry in psutil.Process().net_connections() if entry.raddr and entry.raddr.port == port]


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's socket options")
async def test_kernel_watches_for_a_lost_peer(build, servers):
    address = await servers.start(answers(http()))
    await generate(build(f"http://{address}"))
    with socket.fromfd(*sockets_to(address), socket.AF_INET, socket.SOCK_STREAM) as pooled:
        assert pooled.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert pooled.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 15
        assert pooled.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 30_000


async def test_upstream_that_never_reads_loses_its_connection(build, servers):
    address = await servers.start(never_reads)
    with pytest.raises(errors.Timeout):
        await generate(build(f"http://{address}", idle=0.3), body={"text": "x" * 16 * MEGABYTE})
    await asyncio.sleep(0.05)
    assert not sockets_to(address)


async def test_refusal_that_comes_before_the_body_is_read_ends_the_call(build, servers):
    async def talk(reader, writer):
        writer.write(http(b"{}", 413))
        await read_request(reader)

    with pytest.raises(errors.TooLarge):
        await generate(build(f"http://{await servers.start(talk)}"), body={"text": "x" * 8 * MEGABYTE})


async def test_large_body_arrives_whole(build, upstream):
    body = {"contents": [{"role": "user", "parts": [{"text": "é" * network.PIECE_BYTES}]}]}
    await generate(build(upstream.url), body=body)
    assert upstream.body["contents"] == body["contents"]


async def test_dripping_headers_do_not_put_off_the_timeout(build, servers):
    async def talk(reader, writer):
        writer.write(b"HTTP/1.1 200 OK\r\nx: ")
        while not writer.is_closing():
            writer.write(b"a")
            await asyncio.sleep(0.05)

    with pytest.raises(errors.Timeout):
        await generate(build(f"http://{await servers.start(talk)}", idle=0.3))


@pytest.mark.parametrize("data", [b"SSH-2.0\r\n\r\n", http(headers=f"x: {'a' * 300_000}\r\n")], ids=["other", "huge"])
async def test_reply_that_is_not_http_is_named(build, servers, data):
    with pytest.raises(errors.UpstreamError, match="not valid HTTP or has too large a header"):
        await generate(build(f"http://{await servers.start(answers(data))}"))


def packed(data):
    return http(data, headers="content-encoding: gzip\r\n")


async def test_packed_reply_is_read(build, servers, stream):
    text = b"x" * 3 * network.PIECE_BYTES
    data = gzip.compress(b'{"a":"' + text) + gzip.compress(b'"}')
    provider = build(f"http://{await servers.start(answers(packed(data)))}")
    assert await generate(provider, stream) == [{"a": text.decode()}]


@pytest.mark.parametrize("encode", [http, lambda data: packed(gzip.compress(data))], ids=["plain", "packed"])
async def test_stream_that_outruns_its_reader_arrives_whole(build, servers, encode):
    sent = [{"n": number, "text": "x" * 4000} for number in range(500)]
    data = encode(b"".join(map(sse, sent)))
    received = []
    async for events in build(f"http://{await servers.start(answers(data))}").stream("m", {"contents": []}, "key"):
        received += events
        await asyncio.sleep(0.001)
    assert received == sent


async def test_stream_goes_on_after_a_pause_at_the_end_of_a_read(build, servers):
    """aiohttp pauses when it holds 4,097 chunks. If no more have come, its parser makes that pause later."""
    backlog_is_read = asyncio.Event()

    def chunked(*pieces):
        return b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in pieces)

    async def talk(reader, writer):
        await read_request(reader)
        writer.write(b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n")
        writer.write(chunked(*[b"\n"] * 4096, sse({"n": 0})))
        await backlog_is_read.wait()
        writer.write(chunked(sse({"n": 1}), sse({"n": 2}), b""))
        await reader.read()

    received = []
    async for events in build(f"http://{await servers.start(talk)}", idle=5).stream("m", {"contents": []}, "key"):
        received += events
        backlog_is_read.set()
    assert received == [{"n": 0}, {"n": 1}, {"n": 2}]


async def test_damaged_packing_is_an_upstream_error(build, servers, stream):
    with pytest.raises(errors.UpstreamError):
        await generate(build(f"http://{await servers.start(answers(packed(b'not gzip')))}"), stream)


@contextmanager
def counted_memory():
    """With the garbage collector off, so that what a cycle holds is counted."""
    gc.disable()
    tracemalloc.start()
    try:
        yield
    finally:
        tracemalloc.stop()
        gc.enable()


async def warmed_up(build, address, idle=10):
    """A provider whose libraries have done their lazy imports."""
    provider = build(f"http://{address}", idle)
    await asyncio.gather(asyncio.wait_for(generate(provider), 0.1), return_exceptions=True)
    return provider


BOMB = packed(gzip.compress(b" " * 64 * MEGABYTE))


async def test_reply_is_cut_off_while_it_is_unpacked(build, servers, stream, monkeypatch):
    monkeypatch.setattr(json_api, "MAX_REPLY_BYTES", MEGABYTE)
    provider = await warmed_up(build, await servers.start(answers(BOMB)))
    with counted_memory():
        with pytest.raises(errors.UpstreamUnusable, match="the limit is 1 MiB"):
            await generate(provider, stream)
        assert tracemalloc.get_traced_memory()[1] < 8 * MEGABYTE


async def test_huge_error_keeps_its_status_and_loses_its_body(build, servers, stream):
    data = http(b"x" * 2 * MEGABYTE, 429, "retry-after: 7\r\n")
    with pytest.raises(errors.RateLimited, match="larger than 1 MiB") as caught:
        await generate(build(f"http://{await servers.start(answers(data))}"), stream)
    assert caught.value.retry_after == 7


async def cuts_its_reply(reader, writer):
    await read_request(reader)
    writer.write(http()[:-2])


ENDINGS = {
    "success": answers(http()),
    "error": answers(http(b"{}", 503)),
    "error in a 200": answers(http(b'{"error":{"code":503}}')),
    "reset": resets,
    "cut": cuts_its_reply,
    "timeout": never_reads,
    "cancelled": never_reads,
}


@pytest.mark.parametrize("size", [200_000, 6 * MEGABYTE])
@pytest.mark.parametrize("ending", ENDINGS)
async def test_no_body_outlives_its_call(build, servers, stream, ending, size):
    provider = await warmed_up(build, await servers.start(ENDINGS[ending]), idle=0.15 if ending == "timeout" else 10)

    async def call():
        task = asyncio.create_task(generate(provider, stream, {"text": "x" * size}))
        await asyncio.wait([task], timeout=0.15 if ending == "cancelled" else None)
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)

    with counted_memory():
        await call()
        await asyncio.sleep(0.02)
        snapshot = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(False, "*/asyncio/streams.py")])
        assert not [trace for trace in snapshot.traces if trace.size >= size]
