"""Files, in either format. Gemini's clients upload theirs through the routes in uploads.py."""

from dataclasses import replace

from fastapi import APIRouter

from app.archives.resources import Resource
from app.dispatch.dispatcher import Dispatcher
from app.flows.resources.commitments import Commitments
from app.flows.resources.files import FileFlow, file_object, no_content
from app.web.bodies.streamed_form import StreamedForm
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import GeminiRoute, SharedRoute
from converters.errors import InvalidRequest
from converters.resources.files import looks_like_batch, read_lifetime, read_purpose
from converters.wire.files import FileList, FileObject, FileUpload

router = APIRouter(route_class=SharedRoute, tags=["OpenAI"])
gemini_router = APIRouter(route_class=GeminiRoute, tags=["Gemini"])
_FIELDS = ("purpose", "expires_after[anchor]", "expires_after[seconds]")
_TAKEN_FOR_A_BATCH = "The file came before its 'purpose', and its line 1 is a batch request. Send 'purpose' first."
_NO_BATCH = (
    "The file's line 1 is not a batch request. Each line holds one JSON object with 'custom_id', 'url' and 'body', "
    "and no array, comment or code fence is around them. If the file is so, send 'purpose' first."
)


@router.post("/v1/files")
@shapes(FileUpload, FileObject, "multipart/form-data")
async def create_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow, commitments: Commitments) -> None:
    """Streams a file to Gemini, which keeps it for 48 hours."""
    await dispatcher.admit(exchange.context)
    resource = await commitments.carry_out(_upload(exchange, files, dispatcher.strict))
    await exchange.finish(file_object(resource))


async def _upload(exchange: Exchange, files: FileFlow, is_strict: bool) -> Resource:
    """Sends the form's file to Gemini, and records it."""
    context = exchange.context
    form = StreamedForm(exchange, files.max_bytes)
    file = await form.file()
    if "purpose" in form.fields:
        is_batch = read_purpose(form.fields) == "batch"
    else:
        is_batch = looks_like_batch(file.head, file.name)
    resource = await files.take(context, file, is_batch)
    try:
        await form.finish()
        resource = _with_form_fields(exchange, resource, form, is_batch)
        if is_strict:
            context.adjustments.refuse_dropped()
    except BaseException:
        await files.take_back(context, resource)
        raise
    if exchange.capture:
        exchange.capture.request(form.fields | {"file": {"filename": file.name, "bytes": form.size}})
    resource = replace(resource, fields=resource.fields | {"filename": file.name, "bytes": form.size})
    await files.keep(context, resource)
    return resource


def _with_form_fields(exchange: Exchange, resource: Resource, form: StreamedForm, is_batch: bool) -> Resource:
    """Applies the form's fields, which may have come after the file."""
    purpose = read_purpose(form.fields)
    if is_batch != (purpose == "batch"):
        raise InvalidRequest(_TAKEN_FOR_A_BATCH if is_batch else _NO_BATCH, param="purpose")
    adjustments = exchange.context.adjustments
    adjustments.drop_others(form.fields, _FIELDS)
    expires = resource.expires
    if lifetime := read_lifetime(form.fields):
        expires = min(expires, resource.created + lifetime)
        if expires < resource.created + lifetime - 60:
            adjustments.note("expires_after", "limited_to_48_hours")
    return replace(resource, expires=expires, fields=resource.fields | {"purpose": purpose})


@router.get("/v1/files")
@gemini_router.get("/v1beta/files")
@shapes(reply=FileList)
async def list_files(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """The caller's files."""
    context = exchange.context
    await dispatcher.admit(context, spends=False)
    file_format = exchange.format.files
    page = await file_format.page(files.resource_index, context.caller.scope, exchange.query)
    resources = await files.settled(context, page.resources)
    await exchange.finish(file_format.file_list(page._replace(resources=resources)))


@gemini_router.get("/v1beta/files/{id}:download")
@gemini_router.get("/v1/files/{id}:download")
async def download_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """Always an error, since Gemini does not give an upload back."""
    await _requested_file(exchange, dispatcher, files)
    raise no_content()


@router.get("/v1/files/{id}")
@gemini_router.get("/v1beta/files/{id}")
@shapes(reply=FileObject)
async def get_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """One file, and whether Gemini has processed it."""
    resource = await files.refreshed(exchange.context, await _requested_file(exchange, dispatcher, files))
    await exchange.finish(exchange.format.files.file(resource))


@router.delete("/v1/files/{id}")
@gemini_router.delete("/v1beta/files/{id}")
async def delete_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """Deletes a file."""
    resource = await _requested_file(exchange, dispatcher, files)
    await files.delete(exchange.context, resource)
    await exchange.finish(exchange.format.files.deleted(resource))


@router.get("/v1/files/{id}/content")
async def file_content(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """A batch's results. An upload cannot be read back."""
    await dispatcher.admit(exchange.context, spends=False)
    resource = await files.find(exchange.context, exchange.path_params["id"])
    await exchange.reply_pieces(files.content(exchange.context, resource), "application/octet-stream")


async def _requested_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> Resource:
    await dispatcher.admit(exchange.context, spends=False)
    return await files.find(exchange.context, exchange.path_params["id"], exchange.format.files.kinds)
