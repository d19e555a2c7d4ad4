"""Gemini's resumable upload."""

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.flows.resources.commitments import Commitments
from app.flows.resources.files import too_large
from app.flows.resources.uploads import UploadFlow
from app.web.exchange import Exchange
from app.web.public_url import public_url
from app.web.routing.addresses import own_path
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import GeminiRoute, TicketRoute
from converters.errors import ClientStalled, GatewayError, RateLimited
from converters.jsonio import without_none
from converters.resources.resumable import read_start, read_step, require_start
from converters.wire.files import CreateFileRequest
from providers.http.bodies import Upload
from providers.resources import CHUNK_BYTES

router = APIRouter(route_class=GeminiRoute, tags=["Gemini"])
ticket_router = APIRouter(route_class=TicketRoute, tags=["Gemini"])
_STATUS = "x-goog-upload-status"


@router.post("/upload/v1beta/files")
@router.post("/upload/v1/files")
@shapes(CreateFileRequest)
async def start_upload(exchange: Exchange, dispatcher: Dispatcher, uploads: UploadFlow) -> None:
    """Opens a resumable upload. The bytes go to the reply's `x-goog-upload-url`."""
    context = exchange.context
    require_start(exchange.headers)
    await dispatcher.admit(context)
    start = read_start(exchange.headers, await exchange.read_body(), context.adjustments)
    if dispatcher.strict:
        context.adjustments.refuse_dropped()
    name, ticket = await uploads.start(context, start)
    path = own_path(exchange.scope).rstrip("/") + name.removeprefix("files")
    url = f"{uploads.public_url or public_url(exchange)}{path}?upload_id={ticket}&upload_protocol=resumable"
    context.reply_headers |= {
        "x-goog-upload-url": url,
        "x-goog-upload-control-url": url,
        "x-goog-upload-chunk-granularity": str(CHUNK_BYTES),
        _STATUS: "active",
    }
    await exchange.reply(b"", "text/plain")


@ticket_router.post("/upload/v1beta/files/{id}")
@ticket_router.post("/upload/v1/files/{id}")
@ticket_router.put("/upload/v1beta/files/{id}", include_in_schema=False)
@ticket_router.put("/upload/v1/files/{id}", include_in_schema=False)
async def continue_upload(exchange: Exchange, uploads: UploadFlow, commitments: Commitments) -> None:
    """Sends, finishes, asks about or cancels an upload. Its address is the only credential."""
    headers = exchange.context.reply_headers
    try:
        upload = await uploads.find(exchange.context, exchange.path_params["id"], exchange.query.get("upload_id", ""))
        step = read_step(exchange.headers)
        body = _chunk(exchange, step.offset or 0, uploads.max_bytes) if step.sends_bytes else None
        progress = await commitments.carry_out(uploads.advance(exchange.context, upload, step, body))
    except GatewayError as error:
        # Google's SDKs send a chunk again for as long as this header is missing.
        if error.status < 500 and not isinstance(error, RateLimited | ClientStalled):
            headers[_STATUS] = "final"
        raise
    received = None if progress.received is None else str(progress.received)
    headers |= without_none({_STATUS: progress.status, "x-goog-upload-size-received": received})
    if progress.file:
        await exchange.finish({"file": progress.file})
    else:
        await exchange.reply(b"", "text/plain")


def _chunk(exchange: Exchange, offset: int, max_bytes: int) -> Upload:
    """The request's body, to be passed on as it arrives. Gemini holds the offset to what it has received."""
    length = exchange.headers.get(b"content-length")
    size = int(length) if length and b"content-encoding" not in exchange.headers else None
    if offset + (size or 0) > max_bytes:
        raise too_large(max_bytes)
    return Upload(exchange.stream_body(max_bytes - offset, too_large(max_bytes)), size)
