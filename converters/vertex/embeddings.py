"""Embeddings on Vertex: `embedContent` with its settings nested, or `predict` for the older models."""

from itertools import groupby
from typing import Any

from converters.adjustments import Adjustments
from converters.embeddings import in_batches
from converters.errors import InvalidRequest
from converters.jsonio import Json, without_none
from converters.profiles import Profile
from converters.vertex.request import CONTENT, apply_rules, field, listed
from converters.wire.gemini import camel_case

_SETTINGS = ("outputDimensionality", "taskType", "title", "autoTruncate")
_PARAMETERS = ("outputDimensionality", "autoTruncate")
"""The settings that hold for a whole call."""
_MOST_PREDICTED_TOKENS = 20_000


def batches(requests: list[Json], profile: Profile) -> list[list[Json]]:
    """Splits embedding requests, in order, into groups that share their settings and fit in one call."""
    groups = []
    for _, alike in groupby(requests, _parameters):
        for batch in in_batches(list(alike)):
            groups += _within_token_limit(batch) if profile.embeds_by_predict else [batch]
    return groups


def _within_token_limit(requests: list[Json]) -> list[list[Json]]:
    """Splits requests into groups within the token limit of `predict`.

    It counts bytes, which is safe for any language, since a token has at least one.
    """
    groups: list[list[Json]] = []
    room = 0
    for request in requests:
        size = len(_text(request).encode()) + len(str(_settings(request).get("title", "")).encode())
        if not groups or size > room:
            groups.append([])
            room = _MOST_PREDICTED_TOKENS
        groups[-1].append(request)
        room -= size
    return groups


def fit_embed(body: Json, is_batch: bool, profile: Profile, adjustments: Adjustments) -> Json:
    """Rewrites an `embedContent` or `batchEmbedContents` body for the method that this model has on Vertex."""
    requests = body["requests"] if is_batch else [body]
    if profile.embeds_by_predict:
        instances = [_instance(request, adjustments) for request in requests]
        parameters = _parameters(requests[0])
        if parameters:
            return {"instances": instances, "parameters": parameters}
        return {"instances": instances}
    if not is_batch:
        return _nested(body, "content", adjustments)
    nested = [_nested(request, f"requests[{index}].content", adjustments) for index, request in enumerate(requests)]
    return {name: value for name, value in body.items() if name != "model"} | {"requests": nested}


def read_predictions(reply: Json, is_batch: bool) -> Json:
    """Rewrites a reply of `predict` as `embedContent` or `batchEmbedContents` would have given it."""
    predicted = [prediction["embeddings"] for prediction in reply["predictions"]]
    vectors = [{"values": embedding["values"]} for embedding in predicted]
    tokens = sum(int(embedding.get("statistics", {}).get("token_count", 0)) for embedding in predicted)
    usage = {"usageMetadata": {"promptTokenCount": tokens}} if tokens else {}
    if is_batch:
        return {"embeddings": vectors, **usage}
    return {"embedding": vectors[0], **usage}


def _nested(request: Json, path: str, adjustments: Adjustments) -> Json:
    """Returns a request with its settings moved into `embedContentConfig`."""
    moved = ("model", "embedContentConfig", *_SETTINGS)
    fitted = {name: value for name, value in request.items() if camel_case(name) not in moved}
    if "content" in fitted:
        fitted["content"] = apply_rules(fitted["content"], CONTENT, path, adjustments)
    settings = _settings(request)
    if settings:
        fitted["embedContentConfig"] = settings
    return fitted


def _instance(request: Json, adjustments: Adjustments) -> Json:
    settings = _settings(request)
    adjustments.drop_others(settings, _SETTINGS, prefix="embedContentConfig.")
    return without_none(
        {"content": _text(request), "task_type": settings.get("taskType"), "title": settings.get("title")}
    )


def _text(request: Json) -> str:
    texts: list[Any] = [field(part, "text") for part in listed(field(request.get("content"), "parts"))]
    if not all(isinstance(text, str) for text in texts):
        raise InvalidRequest("This model embeds only text, so each part of 'content' needs a 'text'.", param="content")
    return "\n".join(texts)


def _settings(request: Json) -> Json:
    """Returns a request's settings, from its top level and from `embedContentConfig`, which wins."""
    settings = {name: field(request, name) for name in _SETTINGS}
    config = field(request, "embedContentConfig")
    if isinstance(config, dict):
        settings |= {camel_case(name): value for name, value in without_none(config).items()}
    return without_none(settings)


def _parameters(request: Json) -> Json:
    return {name: value for name, value in _settings(request).items() if name in _PARAMETERS}
