"""Loopback servers that work on bare bytes: upstreams that misbehave, and proxies."""

import asyncio
import base64
import re
import socket
import struct
from contextlib import suppress


class Servers:
    def __init__(self):
        self.connections = []
        self._listeners = []
        self._tasks = []

    async def start(self, talk, tls=None):
        """Returns HOST:PORT. `talk` is given the reader and writer of each connection."""

        async def serve(reader, writer):
            self.connections.append(writer)
            self._tasks.append(asyncio.current_task())
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                await talk(reader, writer)
            writer.close()

        self._listeners.append(await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls))
        return f"127.0.0.1:{self._listeners[-1].sockets[0].getsockname()[1]}"

    async def close(self):
        for listener in self._listeners:
            listener.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks)


def http(body=b'{"a":1}', status=200, headers=""):
    return f"HTTP/1.1 {status} X\r\ncontent-length: {len(body)}\r\n{headers}\r\n".encode() + body


async def read_request(reader):
    """Returns the head. The body is thrown away."""
    head = (await reader.readuntil(b"\r\n\r\n")).decode()
    length = re.search(r"(?i)content-length: (\d+)", head)
    left = int(length[1]) if length else 0
    while left:
        left -= len(await reader.readexactly(min(left, 2**16)))
    return head


def answers(data):
    async def talk(reader, writer):
        while await read_request(reader):
            writer.write(data)

    return talk


async def never_reads(reader, writer):
    await asyncio.Event().wait()


async def resets(reader, writer):
    await read_request(reader)
    reset(writer)


def reset(writer):
    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    writer.transport.abort()


def http_proxy(target, asked, login=None):
    """Leads to `target` whatever it is asked for, and notes that in `asked`."""

    async def talk(reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        if login and base64.b64encode(login.encode()) not in head:
            writer.write(http(b"", 407))
            await reader.read()
            return
        method, address, _ = head.decode().split(" ", 2)
        asked.append(address)
        if method == "CONNECT":
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await _relay(reader, writer, target, b"" if method == "CONNECT" else head)

    return talk


def socks_proxy(target, asked, login=None, code=0):
    async def talk(reader, writer):
        async def counted():
            return await reader.readexactly((await reader.readexactly(1))[0])

        await reader.readexactly(1)
        await counted()
        writer.write(b"\x05\x02" if login else b"\x05\x00")
        if login:
            await reader.readexactly(1)
            given = await counted() + b":" + await counted()
            writer.write(b"\x01\x00" if given == login.encode() else b"\x01\x01")
        is_ipv4 = (await reader.readexactly(4))[3] == 1
        host = socket.inet_ntoa(await reader.readexactly(4)) if is_ipv4 else (await counted()).decode()
        asked.append(f"{host}:{int.from_bytes(await reader.readexactly(2))}")
        writer.write(bytes([5, code, 0, 1]) + bytes(6))
        if not code:
            await _relay(reader, writer, target, b"")

    return talk


async def _relay(reader, writer, target, first):
    async def copy(source, sink):
        try:
            while data := await source.read(2**16):
                sink.write(data)
        finally:
            sink.close()

    far_reader, far_writer = await asyncio.open_connection(*target.split(":"))
    far_writer.write(first)
    await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))


async def generate(provider, stream=False, body=None):
    """The reply's events."""
    body = body or {"contents": []}
    if not stream:
        return [await provider.call("generate", "m", body, "key")]
    return [event async for events in provider.stream("m", body, "key") for event in events]
