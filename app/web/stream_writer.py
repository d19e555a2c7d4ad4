"""Writes a streamed reply."""

import asyncio
import time

from app.web.reply_body import ReplyBody
from app.web.reply_head import ReplyHead
from app.web.streams import StreamFormat
from converters.errors import GatewayError
from converters.jsonio import Json

UNBUFFERED = ((b"cache-control", b"no-cache"), (b"x-accel-buffering", b"no"))
# Long enough for a client to have read one piece of a failure before the next arrives.
_BETWEEN_PIECES_SECONDS = 0.05


class StreamWriter:
    """Sends a stream's events, heartbeats and ending, in order.

    The status 200 goes out with the first write, so a failure before that can still be sent as an error status.
    """

    def __init__(self, stream: StreamFormat, head: ReplyHead, body: ReplyBody, started: float) -> None:
        self.has_ended = False
        self.last_write = started
        """When the silence that heartbeats fill began, by `time.monotonic`."""
        self._format = stream
        self._head = head
        self._body = body
        # Heartbeats come from another task, and one may open the line that the next event ends.
        self._writing = asyncio.Lock()

    async def events(self, events: list[Json]) -> None:
        """Sends events. It waits while the client's socket is full, which slows the reading of the upstream."""
        data = self._format.events(events)
        if self._format.ends_with_event:
            data = self._late_adjustments() + data
        await self._write(data)

    async def heartbeat(self) -> None:
        """Sends bytes that the client skips, unless a write is already waiting for the client."""
        if self._writing.locked():
            self.last_write = time.monotonic()
        else:
            await self._write(self._format.heartbeat())

    async def end(self) -> None:
        """Ends a stream that succeeded."""
        self.has_ended = True
        await self._write(self._late_adjustments() + self._format.end(), is_last=True)

    async def fail(self, error: GatewayError) -> None:
        """Ends the stream with an error."""
        pieces = self._format.failure(error)
        pieces[0] = self._late_adjustments() + pieces[0]
        # Set first, so that no heartbeat comes between the pieces.
        self.has_ended = True
        for piece in pieces[:-1]:
            await self._write(piece)
            await asyncio.sleep(_BETWEEN_PIECES_SECONDS)
        await self._write(pieces[-1], is_last=True)

    def _late_adjustments(self) -> bytes:
        """Returns a comment with the adjustments, if some came too late for the header."""
        line = self._head.take_late_adjustments()
        return self._format.comment(line) if line else b""

    async def _write(self, data: bytes, is_last: bool = False) -> None:
        self.last_write = time.monotonic()
        async with self._writing:
            if not self._head.is_sent:
                await self._head.send(200, self._format.content_type, *UNBUFFERED)
            await self._body.send(data, is_last)
