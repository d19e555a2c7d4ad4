"""The Gemini options that a request carries under `google` or `extra_body.google`."""

from collections.abc import Container

from typing_extensions import TypedDict

from converters.adjustments import Adjustments
from converters.jsonio import Json
from converters.wire.gemini import GenerationConfig, ThinkingConfig, canonical
from converters.wire.validation import validate


class GoogleOptions(TypedDict, total=False):
    """The options that a request may set."""

    thinkingConfig: ThinkingConfig
    generationConfig: GenerationConfig
    imageConfig: Json
    safetySettings: list[Json]
    cachedContent: str
    labels: dict[str, str]
    tools: list[Json]
    googleSearch: bool | Json
    urlContext: bool | Json
    codeExecution: bool | Json
    googleMaps: bool | Json
    fileSearch: bool | Json
    taskType: str
    title: str


EMBEDDING_OPTIONS = frozenset({"taskType", "title"})
_CHAT_OPTIONS = GoogleOptions.__annotations__.keys() - EMBEDDING_OPTIONS


def google_options(request: Json, adjustments: Adjustments, used: Container[str] = _CHAT_OPTIONS) -> Json:
    """Returns the request's options with camelCase keys. Google's own endpoint nests them in a literal `extra_body`."""
    if "google" not in request and "extra_body" not in request:
        return {}
    extra_body = request.get("extra_body") or {}
    validate(Json, extra_body, "extra_body")
    adjustments.drop_others(extra_body, used=("google",), prefix="extra_body.")
    options: Json = {}
    for given in (extra_body.get("google"), request.get("google")):
        known = canonical(given or {})
        validate(GoogleOptions, known, "google")
        options |= known
    adjustments.drop_others(options, used, prefix="google.")
    return options


def with_google_options(request: Json, options: Json) -> Json:
    """Returns the request with these options added under `extra_body`, except those that it sets itself."""
    extra_body = request.get("extra_body") or {}
    validate(Json, extra_body, "extra_body")
    given = canonical(extra_body.get("google") or {})
    validate(Json, given, "google")
    return request | {"extra_body": extra_body | {"google": options | given}}
