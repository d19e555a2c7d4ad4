"""Answers as Gemini would. It stands where the network would, behind the real provider."""

import asyncio
import base64
import hashlib
import random
import re
from collections.abc import Mapping
from typing import Any

import orjson

from converters.errors import MISSHAPEN
from converters.framing import sse
from converters.gemini_to_openai.schema import json_schema
from converters.jsonio import Json, dumps, dumps_text
from converters.tokens import TokenEstimator, count_characters
from converters.wire.gemini import canonical
from providers.demo.samples import sample

_LABEL = "[simulated reply]"
_MODELS = {
    "gemini-4-hydrogen": "generateContent",
    "gemini-3.8-flash": "generateContent",
    "gemini-embedding-2": "embedContent",
}
_SECONDS_PER_CHUNK = 0.03


class _DemoReply:
    retry_after: str | None = None

    def __init__(self, pieces: list[bytes], status: int = 200) -> None:
        self.status = status
        self._pieces = pieces

    async def read(self) -> bytes:
        if len(self._pieces) > 1:
            await asyncio.sleep(_SECONDS_PER_CHUNK)
        return self._pieces.pop(0) if self._pieces else b""

    def close(self) -> None:
        self._pieces = []


class DemoTransport:
    async def send(self, url: str, headers: Mapping[str, str], body: bytes | None) -> _DemoReply:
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


def _refusal(message: str) -> _DemoReply:
    return _DemoReply([dumps({"error": {"code": 400, "message": message, "status": "INVALID_ARGUMENT"}})], 400)


def _answer(model: str, method: str, request: Json) -> _DemoReply:
    if method == "countTokens":
        return _DemoReply([dumps({"totalTokens": _tokens(request)})])
    if method == "embedContent":
        return _DemoReply([dumps({"embedding": _embedding(request)})])
    if method == "batchEmbedContents":
        return _DemoReply([dumps({"embeddings": [_embedding(item) for item in request["requests"]]})])
    config = request.get("generationConfig", {})
    if "responseModalities" in config or "audioTranscriptionConfig" in config:
        return _refusal("The demo simulates text, tool calls and embeddings. Images and audio need a Gemini key.")
    parts = _parts(request)
    usage = {"promptTokenCount": _tokens(request), "candidatesTokenCount": _tokens(parts)}

    def event(shown: list[Json], **ending: str) -> Json:
        candidate = {"index": 0, "content": {"role": "model", "parts": shown}, **ending}
        counts = usage | {"totalTokenCount": sum(usage.values())}
        return {"candidates": [candidate], "usageMetadata": counts, "modelVersion": f"{model}-simulated"}

    if method == "generateContent":
        return _DemoReply([dumps(event(parts, finishReason="STOP"))])
    pieces = [{"text": word} for part in parts for word in re.findall(r"\S+\s*", part.get("text", ""))] or parts
    return _DemoReply([*(sse(event([piece])) for piece in pieces), sse(event([{"text": ""}], finishReason="STOP"))])


def _parts(request: Json) -> list[Json]:
    last = request["contents"][-1]["parts"]
    results = [part["functionResponse"]["response"] for part in last if "functionResponse" in part]
    calling = request.get("toolConfig", {}).get("functionCallingConfig", {})
    functions = [
        function
        for tool in request.get("tools", ())
        for function in tool.get("functionDeclarations", ())
        if function["name"] in calling.get("allowedFunctionNames", [function["name"]])
    ]
    if functions and calling.get("mode") != "NONE" and (not results or calling.get("mode") == "ANY"):
        schema = functions[0].get("parametersJsonSchema") or json_schema(functions[0].get("parameters", {}))
        call = {"name": functions[0]["name"], "args": sample(schema)}
        return [{"functionCall": call, "thoughtSignature": base64.b64encode(b"simulated").decode()}]
    config = request.get("generationConfig", {})
    if config.get("responseMimeType") == "application/json":
        schema = config.get("responseJsonSchema") or json_schema(config.get("responseSchema"))
        return [{"text": dumps_text(sample(schema) if schema else {"note": _LABEL})}]
    if results:
        return [{"text": f"{_LABEL} The tool returned: {dumps_text(results[0])[:200]}"}]
    said = " ".join(part.get("text", "") for part in last)[:200]
    return [{"text": f"{_LABEL} You said: {said}\nStart the gateway with GEMINI_API_KEY, and Gemini will answer."}]


def _embedding(request: Json) -> Json:
    numbers = random.Random(hashlib.sha256(dumps(request["content"])).digest())
    size = min(request.get("outputDimensionality", 3072), 3072)
    return {"values": [numbers.choice((-1, 1)) / size**0.5 for _ in range(size)]}


def _tokens(value: Any) -> int:
    return TokenEstimator().estimate("demo", count_characters(value))
