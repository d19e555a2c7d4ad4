"""/v1/images"""

import time
from functools import partial

from fastapi import APIRouter
from pybase64 import b64encode_as_string

from app.dispatch.dispatcher import Dispatcher
from app.flows.images import ImageFlow
from app.registry import Registry
from app.web.bodies.forms import UploadedFile, read_form
from app.web.bodies.multipart import is_form
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from app.web.streams import NamedEvents
from converters.billing.cost import show_cost
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media.images import GUIDES, completed_events, image_list
from converters.media_types import plain_label
from converters.wire.openai import ImageEditRequest, ImageList, ImageRequest
from converters.wire.validation import validate

# OpenAI lets these requests name no model, and `default_model` is a chat model.
_USUAL_MODEL = "gpt-image-1"
router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/images/generations")
@shapes(ImageRequest, ImageList)
async def generate_images(exchange: Exchange, dispatcher: Dispatcher, flow: ImageFlow, registry: Registry) -> None:
    """Images from a prompt."""
    request = await exchange.read_json()
    is_edit = any(request.get(field) for field in ("images", *GUIDES))
    validate(ImageEditRequest if is_edit else ImageRequest, request)
    await _make_images(exchange, dispatcher, flow, _with_model(request, registry), "image_generation")


@router.post("/v1/images/edits")
@shapes(ImageEditRequest, ImageList)
async def edit_images(exchange: Exchange, dispatcher: Dispatcher, flow: ImageFlow, registry: Registry) -> None:
    """Images from a prompt and other images, sent as JSON or as a multipart form."""
    request = await _read_edit_form(exchange) if is_form(exchange.headers) else await exchange.read_json()
    validate(ImageEditRequest, request)
    await _make_images(exchange, dispatcher, flow, _with_model(request, registry), "image_edit")


async def _read_edit_form(exchange: Exchange) -> Json:
    def reference(upload: UploadedFile) -> Json:
        return {"image_url": f"data:{plain_label(upload.label) or ''};base64,{b64encode_as_string(upload.data)}"}

    form = await read_form(exchange)
    if "image" not in form.files:
        raise InvalidRequest("Missing required file 'image'.", param="image")
    form.drop_other_files(exchange.context.adjustments, single=GUIDES, several=("image",))
    guides = {field: reference(form.files[field][0]) for field in GUIDES if field in form.files}
    return form.fields | {"images": [reference(upload) for upload in form.files["image"]]} | guides


def _with_model(request: Json, registry: Registry) -> Json:
    if request.get("model") or not registry.target(_USUAL_MODEL):
        return request
    return request | {"model": _USUAL_MODEL}


async def _make_images(
    exchange: Exchange, dispatcher: Dispatcher, flow: ImageFlow, request: Json, event_family: str
) -> None:
    context = exchange.context
    model = request.get("model")

    def reply_with(blobs: list[Json]) -> Json:
        images = image_list(request, blobs, context.usage, int(time.time()), context.adjustments)
        return show_cost(images, context.cost)

    if not request.get("stream"):
        blobs = await dispatcher.run(context, model, "images", partial(flow.paint, request=request))
        await exchange.finish(reply_with(blobs))
        return
    emit = exchange.stream_as(NamedEvents())

    async def send(blob: Json) -> None:
        await emit(completed_events(event_family, reply_with([blob]), [blob]))

    await dispatcher.run(context, model, "images", partial(flow.paint, request=request, send=send))
    await exchange.finish()
