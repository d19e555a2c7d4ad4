"""OpenAI embeddings as Gemini's `batchEmbedContents`."""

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
"""About the most that one takes while it is held."""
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
    """The bodies of the Developer API's batches, in order."""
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
    """One `EmbedContentRequest` for each text."""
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
        prefix = f"task: {query} | query: " if query else f"title: {title or 'none'} | text: "
        task = None
        title = None
    size = int(request["dimensions"]) if request.get("dimensions") else None
    shared = without_none({"model": f"models/{model}", "outputDimensionality": size, "taskType": task, "title": title})
    return [{**shared, "content": {"parts": [{"text": prefix + text}]}} for text in texts]


def read_vectors(reply: Json, batch: Json, as_base64: bool) -> list[list[float] | str]:
    embeddings = reply.get("embeddings") or []
    require_one_each(embeddings, len(batch["requests"]))
    size = batch["requests"][0].get("outputDimensionality")
    vectors = (_sized(embedding["values"], size) for embedding in embeddings)
    return [_packed(vector) if as_base64 else vector for vector in vectors]


def compact(vector: Any) -> Any:
    """A list of numbers in the form that `dumps` writes alike, and that takes a quarter of the memory."""
    return array("d", _as_bytes(vector, f"{len(vector)}d")) if isinstance(vector, list) else vector


def _sized(values: list[float], size: int | None) -> list[float]:
    if len(values) < (size or 1):
        raise UpstreamError(f"The upstream returned a vector of {len(values)} dimensions, which is too few.")
    if size is None:
        return values
    # Gemini's vectors stay meaningful when cut short, but not every model scales them back to unit length.
    values = values[:size]
    length = math.hypot(*values)
    return values if length == 0 or abs(length - 1) < 1e-6 else [value / length for value in values]


def _packed(vector: list[float]) -> str:
    return pybase64.b64encode_as_string(_as_bytes(vector, f"<{len(vector)}f"))


def _as_bytes(vector: list[float], layout: str) -> bytes:
    try:
        # `struct.pack` would copy the list twice, and `array` takes three times as long.
        return struct.Struct(layout).pack(*vector)
    except (struct.error, OverflowError):
        raise UpstreamError("The upstream returned a vector that holds something other than numbers.") from None


def embedding_list(vectors: list[list[float] | str], model: str, tokens: int) -> Json:
    data = [{"object": "embedding", "index": index, "embedding": vector} for index, vector in enumerate(vectors)]
    return {"object": "list", "model": model, "data": data, "usage": {"prompt_tokens": tokens, "total_tokens": tokens}}
