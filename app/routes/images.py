"""/v1/images"""

import base64
import time

from app.dispatch.media import download_links
from app.dispatch.one_shot import generate_once
from app.dispatch.parallel import in_parallel
from app.dispatch.upstream import Upstream
from app.web.exchange import Exchange
from app.web.forms import Form, Upload, is_form, read_form
from app.web.streams import NamedEvents
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media_types import plain_label
from converters.openai_to_gemini.content import ContentReader, Download
from converters.openai_to_gemini.images import completed_events, image_list, translate_image
from converters.wire.openai import ImageEditRequest, ImageRequest
from converters.wire.validation import validate

# OpenAI lets these requests name no model, and `default_model` is a chat model.
_USUAL_MODEL = "gpt-image-1"


async def generate_images(exchange: Exchange) -> None:
    """Images from a prompt."""
    request = await exchange.read_json()
    validate(ImageEditRequest if request.get("images") or request.get("mask") else ImageRequest, request)
    await _make_images(exchange, request, "image_generation")


async def edit_images(exchange: Exchange) -> None:
    """Images from a prompt and other images, sent as JSON or as a multipart form."""
    request = _as_json(await read_form(exchange)) if is_form(exchange) else await exchange.read_json()
    validate(ImageEditRequest, request)
    await _make_images(exchange, request, "image_edit")


def _as_json(form: Form) -> Json:
    def reference(upload: Upload) -> Json:
        return {"image_url": f"data:{plain_label(upload.label) or ''};base64,{base64.b64encode(upload.data).decode()}"}

    if "image" not in form.files:
        raise InvalidRequest("Missing required file 'image'.", param="image")
    masks = {"mask": reference(form.files["mask"][0])} if "mask" in form.files else {}
    return form.fields | {"images": [reference(upload) for upload in form.files["image"]]} | masks


async def _make_images(exchange: Exchange, request: Json, event_family: str) -> None:
    context = exchange.context
    emit = exchange.stream_as(NamedEvents()) if request.get("stream") else None

    async def attempt(upstream: Upstream) -> list[Json]:
        downloads: dict[str, Download] = {}
        content = ContentReader(upstream.profile, context.adjustments, downloads)
        body = translate_image(request, upstream.profile, content, context.adjustments)
        if content.links:
            downloads |= await download_links(exchange.gateway, content.links)
            body = translate_image(request, upstream.profile, content, context.adjustments)

        async def one_image(_: int) -> Json:
            return await generate_once(upstream, body, lambda generated: generated.blobs("image")[-1])

        return await in_parallel(one_image, range(int(request.get("n") or 1)))

    unnamed = _USUAL_MODEL if exchange.gateway.registry.target(_USUAL_MODEL) else None
    blobs = await exchange.dispatch(request.get("model") or unnamed, "images", attempt)
    images = image_list(request, blobs, context.usage, int(time.time()), context.adjustments)
    if emit:
        await emit(completed_events(event_family, images, blobs))
    await exchange.finish(images)
