"""One request and its reply, on bare ASGI."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import aclosing, suppress
from contextvars import copy_context
from urllib.parse import parse_qsl

from starlette.types import Receive, Scope, Send

from app.accounting import note_departure, note_failure
from app.config.schema import ServerConfig
from app.context import CLIENT_CLOSED_REQUEST, RequestContext
from app.journal.capture import Capture
from app.web.bodies.reading import Incoming, read_body, stream_body
from app.web.formats import ClientFormat
from app.web.reply_body import ReplyBody
from app.web.reply_head import ReplyHead
from app.web.routing.addresses import DEPLOYMENT, detect_format
from app.web.stream_writer import UNBUFFERED, StreamWriter
from app.web.streams import StreamFormat
from converters.billing.cost import plain_decimal
from converters.billing.estimates import RequestSize
from converters.errors import ClientStalled, GatewayError, TooLarge
from converters.jsonio import Json, dumps, parse_request
from converters.jsonio.pieces import list_in_pieces
from converters.jsonio.weight import structure_weight
from providers.scheduling import Callback, Timers, let_others_go_first, timers_of

STALLED = "gateway.stalled"
"""The scope's key that the server sets when it drops a client that has stopped reading."""
ARRIVED = "gateway.arrived"
"""The scope's key that the server sets when it has the whole body."""
ENDLESS = "gateway.endless"
"""The scope's key that marks a feed. A server that is stopping does not wait for its reader to catch up."""

_LARGE_LIST_BYTES = 2 * 2**20
_SLOW_TO_READ_BYTES = 16 * 2**20
# Most quick replies end sooner than this, and never pay for a task that watches the client.
_WATCH_AFTER_SECONDS = 0.1
_SEND_ERROR_SECONDS = 2


class Exchange:
    """What a route's handler reads its request from, and writes its reply to.

    The reply is sent whole (`finish`, `reply`) or as a stream (`stream_as`, then `finish`). Once the body has been
    read, a client that leaves cancels the handler's task.
    """

    def __init__(
        self,
        settings: ServerConfig,
        context: RequestContext,
        client_format: ClientFormat | None,
        scope: Scope,
        receive: Receive,
        send: Send,
    ) -> None:
        """With no `client_format`, the request's path and headers decide it."""
        self.scope = scope
        self.context = context
        self.headers: dict[bytes, bytes] = dict(scope["headers"])
        self.query: dict[str, str] = {}
        if scope["query_string"]:
            self.query = _parse_query(scope["query_string"])
        self.format = client_format or detect_format(scope, self.headers, self.query)
        self.client_left = False
        self.capture: Capture | None = None
        self._settings = settings
        self._receive = receive
        self._body = ReplyBody(context, send)
        self._head = ReplyHead(context, self.format, send)
        self._stream: StreamWriter | None = None
        self._whole_reply_is_final = False
        self._named_model: object = None
        self._watcher: asyncio.Task[None] | None = None
        self._watch_timer: tuple[Timers, Callback] | None = None

    @property
    def path_params(self) -> dict[str, str]:
        """The values of the `{names}` in the route's path."""
        params: dict[str, str] = self.scope.get("path_params", {})
        return params

    async def read_body(self) -> bytes | bytearray:
        """Reads the whole body. From then on, a client that leaves cancels the request."""
        body = await read_body(self._incoming(self._settings.max_body_bytes), self.context.share)
        if self.capture:
            self.capture.request_bytes(body, self.headers.get(b"content-type", b"").decode("latin-1"))
        self._watch_soon()
        return body

    async def body_pieces(self) -> AsyncIterator[bytes]:
        """Yields the body in pieces, with the limits of `read_body`, for a caller that keeps it in another form."""
        async for piece in stream_body(self._incoming(self._settings.max_body_bytes), self.context.share):
            yield piece
        self._watch_soon()

    async def stream_body(self, limit: int, too_large: TooLarge) -> AsyncIterator[bytes]:
        """Yields the body as it arrives, for a route that has a limit of its own and holds none of it."""
        try:
            async for piece in stream_body(self._incoming(limit)):
                yield piece
        except TooLarge:
            raise too_large from None

    async def read_json(self) -> Json:
        """Reads the whole body as a JSON object, and counts its parsed size towards the request's memory."""
        self._named_model = self.path_params.get("model") or self.scope.get(DEPLOYMENT)
        body = await self.read_body()
        self.context.share.take(structure_weight(body))
        request = parse_request(body, self.context.adjustments)
        if self.capture:
            self.capture.request(request)
        self.measure(request)
        self.apply_deployment(request)
        if len(body) > _SLOW_TO_READ_BYTES:
            del body
            await let_others_go_first()  # Translating it takes as long again.
        return request

    def measure(self, request: Json) -> None:
        """Notes the request's size, by which its cost is estimated, if a budget applies."""
        if self.context.has_budget:
            self.context.size = RequestSize.of(request)

    def apply_deployment(self, request: Json) -> None:
        """Makes the deployment in an Azure address the request's model, and remembers which model is named."""
        if deployment := self.scope.get(DEPLOYMENT):
            if request.get("model") not in (None, "", deployment):
                self.context.adjustments.note("model", f"deployment:{deployment}")
            request["model"] = deployment
        self._named_model = self._named_model or request.get("model")

    async def reply_json(self, body: Json, status: int = 200) -> None:
        """Sends a whole JSON reply."""
        if self.capture:
            self.capture.reply(body)
        await self.reply(dumps(body), "application/json", status)

    async def reply_with_list(self, body: Json, field: str, item_bytes: int) -> None:
        """Sends a whole JSON reply in which the list `field` may be too large to serialise at once."""
        size = len(body[field]) * item_bytes
        if size < _LARGE_LIST_BYTES:
            await self.reply_json(body)
            return
        if self.capture:
            self.capture.reply(body)
        await self._start_whole(200, "application/json")
        await self._body.send_pieces(list_in_pieces(body, field), size, is_last=True)
        self._note_if_stalled()

    async def reply(self, body: bytes, content_type: str, status: int = 200) -> None:
        """Sends a whole reply."""
        if self.capture:
            self.capture.reply_bytes(body, content_type)
        await self._start_whole(status, content_type, (b"content-length", b"%d" % len(body)))
        await self._body.send(body, is_last=True)
        self._note_if_stalled()

    async def reply_pieces(self, pieces: AsyncGenerator[bytes, None], content_type: str) -> None:
        """Sends a body of unknown length. A failure after its first piece leaves it unfinished, as clients notice."""
        self._watch_soon()
        async with aclosing(pieces):
            piece = await anext(pieces, None)
            await self._head.send(200, content_type)
            while piece is not None:
                await self._body.send(piece)
                piece = await anext(pieces, None)
        self._whole_reply_is_final = True
        await self._body.send(b"", is_last=True)

    async def send_piece(self, piece: bytes, content_type: str) -> None:
        """Sends a piece of a model's output that is a file, such as speech. `send_rest` ends it.

        A failure in between leaves the body unfinished, as clients notice.
        """
        if not self._head.is_sent:
            self.context.first_output = time.monotonic() - self.context.started
            if self.capture:
                self.capture.reply_bytes(f"[a stream of {content_type}]".encode(), "text/plain")
            await self._head.send(200, content_type, *UNBUFFERED)
        await self._body.send(piece)

    async def send_rest(self, rest: bytes, content_type: str) -> None:
        """Ends what `send_piece` began. If no piece was sent, this is a whole reply, with its length and cost."""
        if not self._head.is_sent:
            await self.reply(rest, content_type)
            return
        self._whole_reply_is_final = True
        await self._body.send(rest, is_last=True)

    def stream_as(self, stream: StreamFormat) -> Callable[[list[Json]], Awaitable[None]]:
        """Makes the reply a stream, and returns the function that sends events.

        The status waits for the first event or heartbeat, so that an early failure can still set it.
        """
        writer = StreamWriter(stream, self._head, self._body, self.context.started)
        self._stream = writer

        async def emit(events: list[Json]) -> None:
            if not events:
                return
            if self.context.first_output is None:
                self.context.first_output = time.monotonic() - self.context.started
            if self.capture:
                self.capture.reply_events(events)
            await writer.events(events)

        return emit

    async def finish(self, whole_reply: Json | None = None) -> None:
        """Ends the stream, or sends the whole reply if the request is not streamed."""
        if self._stream:
            await self._stream.end()
        else:
            await self.reply_json(whole_reply or {})

    async def fail(self, error: GatewayError) -> None:
        """Records an error and sends it: as the reply, or as the end of a stream that has begun."""
        note_failure(self.context, error, self.capture)
        if self.context.requested_model is None and isinstance(self._named_model, str):
            # The request was refused before dispatch, and still counts under its model.
            self.context.note_requested_model(self._named_model.removeprefix("models/"))
        # A client that has stopped reading must not hold the request open.
        with suppress(TimeoutError):
            async with asyncio.timeout(_SEND_ERROR_SECONDS):
                if not self._head.is_sent:
                    await self._reply_with_error(error)
                elif self._stream and not self._has_ended():
                    await self._fail_stream(self._stream, error)

    async def abandon(self) -> None:
        """Ends the exchange of a client that has left. Nobody reads the reply, but middleware expects one."""
        if not self._head.is_sent:
            await self.reply(b"", "text/plain", CLIENT_CLOSED_REQUEST)
        self._note_departure()

    def stop_watching(self) -> None:
        """Stops the heartbeats and the watch for a disconnect. Whoever made the exchange must call this at its end."""
        if self._watch_timer:
            timers, start = self._watch_timer
            timers.cancel(start)
            self._watch_timer = None
        if self._watcher:
            self._watcher.cancel()
            # A cancelled task keeps its frame, which leads back here and would keep the request in memory.
            self._watcher = None

    def _incoming(self, limit: int) -> Incoming:
        return Incoming(self.headers, self._receive, limit, self._settings.client_timeout, ARRIVED in self.scope)

    async def _start_whole(self, status: int, content_type: str, *extra: tuple[bytes, bytes]) -> None:
        self.context.status = status
        self._whole_reply_is_final = True
        cost = self.context.cost
        if cost is not None:
            self.context.reply_headers["x-gateway-cost"] = plain_decimal(cost)
        await self._head.send(status, content_type, *extra)

    def _note_if_stalled(self) -> None:
        if STALLED in self.scope:
            self._note_departure()

    def _note_departure(self) -> None:
        note_departure(self.context, ClientStalled.code if STALLED in self.scope else "client_left")

    async def _reply_with_error(self, error: GatewayError) -> None:
        self.context.reply_headers |= self.format.error_headers(error)
        await self.reply_json(self.format.error_body(error, self.context.id), self.format.error_status(error))

    async def _fail_stream(self, stream: StreamWriter, error: GatewayError) -> None:
        if self.capture:
            self.capture.reply_events([self.format.error_body(error, self.context.id)])
        await stream.fail(error)

    def _has_ended(self) -> bool:
        """Whether the reply is decided to its last byte, so that neither a heartbeat nor a disconnect matters."""
        if self._stream and self._stream.has_ended:
            return True
        return self._whole_reply_is_final

    def _watch_soon(self) -> None:
        """Starts `_watch` in a task of its own, unless the request ends first."""
        request = asyncio.current_task()
        context = copy_context()

        def start() -> None:
            if request:
                self._watcher = asyncio.create_task(self._watch(request), context=context)

        timers = timers_of(min(_WATCH_AFTER_SECONDS, self._settings.heartbeat))
        timers.start(start)
        self._watch_timer = (timers, start)

    async def _watch(self, request: asyncio.Task[object]) -> None:
        """Sends heartbeats while a stream is silent, and cancels the request when the client leaves."""
        while not self._has_ended():
            until_heartbeat = self._settings.heartbeat
            if self._stream:
                until_heartbeat -= time.monotonic() - self._stream.last_write
                if until_heartbeat <= 0:
                    await self._stream.heartbeat()
                    continue
            if await self._disconnects_within(until_heartbeat) and not self._has_ended():
                self.client_left = True
                request.cancel()
                return

    async def _disconnects_within(self, seconds: float) -> bool:
        try:
            async with asyncio.timeout(seconds):
                message = await self._receive()
        except TimeoutError:
            return False
        return bool(message["type"] == "http.disconnect")


def _parse_query(raw: bytes) -> dict[str, str]:
    """Returns a query's parameters. The values of a list, which SDKs send as `name[]`, are joined with commas."""
    query: dict[str, str] = {}
    for name, value in parse_qsl(raw.decode("latin-1")):
        if name.endswith("[]") and name in query:
            value = f"{query[name]},{value}"
        query[name] = value
    return query
