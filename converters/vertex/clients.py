"""Serves a client that was set up for Vertex AI: reads the requests that only Vertex has, and writes their replies."""

import re
from typing import Any

from converters.adjustments import Adjustments
from converters.embeddings import MAX_INPUTS
from converters.errors import InvalidRequest
from converters.gemini_to_openai.schema import json_schema
from converters.jsonio import Json, dumps, objects_in, without_none
from converters.resources.names import without_location
from converters.vertex.request import Rules, apply_rules, dropped, field, listed, unused
from converters.wire.gemini import PredictRequest, camel_case, canonical

_VERTEX_SCHEMA_FIELDS = re.compile(rb'"(additionalProperties|additional_properties|ref|defs)":')
_EMBED_SETTINGS = ("outputDimensionality", "taskType", "title", "autoTruncate")


def with_short_cache_name(request: Json) -> Json:
    """Returns the request without the project and location that Google's SDKs put before a cache's name."""
    for name in ("cachedContent", "cached_content"):
        if isinstance(request.get(name), str):
            request = request | {name: without_location(request[name])}
    return request


def with_citations(event: Json) -> Json:
    """Adds Vertex's name for the citations of a reply, in place."""
    for candidate in objects_in(event.get("candidates")):
        metadata = candidate.get("citationMetadata")
        if isinstance(metadata, dict) and "citationSources" in metadata:
            metadata.setdefault("citations", metadata["citationSources"])
    return event


def as_embed_requests(request: Json, adjustments: Adjustments) -> Json:
    """Rewrites a validated `predict` request as one for `batchEmbedContents`."""
    if len(request["instances"]) > MAX_INPUTS:
        raise InvalidRequest(f"'instances' may hold at most {MAX_INPUTS} items.", param="instances")
    adjustments.drop_others(request, PredictRequest.__annotations__, harmless=("labels",))
    parameters = canonical(request.get("parameters") or {})
    adjustments.drop_others(parameters, ("outputDimensionality", "autoTruncate"), prefix="parameters.")
    shared = {name: parameters.get(name) for name in ("outputDimensionality", "autoTruncate")}
    requests = []
    for instance in map(canonical, request["instances"]):
        adjustments.drop_others(instance, ("content", "taskType", "title"), ("mimeType",), prefix="instances.")
        settings = shared | {"taskType": instance.get("taskType"), "title": instance.get("title")}
        requests.append({"content": {"parts": [{"text": instance["content"]}]}, **without_none(settings)})
    return {"requests": requests}


def as_predictions(reply: Json, request: Json, tokens: int, adjustments: Adjustments) -> Json:
    """Rewrites a reply of `batchEmbedContents` as that of `predict`, sharing the tokens out by the texts' lengths."""
    adjustments.note("statistics", "estimated")
    lengths = [len(instance["content"]) for instance in request["instances"]]
    tokens_per_character = tokens / max(sum(lengths), 1)
    predictions = []
    for embedding, length in zip(reply["embeddings"], lengths, strict=True):
        statistics = {"token_count": round(length * tokens_per_character), "truncated": False}
        predictions.append({"embeddings": {"values": embedding["values"], "statistics": statistics}})
    return {"predictions": predictions}


def without_vertex_fields(request: Json, adjustments: Adjustments) -> Json:
    """Returns a request of any method as the Developer API takes it, and reports what is left out."""
    return dict(apply_rules(_with_flat_settings(request), _ANY_REQUEST, "", adjustments))


def _with_flat_settings(request: Any) -> Any:
    """Moves an embedding's usual settings out of `embedContentConfig`, to where the Developer API's SDKs put them."""
    config = field(request, "embedContentConfig")
    if not isinstance(config, dict):
        return request
    settings = canonical(config)
    flat = {name: settings.pop(name) for name in _EMBED_SETTINGS if name in settings}
    others = {name: value for name, value in request.items() if camel_case(name) != "embedContentConfig"}
    return others | flat | without_none({"embedContentConfig": settings or None})


def _embed_requests(requests: Any, path: str, adjustments: Adjustments) -> Any:
    return apply_rules([_with_flat_settings(request) for request in listed(requests)], _EMBED, path, adjustments)


def _only_on_vertex(value: Any, path: str, adjustments: Adjustments) -> None:
    message = f"'{path}' works only on Vertex AI, and this model is served elsewhere. Leave it out."
    raise InvalidRequest(message, param=path, code="unsupported_parameter")


def _auto_truncate(value: Any, path: str, adjustments: Adjustments) -> None:
    # Truncating is the default, so only a refusal to truncate is lost.
    adjustments.note("autoTruncate", "unused" if value else "dropped")


def _tools(tools: Any, path: str, adjustments: Adjustments) -> Any:
    return [tool for tool in apply_rules(listed(tools), _TOOL, path, adjustments) if tool != {}] or None


def _declarations(declarations: Any, path: str, adjustments: Adjustments) -> Any:
    fitted = []
    for declaration in listed(declarations):
        for name in ("parameters", "response"):
            declaration = _with_json_schema(declaration, name, f"{name}JsonSchema", adjustments)
        fitted.append(declaration)
    return fitted


def _generation_config(config: Any, path: str, adjustments: Adjustments) -> Any:
    config = apply_rules(config, _GENERATION_CONFIG, path, adjustments)
    return _with_json_schema(config, "responseSchema", "responseJsonSchema", adjustments)


def _with_json_schema(holder: Any, name: str, json_name: str, adjustments: Adjustments) -> Any:
    """Moves a schema to the field for JSON Schema, if it has a keyword that only Vertex's `Schema` knows."""
    schema = field(holder, name)
    if not schema or not _VERTEX_SCHEMA_FIELDS.search(dumps(schema)):
        return holder
    adjustments.note(name, f"read_as:{json_name}")
    others = {key: value for key, value in holder.items() if camel_case(key) != name}
    return {json_name: json_schema(schema)} | others


def _as_object(formats: Any, path: str, adjustments: Adjustments) -> Any:
    if not isinstance(formats, list):
        return formats
    adjustments.note(path, "respelled")
    return {kind: form for entry in objects_in(formats) for kind, form in entry.items()}


def _safety_settings(settings: Any, path: str, adjustments: Adjustments) -> Any:
    kept = []
    for setting in listed(settings):
        if str(field(setting, "category")).startswith("HARM_CATEGORY_IMAGE_"):
            adjustments.drop(f"{path}.category")
        else:
            kept.append(apply_rules(setting, {"method": dropped}, path, adjustments))
    return kept or None


_MEDIA: Rules = {"inlineData": {"displayName": unused}, "fileData": {"displayName": unused}}
_PART: Rules = {
    **_MEDIA,
    "functionCall": {"partialArgs": dropped, "willContinue": unused},
    "functionResponse": {"parts": {**_MEDIA, "fileData": _only_on_vertex}},
}
_CONTENT: Rules = {"parts": _PART}
_TOOL: Rules = {
    # An answer made without the user's own documents would be wrong.
    "retrieval": _only_on_vertex,
    **dict.fromkeys(("enterpriseWebSearch", "parallelAiSearch", "exaAiSearch"), dropped),
    "googleSearch": {"excludeDomains": dropped, "blockingConfidence": dropped},
    "googleMaps": {"authConfig": dropped, "groundingTypes": dropped},
    "functionDeclarations": _declarations,
}
_GENERATION_CONFIG: Rules = {
    **dict.fromkeys(("routingConfig", "modelConfig", "audioTimestamp"), dropped),
    "imageConfig": dict.fromkeys(("personGeneration", "prominentPeople", "imageOutputOptions"), dropped),
    "responseFormat": _as_object,
}
_GENERATE: Rules = {
    "contents": _CONTENT,
    "systemInstruction": _CONTENT,
    "tools": _tools,
    "toolConfig": {"functionCallingConfig": {"streamFunctionCallArguments": unused}},
    "generationConfig": _generation_config,
    "safetySettings": _safety_settings,
    "modelArmorConfig": dropped,
    "outputConfig": dropped,
}
_EMBED: Rules = {"content": _CONTENT, "autoTruncate": _auto_truncate}
_ANY_REQUEST: Rules = {
    **_GENERATE,
    **_EMBED,
    "generateContentRequest": _GENERATE,
    "requests": _embed_requests,
    "encryptionSpec": _only_on_vertex,
}
