"""The body of a reply."""

import asyncio
from collections.abc import Iterator

from starlette.types import Send

from app.context import RequestContext

PIECE_BYTES = 256 * 1024


class ReplyBody:
    """Sends a reply's bytes. Large ones go in pieces, and count as in flight until the client has taken them."""

    __slots__ = ("_context", "_send")

    def __init__(self, context: RequestContext, send: Send) -> None:
        self._context = context
        self._send = send

    async def send(self, data: bytes, is_last: bool = False) -> None:
        """Sends the next bytes. It waits while the client's socket is full."""
        if len(data) > PIECE_BYTES:
            pieces = (data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES))
            await self.send_pieces(pieces, len(data), is_last)
        else:
            await self._send({"type": "http.response.body", "body": data, "more_body": not is_last})

    async def send_pieces(self, pieces: Iterator[bytes], held_bytes: int, is_last: bool) -> None:
        """Sends pieces that are made one by one from something that takes `held_bytes` of memory."""
        with self._context.share.sending(held_bytes, self._context.caller.scope):
            for piece in pieces:
                await self._send({"type": "http.response.body", "body": piece, "more_body": True})
                # A client that reads quickly never makes this wait, and other requests must still get their turn.
                await asyncio.sleep(0)
            if is_last:
                await self._send({"type": "http.response.body", "body": b""})
