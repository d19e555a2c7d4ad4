"""One request and its reply, on bare ASGI."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator
from contextlib import aclosing, suppress
from contextvars import copy_context
from urllib.parse import parse_qsl

from starlette.types import Receive, Scope, Send

from app.accounting import note_failure
from app.config.schema import ServerConfig
from app.context import CLIENT_CLOSED_REQUEST, RequestContext
from app.journal.capture import Capture
from app.web.bodies.reading import Incoming, read_body, stream_body
from app.web.formats import ClientFormat, error_body
from app.web.routing.addresses import DEPLOYMENT
from app.web.streams import StreamFormat
from converters.billing.cost import plain_decimal
from converters.errors import ClientStalled, GatewayError, QuotaSpent, RateLimited, TooLarge
from converters.jsonio import Json, dumps, parse_request
from converters.jsonio.pieces import list_in_pieces
from converters.jsonio.weight import structure_weight
from converters.messages import errors as anthropic
from providers.fairness import let_others_go_first
from providers.timers import Callback, timers_of

STALLED = "gateway.stalled"
"""The scope's key that the server sets when it drops a client that has stopped reading."""
ARRIVED = "gateway.arrived"
"""The scope's key that the server sets when it has the whole body."""
ENDLESS = "gateway.endless"
"""The scope's key that marks a feed. A server that is stopping does not wait for its reader to catch up."""

_PIECE_BYTES = 256 * 1024
_LARGE_LIST_BYTES = 2 * 2**20
_SLOW_TO_READ_BYTES = 16 * 2**20
# Most replies that are quick at all beat this, and never pay for a watcher task.
_WATCH_AFTER_SECONDS = 0.1
_UNBUFFERED = ((b"cache-control", b"no-cache"), (b"x-accel-buffering", b"no"))
_FAREWELL_SECONDS = 2
_UNSTATED_WAIT_SECONDS = 2
# Long enough for a client to have read one piece of a failure before the next arrives.
_BETWEEN_PIECES_SECONDS = 0.05


class Exchange:
    def __init__(
        self,
        settings: ServerConfig,
        context: RequestContext,
        wire: ClientFormat,
        scope: Scope,
        receive: Receive,
        send: Send,
    ) -> None:
        self.wire = wire
        self.scope = scope
        self.context = context
        self.headers: dict[bytes, bytes] = dict(scope["headers"])
        self.query = dict(parse_qsl(scope["query_string"].decode("latin-1"))) if scope["query_string"] else {}
        self.client_left = False
        self.capture: Capture | None = None
        self._settings = settings
        self._receive = receive
        self._send = send
        self._stream: StreamFormat | None = None
        self._going_first: asyncio.Lock
        """Is held while a stream's head or a heartbeat is sent. Taking it for each event would cost too much."""
        self._writers = 0
        self._started = False
        self._finished = False
        self._adjustments_sent = 0
        self._last_write = self.context.started
        self._watcher: asyncio.Task[None] | None = None
        self._watch_timer: Callback | None = None

    async def read_body(self) -> bytes | bytearray:
        """Reads the whole body. From then on, a client that leaves cancels the request."""
        body = await read_body(self._incoming(self._settings.max_body_bytes), self.context.share)
        if self.capture:
            self.capture.request_bytes(body, self.headers.get(b"content-type", b"").decode("latin-1"))
        self._watch_soon()
        return body

    async def body_pieces(self) -> AsyncIterator[bytes]:
        """Like `read_body`, for a caller that keeps the body in another form."""
        async for piece in stream_body(self._incoming(self._settings.max_body_bytes), self.context.share):
            yield piece
        self._watch_soon()

    async def stream_body(self, limit: int, too_large: TooLarge) -> AsyncIterator[bytes]:
        """The body as it arrives, for a route that has a limit of its own and holds none of it."""
        try:
            async for piece in stream_body(self._incoming(limit)):
                yield piece
        except TooLarge:
            raise too_large from None

    async def read_json(self) -> Json:
        body = await self.read_body()
        self.context.share.take(structure_weight(body))
        request = parse_request(body, self.context.adjustments)
        if self.capture:
            self.capture.request(request)
        self.apply_deployment(request)
        if len(body) > _SLOW_TO_READ_BYTES:
            del body
            await let_others_go_first()  # Translating it takes as long again.
        return request

    def apply_deployment(self, request: Json) -> None:
        """Makes the deployment in an Azure address the request's model."""
        if deployment := self.scope.get(DEPLOYMENT):
            if request.get("model") not in (None, "", deployment):
                self.context.adjustments.note("model", f"deployment:{deployment}")
            request["model"] = deployment

    async def reply_json(self, body: Json, status: int = 200) -> None:
        if self.capture:
            self.capture.reply(body)
        await self.reply(dumps(body), "application/json", status)

    async def reply_with_list(self, body: Json, field: str, item_bytes: int) -> None:
        """Like `reply_json`, for a body in which one list may be too large to write out at once."""
        size = len(body[field]) * item_bytes
        if size < _LARGE_LIST_BYTES:
            await self.reply_json(body)
            return
        if self.capture:
            self.capture.reply(body)
        await self._start_whole(200, "application/json")
        await self._send_in_pieces(list_in_pieces(body, field), size)

    async def reply(self, body: bytes, content_type: str, status: int = 200) -> None:
        if self.capture:
            self.capture.reply_bytes(body, content_type)
        await self._start_whole(status, content_type, (b"content-length", b"%d" % len(body)))
        if len(body) > _PIECE_BYTES:
            pieces = (body[start : start + _PIECE_BYTES] for start in range(0, len(body), _PIECE_BYTES))
            await self._send_in_pieces(pieces, len(body))
        else:
            await self._send({"type": "http.response.body", "body": body})

    async def reply_pieces(self, pieces: AsyncGenerator[bytes, None], content_type: str) -> None:
        """Sends a body of unknown length. A failure after its first piece leaves it unfinished, as clients notice."""
        self._last_write = time.monotonic()
        self._watch_soon()
        async with aclosing(pieces):
            piece = await anext(pieces, None)
            await self._start(200, content_type)
            while piece is not None:
                await self._send({"type": "http.response.body", "body": piece, "more_body": True})
                piece = await anext(pieces, None)
        self._finished = True
        await self._send({"type": "http.response.body", "body": b""})

    def stream_as(self, stream: StreamFormat) -> Callable[[list[Json]], Awaitable[None]]:
        """Makes the reply a stream. Its status waits for the first event or heartbeat, so a failure can set it."""
        self._stream = stream
        self._going_first = asyncio.Lock()

        async def emit(events: list[Json]) -> None:
            if events:
                if self.context.first_output is None:
                    self.context.first_output = time.monotonic() - self.context.started
                data = stream.events(events)
                if self.capture:
                    self.capture.reply_events(events)
                await self._write(stream, self._late_adjustments(stream) + data if stream.ends_with_event else data)

        return emit

    async def finish(self, whole_reply: Json | None = None) -> None:
        """Ends the stream, or sends the whole reply if the request is not streamed."""
        if not (stream := self._stream):
            await self.reply_json(whole_reply or {})
            return
        await self._write(stream, self._late_adjustments(stream) + stream.end(), last=True)

    async def fail(self, error: GatewayError) -> None:
        note_failure(self.context, error, self.capture)
        # A client that has stopped reading must not hold the request open.
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                if not self._started:
                    await self._refuse(error)
                elif self._stream and not self._finished:
                    await self._fail_stream(self._stream, error)

    async def abandon(self) -> None:
        """Ends the exchange of a client that has left. Nobody reads the reply, but middleware expects one."""
        if not self._started:
            await self.reply(b"", "text/plain", CLIENT_CLOSED_REQUEST)
        self.context.status = CLIENT_CLOSED_REQUEST
        self.context.error_code = ClientStalled.code if STALLED in self.scope else "client_left"

    def stop_watching(self) -> None:
        if self._watch_timer:
            self._watch_timers.cancel(self._watch_timer)
            self._watch_timer = None
        if self._watcher:
            self._watcher.cancel()
            # A cancelled task keeps its frame, which leads back here and would keep the request in memory.
            self._watcher = None

    def _incoming(self, limit: int) -> Incoming:
        return Incoming(self.headers, self._receive, limit, self._settings.client_timeout, ARRIVED in self.scope)

    async def _start_whole(self, status: int, content_type: str, *extra: tuple[bytes, bytes]) -> None:
        self.context.status = status
        self._finished = True
        if (cost := self.context.cost) is not None:
            self.context.reply_headers["x-gateway-cost"] = plain_decimal(cost)
        await self._start(status, content_type, *extra)

    async def _send_in_pieces(self, pieces: Iterator[bytes], held_bytes: int) -> None:
        """Keeps a large reply counted as in flight until the client has taken it."""
        self.context.share.add(held_bytes)
        for piece in pieces:
            await self._send({"type": "http.response.body", "body": piece, "more_body": True})
            # A client that reads quickly never makes this wait, and other requests must still get their turn.
            await asyncio.sleep(0)
        await self._send({"type": "http.response.body", "body": b""})
        if STALLED in self.scope:
            await self.abandon()

    async def _refuse(self, error: GatewayError) -> None:
        status = error.status
        self.context.reply_headers |= _error_headers(error)
        if self.wire == "anthropic":
            status = anthropic.error_status(error)
            self.context.reply_headers |= anthropic.error_headers(error)
        await self.reply_json(error_body(error, self.wire, self.context.id), status)

    async def _fail_stream(self, stream: StreamFormat, error: GatewayError) -> None:
        pieces = stream.failure(error)
        if self.capture:
            self.capture.reply_events([error_body(error, self.wire, self.context.id)])
        pieces[0] = self._late_adjustments(stream) + pieces[0]
        # No heartbeat may come between the pieces.
        self._finished = True
        for piece in pieces[:-1]:
            await self._write(stream, piece)
            await asyncio.sleep(_BETWEEN_PIECES_SECONDS)
        await self._write(stream, pieces[-1], last=True)

    def _late_adjustments(self, stream: StreamFormat) -> bytes:
        """The whole list as a comment, if it has grown since the client last saw it."""
        adjustments = self.context.adjustments
        if not self._started or len(adjustments) <= self._adjustments_sent:
            return b""
        self._adjustments_sent = len(adjustments)
        return stream.comment(f"x-gateway-adjustments: {adjustments.header()}")

    async def _start(self, status: int, content_type: str, *extra: tuple[bytes, bytes]) -> None:
        context = self.context
        headers = [(b"content-type", content_type.encode()), (b"x-request-id", context.id.encode()), *extra]
        if self.wire == "anthropic":
            headers.append((b"request-id", context.id.encode()))
        if context.adjustments:
            self._adjustments_sent = len(context.adjustments)
            headers.append((b"x-gateway-adjustments", context.adjustments.header().encode()))
        headers += [(name.encode(), value.encode()) for name, value in context.reply_headers.items()]
        self._started = True
        await self._send({"type": "http.response.start", "status": status, "headers": headers})

    async def _write(self, stream: StreamFormat, data: bytes, last: bool = False) -> None:
        """Waits while the client's socket is full, and so slows the upstream read."""
        self._last_write = time.monotonic()
        self._finished |= last
        self._writers += 1
        try:
            if self._going_first.locked() or not self._started:
                async with self._going_first:
                    await self._start_stream(stream)
            await self._send({"type": "http.response.body", "body": data, "more_body": not last})
        finally:
            self._writers -= 1

    async def _beat(self, stream: StreamFormat) -> None:
        """A heartbeat may open the line that the next event ends, so neither may overtake the other."""
        self._last_write = time.monotonic()
        if not self._writers:
            data = stream.heartbeat()
            async with self._going_first:
                await self._start_stream(stream)
                await self._send({"type": "http.response.body", "body": data, "more_body": True})

    async def _start_stream(self, stream: StreamFormat) -> None:
        if not self._started:
            await self._start(200, stream.content_type, *_UNBUFFERED)

    def _watch_soon(self) -> None:
        def start() -> None:
            if request:
                self._watcher = asyncio.create_task(self._watch(request), context=context)

        request = asyncio.current_task()
        context = copy_context()
        self._watch_timer = start
        self._watch_timers = timers_of(min(_WATCH_AFTER_SECONDS, self._settings.heartbeat))
        self._watch_timers.start(start)

    async def _watch(self, request: asyncio.Task[object]) -> None:
        """Sends heartbeats while a stream is silent, and cancels the request when the client leaves."""
        interval = self._settings.heartbeat
        while not self._finished:
            silence = time.monotonic() - self._last_write
            if self._stream and silence >= interval:
                await self._beat(self._stream)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(interval - silence if silence < interval else interval):
                    message = await self._receive()
                if message["type"] == "http.disconnect" and not self._finished:
                    self.client_left = True
                    request.cancel()
                    return


def _error_headers(error: GatewayError) -> dict[str, str]:
    if isinstance(error, ClientStalled):
        return {"connection": "close"}
    wait = error.retry_after
    headers = {"x-should-retry": "false"} if isinstance(error, QuotaSpent) else {}
    if wait is None and isinstance(error, RateLimited) and not headers:
        wait = _UNSTATED_WAIT_SECONDS
    return headers if wait is None else headers | {"retry-after": str(max(math.ceil(wait), 1))}
