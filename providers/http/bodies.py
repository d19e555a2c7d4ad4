"""A request's body on its way to the upstream, for any transport."""

import asyncio
import errno
import os
from collections.abc import AsyncIterable, AsyncIterator, Awaitable
from dataclasses import dataclass
from typing import TypeVar

from converters.errors import InvalidRequest
from providers.http.network import PIECE_BYTES

T = TypeVar("T")


@dataclass(frozen=True)
class Upload:
    """A body that is sent as it is produced, and only once. With no size, it is sent chunked.

    The source must bound its own waits. Whatever it raises ends the call, and reaches the caller unchanged.
    """

    pieces: AsyncIterable[bytes]
    size: int | None = None


class Outgoing:
    """Hands a body over in pieces, so that the connection's buffer holds no copy of it."""

    def __init__(self, body: bytes | Upload, idle_seconds: float) -> None:
        self.size: int | None
        self._data = b""
        self._source: AsyncIterable[bytes] | None = None
        if isinstance(body, Upload):
            self.size = body.size
            self._source = body.pieces
        else:
            self.size = len(body)
            self._data = body
        self.deadline: asyncio.Timeout | None = None
        """The call's timeout, while it runs. An upload starts it afresh for each piece."""
        self._idle_seconds = idle_seconds
        self._started = False
        self._failure: Exception | None = None

    async def __aiter__(self) -> AsyncIterator[bytes]:
        if self._started:
            # aiohttp repeats a PUT or DELETE that met a dead connection, but the body is spent.
            raise ConnectionResetError(errno.ECONNRESET, os.strerror(errno.ECONNRESET))
        self._started = True
        for start in range(0, len(self._data), PIECE_BYTES):
            yield self._data[start : start + PIECE_BYTES]
        if self._source is not None:
            try:
                async for piece in self._from_source(self._source):
                    yield piece
            except Exception as error:
                self._failure = error
                raise

    async def in_time(self, call: Awaitable[T]) -> T:
        """Waits for the call that sends this body. Raises TimeoutError if the upstream falls silent."""
        try:
            async with asyncio.timeout(self._idle_seconds) as self.deadline:
                return await call
        finally:
            # An error's traceback holds this object, and the deadline refers to the task that holds the error.
            self.deadline = None

    def raise_own_failure(self) -> None:
        """Raises what the body's source raised, if anything. The HTTP libraries report that as a network failure."""
        if self._failure:
            try:
                raise self._failure from None
            finally:
                self._failure = None

    def release(self) -> None:
        """Lets go of the body, whatever still refers to the request."""
        self._data = b""
        self._source = None

    async def _from_source(self, source: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
        """Yields an upload's pieces, checks its declared size, and restarts the timeout for each piece."""
        size = 0
        self._allow(None)
        async for data in source:
            size += len(data)
            if self.size is not None and size > self.size:
                raise InvalidRequest(f"The upload is longer than its declared {self.size} bytes.")
            for start in range(0, len(data), PIECE_BYTES):
                self._allow(self._idle_seconds)
                yield data[start : start + PIECE_BYTES]
            # Time spent waiting for the source is not the upstream's silence.
            self._allow(None)
        if self.size is not None and size < self.size:
            raise InvalidRequest(f"The upload ended after {size} of its declared {self.size} bytes.")
        self._allow(self._idle_seconds)

    def _allow(self, seconds: float | None) -> None:
        """Moves the call's deadline to `seconds` from now, or suspends it for None."""
        if not self.deadline or self.deadline.expired():
            return
        if seconds is None:
            self.deadline.reschedule(None)
        else:
            self.deadline.reschedule(asyncio.get_running_loop().time() + seconds)
