"""A Gemini that answers from the nonces in each request, and often fails instead."""

import asyncio
import random
import time
from collections import Counter

import orjson
from aiohttp import web

from benchmarks.harness import gemini
from benchmarks.soak import answers

# The share of attempts that meets each fault.
FAULTS = {
    "429": 0.01,
    "503": 0.02,
    "reset": 0.01,
    "stall": 0.002,
    "reset midway": 0.005,
    "stall midway": 0.002,
    "clean end midway": 0.005,
}
# Retries hide most single faults, so the primary model also goes down outright, to make the gateway fall back.
OUTAGE_EVERY, OUTAGE_SECONDS = 45, 2
# Large enough that each replica's bounded cache of signatures is full by the middle of a whole run.
SIGNATURE_BYTES = 9000
PAUSE = 0.002


class Upstream:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._counts: Counter[str] = Counter()

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.path == "/counts":
            return gemini.whole(orjson.dumps(self._counts))
        self._counts.update(["attempts", "open"])
        try:
            return await self._attempt(request)
        finally:
            self._counts["open"] -= 1

    async def _attempt(self, request: web.BaseRequest) -> web.StreamResponse:
        body = await request.content.read()
        model, _, method = request.path.rpartition("/")[2].partition(":")
        fault = self._choose_fault(model)
        self._counts.update([f"model {model}", f"key {request.headers.get('x-goog-api-key')}", f"fault {fault}"])
        match fault:
            case "429":
                retry = {"@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": "0.2s"}
                return _error(429, "RESOURCE_EXHAUSTED", retry)
            case "503" | "outage":
                return _error(503, "UNAVAILABLE")
            case "reset" | "stall":
                await _break_off(request, fault)
                return web.Response()

        chunks = _answer(method, body)
        streaming = method == "streamGenerateContent"
        if fault == "none" and not streaming:
            return gemini.whole(chunks[0])
        pieces = gemini.frames(request, chunks) if streaming else chunks
        response = await gemini.stream(request, pieces if fault == "none" else _cut(pieces), PAUSE)
        await _break_off(request, fault)
        return response

    def _choose_fault(self, model: str) -> str:
        into_cycle = (time.monotonic() - self._started) % OUTAGE_EVERY
        if model == answers.PRIMARY and into_cycle > OUTAGE_EVERY - OUTAGE_SECONDS:
            return "outage"
        return random.choices([*FAULTS, "none"], [*FAULTS.values(), 1 - sum(FAULTS.values())])[0]


def _answer(method: str, body: bytes) -> list[bytes]:
    nonces = answers.nonces_in(body)
    if method == "batchEmbedContents":
        return [orjson.dumps({"embeddings": [{"values": answers.vector(nonce)} for nonce in nonces]})]
    if method == "embedContent":
        return [orjson.dumps({"embedding": {"values": answers.vector(nonces[0])}})]
    state = ""
    if b'"functionResponse"' in body:
        state = _signature_state(body, nonces[0])
    elif b'"functionDeclarations"' in body:
        call = {"name": answers.TOOL, "args": {"nonce": nonces[0]}}
        return [gemini.chunk({"functionCall": call, "thoughtSignature": gemini.signature(nonces[0], SIGNATURE_BYTES)})]
    pieces = answers.pieces(nonces, state)
    return gemini.text_chunks(pieces if method == "streamGenerateContent" else ["".join(pieces)])


def _signature_state(body: bytes, nonce: str) -> str:
    real = [sent for sent in gemini.signatures_in(body) if len(sent) > 100]  # placeholders are short
    if not real:
        return answers.SIGNATURE_LOST
    return answers.SIGNATURE_KEPT if real == [gemini.signature(nonce, SIGNATURE_BYTES)] else answers.SIGNATURE_FOREIGN


def _cut(pieces: list[bytes]) -> list[bytes]:
    """Stops before the end, between two pieces or in the middle of one."""
    kept = random.randrange(len(pieces))
    return [*pieces[:kept], pieces[kept][: random.choice([0, len(pieces[kept]) // 2])]]


async def _break_off(request: web.BaseRequest, fault: str) -> None:
    if fault.startswith("stall"):
        await asyncio.Event().wait()  # until the gateway hangs up: if it never does, "open" shows it
    elif fault.startswith("reset") and request.transport:
        request.transport.abort()


def _error(status: int, name: str, *details: gemini.Json) -> web.Response:
    error = {"code": status, "message": "Injected by the soak.", "status": name, "details": details}
    return gemini.whole(orjson.dumps({"error": error}), status)


if __name__ == "__main__":
    gemini.serve(Upstream().handle)
