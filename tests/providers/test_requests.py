"""`request` on both transports: any method, reply headers, and bodies that stream both ways."""

import asyncio
import base64
import tracemalloc

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from converters import errors
from providers.base import Connection, Timeouts
from providers.gemini import GeminiProvider
from providers.http.bodies import Upload
from providers.json_api import read_whole
from providers.transport import HttpTransport, transport_for
from tests.support.servers import answers, generate, http, never_reads, read_request, resets

MEGABYTE = 2**20


@pytest.fixture
async def connect(transport):
    built = []

    def build_transport(url, idle=10):
        built.append(transport_for(url, Connection("p", url, Timeouts(5, idle), transport)))
        return built[-1]

    yield build_transport
    for each in built:
        await each.close()


@pytest.fixture
async def echo():
    async def handle(request):
        seen = {f"Seen-{name}": value for name, value in request.headers.items()}
        return web.Response(body=await request.read(), headers={"Method": request.method, **seen})

    async with RawTestServer(handle) as server:
        yield str(server.make_url("/"))


async def produce(*pieces, pause=0):
    for piece in pieces:
        await asyncio.sleep(pause)
        if isinstance(piece, Exception):
            raise piece
        yield piece


@pytest.mark.parametrize(("method", "body"), [("DELETE", None), ("POST", None), ("PATCH", b"{}"), ("PUT", b"")])
async def test_any_method_is_sent_and_headers_are_read(connect, echo, method, body):
    assert isinstance(connect(echo), HttpTransport)
    reply = await connect(echo).request(method, echo, {"Accept-Encoding": "identity"}, body)
    assert (reply.headers["METHOD"], reply.headers["seen-accept-encoding"]) == (method, "identity")
    assert await read_whole(reply) == (body or b"")


async def test_login_in_the_url_is_sent(connect, echo):
    url = echo.replace("://", "://me:p%40ss@")
    reply = await connect(url).send(url, {}, None)
    reply.close()
    assert reply.headers["seen-authorization"] == f"Basic {base64.b64encode(b'me:p@ss').decode()}"


@pytest.mark.parametrize(("size", "header"), [(4, "content-length"), (None, "transfer-encoding")])
async def test_slow_upload_arrives_whole(connect, echo, size, header):
    upload = Upload(produce(b"ab", b"", b"cd", pause=0.4), size)
    reply = await connect(echo, idle=0.3).request("POST", echo, {}, upload)
    assert await read_whole(reply) == b"abcd" and f"seen-{header}" in reply.headers


@pytest.mark.parametrize("method", ["POST", "PUT"])
@pytest.mark.parametrize("failure", [errors.ClientStalled("Stalled."), OSError("Disk."), TimeoutError(), KeyError()])
async def test_failure_of_the_source_reaches_the_caller(connect, echo, method, failure):
    with pytest.raises(type(failure)) as caught:
        await connect(echo).request(method, echo, {}, Upload(produce(b"a", failure)))
    assert caught.value is failure


@pytest.mark.parametrize(("size", "words"), [(3, "longer than its declared 3"), (5, "after 4 of its declared 5")])
async def test_upload_of_the_wrong_size_fails(connect, echo, size, words):
    with pytest.raises(errors.InvalidRequest, match=words):
        await connect(echo).request("POST", echo, {}, Upload(produce(b"ab", b"cd"), size))


@pytest.mark.parametrize("count", [1, 64])
async def test_upload_to_a_silent_upstream_times_out(connect, servers, count):
    url = f"http://{await servers.start(never_reads)}"
    with pytest.raises(errors.Timeout):
        await connect(url, idle=0.2).request("POST", url, {}, Upload(produce(*[bytes(MEGABYTE)] * count)))


async def test_spent_upload_is_not_sent_again(connect, servers):
    async def talk(reader, writer):
        await read_request(reader)
        writer.write(http())
        await resets(reader, writer)

    url = f"http://{await servers.start(talk)}"
    transport = connect(url)
    await read_whole(await transport.request("GET", url, {}))
    with pytest.raises(errors.UpstreamError, match="connection"):
        await transport.request("PUT", url, {}, Upload(produce(b"ab"), 2))


async def test_memory_is_flat_in_both_directions(connect, servers):
    piece = bytes(MEGABYTE)

    async def talk(reader, writer):
        await read_request(reader)
        writer.write(b"HTTP/1.1 200 OK\r\ncontent-length: %d\r\n\r\n" % (64 * MEGABYTE))
        for _ in range(64):
            writer.write(piece)
            await writer.drain()

    url = f"http://{await servers.start(talk)}"
    transport = connect(url)
    source = (bytes(MEGABYTE) async for _ in produce(*range(64)))
    received = 0
    tracemalloc.start()
    try:
        reply = await transport.request("POST", url, {}, Upload(source, 64 * MEGABYTE))
        while data := await reply.read():
            received += len(data)
        assert received == 64 * MEGABYTE and tracemalloc.get_traced_memory()[1] < 16 * MEGABYTE
    finally:
        tracemalloc.stop()


async def test_transport_with_only_send_serves_model_calls(connect, servers, stream):
    url = f"http://{await servers.start(answers(http()))}"

    class Own:
        async def send(self, url, headers, body):
            return await connect(url).send(url, headers, body)

        async def close(self):
            pass

    assert not isinstance(Own(), HttpTransport)
    assert await generate(GeminiProvider(Connection("p", url, Timeouts(5, 5)), Own()), stream) == [{"a": 1}]
