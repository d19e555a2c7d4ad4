"""Translates OpenAI's image generations and edits for Gemini's image models, and the pictures back."""

import math
import re

from converters.adjustments import Adjustments
from converters.billing.usage import Usage
from converters.chat.fields import HARMLESS_FIELDS
from converters.chat.options import google_options
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media_types import plain_label
from converters.openai_to_gemini.content import ContentReader
from converters.profiles import Profile
from converters.resources.names import own_file_uri
from converters.wire.openai import ImageEditRequest

_RATIOS = [(1, 1), (2, 3), (3, 2), (3, 4), (4, 3), (4, 5), (5, 4), (9, 16), (16, 9), (21, 9)]
_SIDES = {"512": 512, "1K": 1024, "2K": 2048, "4K": 4096}
_SIZE = re.compile(r"([1-9][0-9]{0,4})x([1-9][0-9]{0,4})")
_USED_FIELDS = frozenset({*ImageEditRequest.__annotations__, "google", "extra_body"})
GUIDES = {
    "mask": "The next image is a mask for the first image. Change only the areas where the mask is transparent.",
    "markup": "The next image is an overlay for the first image. Let its marks guide the edit, and do not draw them.",
}
"""The pictures that steer an edit, and how each is explained to Gemini, which has no field for them."""
# No still picture can stand in for these.
_IMPOSSIBLE_FORMATS = {"svg": "vector drawings", "gif": "animations"}
_OPENAI_DEFAULT_FORMAT = "png"


def translate_image(request: Json, profile: Profile, content: ContentReader, adjustments: Adjustments) -> Json:
    """Returns the Gemini request for one image. `n` images take `n` calls."""
    kind = _IMPOSSIBLE_FORMATS.get((request.get("output_format") or "").lower())
    if kind:
        message = f"Gemini makes no {kind}. Set 'output_format' to png, jpeg or webp."
        raise InvalidRequest(message, param="output_format", code="unsupported_value")
    chosen = {name: value for name, value in request.items() if value != "auto"}
    if not chosen.get("partial_images"):
        chosen.pop("partial_images", None)
    if chosen.get("background") == "opaque":
        del chosen["background"]  # All of Gemini's pictures are.
    adjustments.drop_others(chosen, _USED_FIELDS, HARMLESS_FIELDS)
    parts = [{"text": request["prompt"]}]
    for index, image in enumerate(request.get("images") or ()):
        parts.append(_picture(image, f"image[{index}]", content))
    for field, explanation in GUIDES.items():
        if request.get(field):
            adjustments.note(field, "described_not_enforced")
            parts += ({"text": explanation}, _picture(request[field], field, content))
    config: Json = {"responseModalities": ["TEXT", "IMAGE"]}
    options = google_options(request, adjustments, used=("imageConfig",))
    shape = image_shape(chosen.get("size"), profile, adjustments) | options.get("imageConfig", {})
    if shape:
        config["imageConfig"] = shape
    return {"contents": [{"role": "user", "parts": parts}], "generationConfig": config}


def _picture(reference: Json, param: str, content: ContentReader) -> Json:
    source = reference.get("image_url") or own_file_uri(reference.get("file_id") or "")
    if not source:
        raise InvalidRequest(f"'{param}' needs an 'image_url', or the 'file_id' of a file uploaded here.", param=param)
    return content.media(source, param, inline_only=True)


def image_shape(size: str | None, profile: Profile, adjustments: Adjustments) -> Json:
    """Returns the `imageConfig` with the model's nearest aspect ratio and resolution to OpenAI's `size`."""
    if size is None:
        return {}
    found = _SIZE.fullmatch(size)
    if not found:
        raise InvalidRequest("'size' must be 'auto' or look like '1536x1024'.", param="size")
    width = int(found[1])
    height = int(found[2])
    across, down = min(_RATIOS, key=lambda ratio: abs(math.log(ratio[0] * height / (ratio[1] * width))))
    shape = {"aspectRatio": f"{across}:{down}"}
    sizes = [name for name in profile.image_sizes if name in _SIDES]
    if sizes:
        shape["imageSize"] = min(sizes, key=lambda name: abs(math.log(_SIDES[name] ** 2 / (width * height))))
    adjustments.note("size", "/".join(shape.values()))
    return shape


def image_list(request: Json, blobs: list[Json], usage: Usage, created: int, adjustments: Adjustments) -> Json:
    """Returns OpenAI's reply for the pictures that Gemini made, as base64 or as data URLs."""
    for made in map(_format, blobs):
        if made != (request.get("output_format") or _OPENAI_DEFAULT_FORMAT):
            adjustments.note("output_format", made)
    if request.get("response_format") == "url":
        adjustments.note("response_format", "data_url")
        data = [{"url": f"data:{blob['mimeType']};base64,{blob['data']}"} for blob in blobs]
    else:
        data = [{"b64_json": blob["data"]} for blob in blobs]
    details = {"text_tokens": usage.prompt - usage.image_input, "image_tokens": usage.image_input}
    output_details = {"text_tokens": usage.completion - usage.image_output, "image_tokens": usage.image_output}
    return {
        "created": created,
        "data": data,
        "output_format": _format(blobs[0]),
        "usage": usage.totals() | {"input_tokens_details": details, "output_tokens_details": output_details},
    }


def completed_events(kind: str, images: Json, blobs: list[Json]) -> list[Json]:
    """Returns a stream's events: one `completed` for each picture, since Gemini sends no partial images."""
    shared = {"type": f"{kind}.completed", "created_at": images["created"], "usage": images["usage"]}
    unknown = dict.fromkeys(("background", "quality", "size"), "auto")
    return [{**shared, "b64_json": blob["data"], "output_format": _format(blob), **unknown} for blob in blobs]


def _format(blob: Json) -> str:
    return (plain_label(blob["mimeType"]) or "").removeprefix("image/")
