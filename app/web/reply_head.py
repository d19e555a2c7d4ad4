"""The status and headers of a reply."""

from starlette.types import Send

from app.context import RequestContext
from app.web.formats import ClientFormat


class ReplyHead:
    """Sends a reply's status and headers, and remembers what they have told the client."""

    __slots__ = ("_adjustments_told", "_context", "_id_headers", "_send", "is_sent")

    def __init__(self, context: RequestContext, client_format: ClientFormat, send: Send) -> None:
        self.is_sent = False
        self._context = context
        self._id_headers = client_format.reply_headers(context.id)
        self._send = send
        self._adjustments_told = 0

    async def send(self, status: int, content_type: str, *extra: tuple[bytes, bytes]) -> None:
        """Starts the reply, with the request's id, its adjustments so far, and the context's `reply_headers`."""
        context = self._context
        headers = [(b"content-type", content_type.encode()), *self._id_headers, *extra]
        if context.adjustments:
            self._adjustments_told = len(context.adjustments)
            headers.append((b"x-gateway-adjustments", context.adjustments.header().encode()))
        headers += [(name.encode(), value.encode()) for name, value in context.reply_headers.items()]
        self.is_sent = True
        await self._send({"type": "http.response.start", "status": status, "headers": headers})

    def take_late_adjustments(self) -> str | None:
        """Returns the adjustments header as a line, if the list has grown since the client was last told of it."""
        adjustments = self._context.adjustments
        if not self.is_sent or len(adjustments) <= self._adjustments_told:
            return None
        self._adjustments_told = len(adjustments)
        return f"x-gateway-adjustments: {adjustments.header()}"
