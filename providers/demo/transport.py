"""The demo's transport, which takes the network's place behind the real Gemini provider."""

import asyncio
import hashlib
import random
import re
import secrets
from collections import Counter
from collections.abc import Mapping
from typing import Any

import orjson

from converters.billing.tokens import TokenEstimator, count_characters
from converters.errors import MISSHAPEN
from converters.framing import sse
from converters.jsonio import Json, dumps
from converters.profiles import profile_for
from converters.wire.gemini import canonical
from providers.demo.audio import speech_pieces
from providers.demo.batches import DemoBatches
from providers.demo.replies import reply_parts, thought_parts
from providers.demo.storage import DemoStorage
from providers.http.bodies import Upload
from providers.resources import CHUNK_BYTES

_MODELS = {
    "gemini-4-hydrogen": "generateContent",
    "gemini-3.8-flash": "generateContent",
    "gemini-nano-banana-2.1": "generateContent",
    "gemini-3.8-flash-tts": "generateContent",
    "gemini-3.5-transcribe": "generateContent",
    "gemini-embedding-2": "embedContent",
}
_SECONDS_PER_CHUNK = 0.03


class _DemoReply:
    """A reply from memory. One of several pieces pauses between them, as a stream would."""

    retry_after: str | None = None

    def __init__(self, pieces: list[bytes], status: int = 200, headers: Mapping[str, str] | None = None) -> None:
        self.headers = headers or {}
        self.status = status
        self._pieces = pieces

    async def read(self) -> bytes:
        if len(self._pieces) > 1:
            await asyncio.sleep(_SECONDS_PER_CHUNK)
        return self._pieces.pop(0) if self._pieces else b""

    def whole(self) -> bytes:
        return b"".join(self._pieces)

    def close(self) -> None:
        self._pieces = []


class DemoTransport:
    """A `Transport` that simulates Gemini inside the process, and opens no connection."""

    def __init__(self) -> None:
        self.storage = DemoStorage()
        self.batches = DemoBatches(self.storage, lambda *call: orjson.loads(_answer(*call).whole()))

    async def request(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes | Upload | None = None
    ) -> _DemoReply:
        """Answers a call about a file, a cache or a batch."""
        if isinstance(body, Upload):
            data, size = await _start_of(body)
        else:
            data = body or b""
            size = len(data)
        try:
            answer = self.storage.answer(method, url, headers, data, size)
        except MISSHAPEN:
            return _refusal("The simulation cannot read this request.")
        return _DemoReply([answer.data()], answer.status, answer.headers)

    async def send(self, url: str, headers: Mapping[str, str], body: bytes | None) -> _DemoReply:
        """Answers a call to a model, or lists the models if there is no body."""
        if body is None:
            models = [{"name": f"models/{name}", "supportedGenerationMethods": [how]} for name, how in _MODELS.items()]
            return _DemoReply([dumps({"models": models})])
        model, _, method = url.partition("?")[0].rpartition("/")[2].partition(":")
        try:
            return _answer(model, method, canonical(orjson.loads(body)))
        except MISSHAPEN:
            return _refusal("The simulation cannot read this request.")

    async def close(self) -> None:
        """There is nothing to release."""


async def _start_of(upload: Upload) -> tuple[bytes, int]:
    """Returns an upload's first `CHUNK_BYTES`, and its whole size.

    A file whose bytes the demo keeps never comes in a larger chunk than that.
    """
    data = bytearray()
    size = 0
    async for piece in upload.pieces:
        data += piece[: CHUNK_BYTES - len(data)]
        size += len(piece)
    return bytes(data), size


def _refusal(message: str) -> _DemoReply:
    return _DemoReply([dumps({"error": {"code": 400, "message": message, "status": "INVALID_ARGUMENT"}})], 400)


def _answer(model: str, method: str, request: Json) -> _DemoReply:
    """Simulates one method of a model: counting tokens, embedding, or generating whole or as a stream."""
    if method == "countTokens":
        return _DemoReply([dumps({"totalTokens": _tokens(request)})])
    if method == "embedContent":
        return _DemoReply([dumps({"embedding": _embedding(request)})])
    if method == "batchEmbedContents":
        return _DemoReply([dumps({"embeddings": [_embedding(item) for item in request["requests"]]})])
    kind = profile_for(model).kind
    thoughts = thought_parts(request, kind)
    answer = reply_parts(request, kind, streamed=method != "generateContent")
    usage = _usage(request, thoughts, answer)
    parts = thoughts + answer
    origin = {"modelVersion": f"{model}-simulated", "responseId": secrets.token_urlsafe(16)}

    def event(shown: list[Json], **ending: str) -> Json:
        candidate = {"index": 0, "content": {"role": "model", "parts": shown}, **ending}
        return {"candidates": [candidate], "usageMetadata": usage, **origin}

    if method == "generateContent":
        return _DemoReply([dumps(event(parts, finishReason="STOP"))])
    pieces = [piece for part in parts for piece in _pieces(part)]
    return _DemoReply([*(sse(event([piece])) for piece in pieces), sse(event([{"text": ""}], finishReason="STOP"))])


def _pieces(part: Json) -> list[Json]:
    """Splits a part for streaming: text word by word, speech in short pieces, and any other part not at all."""
    if part.get("inlineData", {}).get("mimeType", "").startswith("audio/"):
        return [{"inlineData": piece} for piece in speech_pieces(part["inlineData"])]
    if "text" not in part:
        return [part]
    return [part | {"text": word} for word in re.findall(r"\S+\s*", part["text"])]


def _usage(request: Json, thoughts: list[Json], reply: list[Json]) -> Json:
    prompt = _tokens(request)
    output = _tokens(reply)
    thinking = _tokens(thoughts) if thoughts else 0
    sent = [part for content in request["contents"] for part in content.get("parts", ())]
    usage: Json = {"promptTokenCount": prompt, "candidatesTokenCount": output}
    if thinking:
        usage["thoughtsTokenCount"] = thinking
    return usage | {
        "totalTokenCount": prompt + output + thinking,
        "promptTokensDetails": _by_modality(sent, prompt),
        "candidatesTokensDetails": _by_modality(reply, output),
    }


def _by_modality(parts: list[Json], total: int) -> list[Json]:
    counts: Counter[str] = Counter()
    for part in parts:
        modality = part.get("inlineData", {}).get("mimeType", "").partition("/")[0].upper()
        if modality in ("IMAGE", "AUDIO", "VIDEO"):
            counts[modality] += _tokens({"inlineData": part["inlineData"]})
    counts["TEXT"] = total - counts.total()
    return [{"modality": modality, "tokenCount": count} for modality, count in counts.items() if count > 0]


def _embedding(request: Json) -> Json:
    """Returns a unit vector that is the same each time for the same content."""
    numbers = random.Random(hashlib.sha256(dumps(request["content"])).digest())
    size = min(request.get("outputDimensionality", 3072), 3072)
    return {"values": [numbers.choice((-1, 1)) / size**0.5 for _ in range(size)]}


def _tokens(value: Any) -> int:
    return TokenEstimator().estimate("demo", count_characters(value))
