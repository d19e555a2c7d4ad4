"""An idle connection's end, and the order of a stream's writes."""

import asyncio
import socket

import uvicorn

from app.config.schema import ServerConfig
from app.context import RequestContext
from app.server.protocol import BoundedProtocol
from app.web.exchange import Exchange
from app.web.formats import GEMINI
from app.web.streams import GeminiEvents

IDLE_SECONDS = 0.1


async def test_an_idle_connection_is_closed_and_a_busy_one_is_not():
    async def slow(scope, receive, send):
        await asyncio.sleep(IDLE_SECONDS * 3)
        await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"4")]})
        await send({"type": "http.response.body", "body": b"done"})

    settings = {"ws": "none", "lifespan": "off", "log_config": None, "timeout_keep_alive": IDLE_SECONDS}
    server = uvicorn.Server(uvicorn.Config(slow, http=BoundedProtocol, **settings))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        writer.write(b"GET / HTTP/1.1\r\nhost: localhost\r\n\r\n" * 2)
        received = await asyncio.wait_for(reader.read(), 20)
        writer.close()
        server.should_exit = True
        await serving
    assert received.count(b"done") == 2


async def test_a_connection_that_is_idle_after_a_refused_body_is_closed():
    async def refuse(scope, receive, send):
        await send({"type": "http.response.start", "status": 401, "headers": [(b"content-length", b"2")]})
        await send({"type": "http.response.body", "body": b"no"})

    settings = {"ws": "none", "lifespan": "off", "log_config": None, "timeout_keep_alive": IDLE_SECONDS}
    server = uvicorn.Server(uvicorn.Config(refuse, http=BoundedProtocol, **settings))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        writer.write(b"POST / HTTP/1.1\r\nhost: localhost\r\ncontent-length: 4\r\n\r\n")
        await reader.readuntil(b"\r\n\r\nno")
        writer.write(b"body")
        rest = await asyncio.wait_for(reader.read(), 20)
        writer.close()
        server.should_exit = True
        await serving
    assert rest == b""


class Reader:
    """A client that takes one message slowly, and all the others at once."""

    def __init__(self, slow_message):
        self.body = b""
        self.is_slow_now = asyncio.Event()
        self._messages_to_go = slow_message

    async def send(self, message):
        self._messages_to_go -= 1
        if self._messages_to_go == 0:
            self.is_slow_now.set()
            await asyncio.sleep(0.1)
        self.body += message.get("body", b"HEAD ")


async def streaming_to(reader):
    messages = asyncio.Queue()
    messages.put_nowait({"type": "http.request", "body": b"{}"})
    scope = {"headers": [], "query_string": b""}
    exchange = Exchange(ServerConfig(heartbeat=0.01), RequestContext("r"), GEMINI, scope, messages.get, reader.send)
    await exchange.read_json()
    return exchange, exchange.stream_as(GeminiEvents())


async def test_no_heartbeat_overtakes_an_event_that_waits_for_the_client():
    reader = Reader(slow_message=3)
    exchange, emit = await streaming_to(reader)
    await emit([{"n": 1}])
    await emit([{"n": 2}])
    exchange.stop_watching()
    assert reader.body == b'HEAD data: {"n":1}\r\n\r\ndata: {"n":2}\r\n\r\n'


async def test_no_event_overtakes_the_head_or_a_heartbeat_that_waits_for_the_client():
    for slow_message in (1, 2):
        reader = Reader(slow_message)
        exchange, emit = await streaming_to(reader)
        await reader.is_slow_now.wait()
        await emit([{"n": 1}])
        exchange.stop_watching()
        assert reader.body == b'HEAD data: {"n":1}\r\n\r\n'
