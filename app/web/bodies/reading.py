"""Reads a request's body, within the limits on its size and on the time that it takes to arrive."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping

from starlette.types import Message, Receive

from app.context import ClientLeft
from app.load import RequestMemory
from app.web.bodies.compression import unpacker_for
from converters.errors import ClientStalled, TooLarge

# A client that never quite stalls gets this many timeouts' worth of time, and then must keep up this speed.
_TIMEOUTS_OF_GRACE = 10
_SLOWEST_BYTES_PER_SECOND = 1024


class Incoming:
    """Receives a body's raw bytes, and enforces the limits on its size and speed."""

    def __init__(
        self, headers: Mapping[bytes, bytes], receive: Receive, limit: int, timeout: float, has_arrived: bool = False
    ) -> None:
        self.headers = headers
        self.limit = limit
        self.announced = int(headers.get(b"content-length", 0))
        self.has_more = True
        self.has_arrived = has_arrived
        self._receive = receive
        self._timeout = timeout
        self._received = 0
        self._started = time.monotonic()
        if self.announced > limit:
            raise _too_large(limit)

    async def read(self) -> bytes:
        """Returns the next bytes. `has_more` then tells whether others follow."""
        # Most bodies come with their headers, and then need no timer.
        if self.has_arrived:
            message = await self._receive()
        else:
            message = await self._receive_in_time()
        if message["type"] != "http.request":
            raise ClientLeft
        data: bytes = message.get("body", b"")
        self.has_more = message.get("more_body", False)
        self._received += len(data)
        if self._received > self.limit:
            raise _too_large(self.limit)
        if self.has_more:
            self._require_speed()
        return data

    async def _receive_in_time(self) -> Message:
        try:
            async with asyncio.timeout(self._timeout):
                return await self._receive()
        except TimeoutError:
            raise ClientStalled(
                f"No more of the request body came for {self._timeout:g} seconds (server.client_timeout)."
            ) from None

    def _require_speed(self) -> None:
        allowed = self._timeout * _TIMEOUTS_OF_GRACE + self._received / _SLOWEST_BYTES_PER_SECOND
        if time.monotonic() - self._started > allowed:
            raise ClientStalled(
                f"The request body came at under {_SLOWEST_BYTES_PER_SECOND} bytes a second, "
                f"for over {_TIMEOUTS_OF_GRACE} times server.client_timeout."
            )


async def read_body(incoming: Incoming, share: RequestMemory) -> bytes | bytearray:
    """Reads the whole body, decompressed, and counts it towards the request's memory."""
    if incoming.has_arrived and b"content-encoding" not in incoming.headers:
        data = await incoming.read()
        share.take(len(data))
        return data
    body = bytearray()
    async for piece in stream_body(incoming, share):
        body += piece
    return body


async def stream_body(incoming: Incoming, share: RequestMemory | None = None) -> AsyncIterator[bytes]:
    """Yields the body in decompressed pieces. A caller that keeps them passes `share`, which counts them.

    The limit holds both for what is sent and for what that unpacks to.
    """
    encoding = incoming.headers.get(b"content-encoding")
    unpacker = unpacker_for(encoding) if encoding else None
    size = 0
    taken = incoming.announced
    if share:
        # Taken before it arrives, so that a refusal is quick, and an upload that was let in can finish.
        share.take(taken)
    while incoming.has_more:
        data = await incoming.read()
        pieces = unpacker.feed(data) if unpacker else (data,)
        for piece in pieces:
            size += len(piece)
            if size > incoming.limit:
                raise _too_large(incoming.limit, " when it is unpacked")
            if share and size > taken:
                share.take(size - taken)
                taken = size
            yield piece
            if unpacker:
                # A few bytes can hold a lot of work, and other requests must get their turn.
                await asyncio.sleep(0)
    if unpacker:
        unpacker.finish()


def _too_large(limit: int, when: str = "") -> TooLarge:
    return TooLarge(f"The request body is larger than the limit of {limit} bytes{when}.")
