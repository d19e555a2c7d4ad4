"""Translates OpenAI's embedding requests into Gemini's `batchEmbedContents`, and the vectors back."""

import math
import struct
from array import array
from typing import Any

import pybase64

from converters.adjustments import Adjustments
from converters.chat.fields import HARMLESS_FIELDS
from converters.chat.options import EMBEDDING_OPTIONS, google_options
from converters.embeddings import (
    in_batches,
    require_one_each,
)
from converters.errors import InvalidRequest, UpstreamError
from converters.expansion import ExpansionLimit
from converters.jsonio import Json, without_none
from converters.profiles import Profile
from converters.wire.openai import EmbeddingRequest

VECTOR_BYTES = 8 * 3072
"""About the most memory that one vector takes while it is held."""
_TASK_PREFIXES = {
    "RETRIEVAL_QUERY": "search result",
    "QUESTION_ANSWERING": "question answering",
    "FACT_VERIFICATION": "fact checking",
    "CODE_RETRIEVAL_QUERY": "code retrieval",
    "CLASSIFICATION": "classification",
    "CLUSTERING": "clustering",
    "SEMANTIC_SIMILARITY": "sentence similarity",
}
_DOCUMENT = "RETRIEVAL_DOCUMENT"


def translate_embeddings(
    request: Json,
    texts: list[str],
    model: str,
    profile: Profile,
    adjustments: Adjustments,
    expansion: ExpansionLimit | None = None,
) -> list[Json]:
    """Returns the bodies of the Developer API calls that embed the texts, in order."""
    requests = embedding_requests(request, texts, model, profile, adjustments, expansion)
    return [{"requests": batch} for batch in in_batches(requests)]


def embedding_requests(
    request: Json,
    texts: list[str],
    model: str,
    profile: Profile,
    adjustments: Adjustments,
    expansion: ExpansionLimit | None = None,
) -> list[Json]:
    """Returns one `EmbedContentRequest` for each text."""
    adjustments.drop_others(request, EmbeddingRequest.__annotations__, HARMLESS_FIELDS)
    options = google_options(request, adjustments, EMBEDDING_OPTIONS)
    task = (options.get("taskType") or request.get("task_type") or "").upper() or None
    title = options.get("title") or request.get("title")
    if task not in (None, _DOCUMENT, *_TASK_PREFIXES):
        known = ", ".join([_DOCUMENT, *_TASK_PREFIXES])
        raise InvalidRequest(f"'task_type' must be one of: {known}.", param="task_type")
    if title and expansion:
        expansion.add(len(title.encode()) * (len(texts) - 1), "a copy of its title for each input", "title")
    prefix = ""
    if profile.task_in_text and (task or title):
        adjustments.note("task_type", "sent_as_text_prefix")
        query = _TASK_PREFIXES.get(task or "")
        if query and title:
            adjustments.drop("title")
        title = title or "none"
        prefix = f"task: {query} | query: " if query else f"title: {title} | text: "
        task = None
        title = None
    size = int(request["dimensions"]) if request.get("dimensions") else None
    shared = without_none({"model": f"models/{model}", "outputDimensionality": size, "taskType": task, "title": title})
    return [{**shared, "content": {"parts": [{"text": prefix + text}]}} for text in texts]


def read_vectors(reply: Json, batch: Json, as_base64: bool) -> list[list[float] | str]:
    """Returns the vectors in the reply to one batch, at the size asked for, as numbers or base64."""
    embeddings = reply.get("embeddings") or []
    require_one_each(embeddings, len(batch["requests"]))
    size = batch["requests"][0].get("outputDimensionality")
    vectors = (_sized(embedding["values"], size) for embedding in embeddings)
    return [_packed(vector) if as_base64 else vector for vector in vectors]


def compact(vector: Any) -> Any:
    """Turns a list of numbers into an array, which `dumps` writes alike and takes a quarter of the memory."""
    return array("d", _as_bytes(vector, f"{len(vector)}d")) if isinstance(vector, list) else vector


def _sized(values: list[float], size: int | None) -> list[float]:
    """Cuts a vector to `size` dimensions, if one is given, and scales it to unit length."""
    if len(values) < (size or 1):
        raise UpstreamError(f"The upstream returned a vector of {len(values)} dimensions, which is too few.")
    if size is None:
        return values
    # Gemini's vectors stay meaningful when cut short, but not every model scales them back to unit length.
    values = values[:size]
    length = math.hypot(*values)
    if length == 0 or abs(length - 1) < 1e-6:
        return values
    return [value / length for value in values]


def _packed(vector: list[float]) -> str:
    """Encodes a vector as OpenAI does: little-endian 32-bit floats, in base64."""
    return pybase64.b64encode_as_string(_as_bytes(vector, f"<{len(vector)}f"))


def _as_bytes(vector: list[float], layout: str) -> bytes:
    try:
        # `struct.pack` would copy the list twice, and `array` takes three times as long.
        return struct.Struct(layout).pack(*vector)
    except (struct.error, OverflowError):
        raise UpstreamError("The upstream returned a vector that holds something other than numbers.") from None


def embedding_list(vectors: list[list[float] | str], model: str, tokens: int) -> Json:
    """Returns OpenAI's reply to an embedding request."""
    data = [{"object": "embedding", "index": index, "embedding": vector} for index, vector in enumerate(vectors)]
    return {"object": "list", "model": model, "data": data, "usage": {"prompt_tokens": tokens, "total_tokens": tokens}}
