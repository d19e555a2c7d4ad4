"""Files, in either format. Gemini's clients upload theirs through the routes in uploads.py."""

from dataclasses import replace
from functools import partial

from fastapi import APIRouter

from app.archives.resources import Resource
from app.dispatch.dispatcher import Dispatcher
from app.flows.resources.files import KINDS, FileFlow, file_object, gemini_file, no_content
from app.web.bodies.streamed_form import StreamedForm
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import GeminiRoute, SharedRoute
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.resources.files import looks_like_batch, read_lifetime, read_purpose
from converters.resources.names import is_private_name, named_at, openai_file_id, own_file_name
from converters.resources.paging import gemini_page, page_of
from converters.wire.files import FileList, FileObject, FileUpload

router = APIRouter(route_class=SharedRoute, tags=["OpenAI"])
gemini_router = APIRouter(route_class=GeminiRoute, tags=["Gemini"])
_FIELDS = ("purpose", "expires_after[anchor]", "expires_after[seconds]")
_LONGEST_PAGE = 10_000
_LONGEST_GEMINI_PAGE = 100
_TAKEN_FOR_A_BATCH = "The file came before its 'purpose', and its line 1 is a batch request. Send 'purpose' first."
_NO_BATCH = (
    "The file's line 1 is not a batch request. Each line holds one JSON object with 'custom_id', 'url' and 'body', "
    "and no array, comment or code fence is around them. If the file is so, send 'purpose' first."
)


@router.post("/v1/files")
@shapes(FileUpload, FileObject, "multipart/form-data")
async def create_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """Streams a file to Gemini, which keeps it for 48 hours."""
    context = exchange.context
    await dispatcher.admit(context)
    form = StreamedForm(exchange, files.max_bytes)
    file = await form.file()
    if "purpose" in form.fields:
        is_batch = read_purpose(form.fields) == "batch"
    else:
        is_batch = looks_like_batch(file.head, file.name)
    resource = await files.take(context, file, is_batch)
    try:
        await form.finish()
        resource = _as_asked(exchange, resource, form, is_batch)
        if dispatcher.strict:
            context.adjustments.refuse_dropped()
    except BaseException:
        await files.take_back(context, resource)
        raise
    if exchange.capture:
        exchange.capture.request(form.fields | {"file": {"filename": file.name, "bytes": form.size}})
    resource = replace(resource, fields=resource.fields | {"filename": file.name, "bytes": form.size})
    await files.keep(context, resource)
    await exchange.finish(file_object(resource))


def _as_asked(exchange: Exchange, resource: Resource, form: StreamedForm, is_batch: bool) -> Resource:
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
    resources = await files.settled(
        context, await files.resource_index.owned_by(context.caller.scope, _kinds(exchange))
    )
    listing = _gemini_list if exchange.wire == "gemini" else _openai_list
    await exchange.finish(listing(resources, exchange.query))


def _gemini_list(resources: list[Resource], query: dict[str, str]) -> Json:
    shown, more = gemini_page([resource.created for resource in resources], query, _LONGEST_GEMINI_PAGE)
    return {"files": [gemini_file(resource) for resource in resources[shown]], **more}


def _openai_list(resources: list[Resource], query: dict[str, str]) -> Json:
    if purpose := query.get("purpose"):
        resources = [resource for resource in resources if resource.fields["purpose"] == purpose]
    oldest_first = [file_object(resource) for resource in reversed(resources)]
    return page_of(oldest_first, query, _LONGEST_PAGE, _LONGEST_PAGE, partial(_place, resources))


def _place(resources: list[Resource], file_id: str) -> int | None:
    """Clients delete files as they page through them."""
    name = own_file_name(file_id)
    if name is None or is_private_name(name):
        return None
    made = named_at(name)
    return sum(resource.created < made for resource in resources)


@gemini_router.get("/v1beta/files/{id}:download")
@gemini_router.get("/v1/files/{id}:download")
async def download_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """Always an error, since Gemini does not give an upload back."""
    await _named(exchange, dispatcher, files)
    raise no_content()


@router.get("/v1/files/{id}")
@gemini_router.get("/v1beta/files/{id}")
@shapes(reply=FileObject)
async def get_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """One file, and whether Gemini has processed it."""
    resource = await files.refreshed(exchange.context, await _named(exchange, dispatcher, files))
    await exchange.finish(gemini_file(resource) if exchange.wire == "gemini" else file_object(resource))


@router.delete("/v1/files/{id}")
@gemini_router.delete("/v1beta/files/{id}")
async def delete_file(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """Deletes a file."""
    resource = await _named(exchange, dispatcher, files)
    await files.delete(exchange.context, resource)
    deleted = {"id": openai_file_id(resource.name), "object": "file", "deleted": True}
    await exchange.finish({} if exchange.wire == "gemini" else deleted)


@router.get("/v1/files/{id}/content")
async def file_content(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """A batch's results. An upload cannot be read back."""
    await dispatcher.admit(exchange.context, spends=False)
    resource = await files.find(exchange.context, exchange.scope["path_params"]["id"])
    await exchange.reply_pieces(files.content(exchange.context, resource), "application/octet-stream")


async def _named(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> Resource:
    await dispatcher.admit(exchange.context, spends=False)
    return await files.find(exchange.context, exchange.scope["path_params"]["id"], _kinds(exchange))


def _kinds(exchange: Exchange) -> tuple[str, ...]:
    """A batch's files exist only in OpenAI's format."""
    return ("file",) if exchange.wire == "gemini" else KINDS
