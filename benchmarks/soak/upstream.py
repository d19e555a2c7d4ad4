"""Gemini, Vertex AI and a token server. It answers from the nonces in each request, and often fails instead."""

import asyncio
import random
import time
from collections import Counter

import orjson
from aiohttp import web

from benchmarks.harness import gemini
from benchmarks.soak import answers
from benchmarks.soak.accounts import ROUGH, named
from benchmarks.soak.upstream_files import Files

# The share of attempts that meets each fault. Only the rough account meets those that come after billing has begun.
FAULTS = {"429": 0.01, "503": 0.02, "reset": 0.01, "stall": 0.002}
ROUGH_FAULTS = FAULTS | {"reset midway": 0.015, "stall midway": 0.006, "clean end midway": 0.015}
ASKED_FOR = {answers.REFUSE: "refusal", answers.FAIL: "lasting 503", answers.FLOOD: "flood"}
# Retries hide most single faults, so the primary model also goes down outright, to make the gateway fall back.
OUTAGE_EVERY, OUTAGE_SECONDS = 45, 2
# Large enough that each replica's bounded cache of signatures is full by the middle of a whole run.
SIGNATURE_BYTES = 9000
PAUSE = 0.002
TOKEN_SECONDS = 230  # the gateway renews a token 225 seconds early, so it does that every five
FLOOD_PIECES, FLOOD_PIECE = 400, "~" * 65536


class Upstream:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._counts: Counter[str] = Counter(open=0)
        self._files = Files(self._counts)
        self._expiries: dict[str, float] = {}

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.path == "/counts":
            return gemini.whole(orjson.dumps(self._counts))
        self._counts["open"] += 1
        try:
            body, key = await request.content.read(), request.headers.get("x-goog-api-key", "")
            if request.path == "/token":
                return self._issue_token()
            if "/files" in request.path:
                return self._files.handle(request, body, key)
            return await self._attempt(request, body, key)
        finally:
            self._counts["open"] -= 1

    def _issue_token(self) -> web.Response:
        self._counts["Vertex tokens"] += 1
        token = f"soak-access-token-{self._counts['Vertex tokens']}"
        self._expiries[f"Bearer {token}"] = time.monotonic() + TOKEN_SECONDS
        return gemini.whole(orjson.dumps({"access_token": token, "expires_in": TOKEN_SECONDS}))

    async def _attempt(self, request: web.BaseRequest, body: bytes, key: str) -> web.StreamResponse:
        model, _, method = request.path.rpartition("/")[2].partition(":")
        is_vertex, bearer = "/projects/" in request.path, request.headers.get("authorization", "")
        is_let_in = self._expiries.get(bearer, 0) > time.monotonic() and not key if is_vertex else key and not bearer
        in_files = self._files.nonces_named_in(body, key)
        if not is_let_in or in_files is None:
            self._counts["strays"] += 1
            return _error(403, "PERMISSION_DENIED", "the wrong key, token or file")
        nonces = in_files + answers.nonces_in(body)
        fault = self._choose_fault(model == answers.PRIMARY and not is_vertex, body, nonces[-1])
        self._counts.update(["attempts", f"model {model}", f"key {key or 'none (Vertex)'}", f"fault {fault}"])
        match fault:
            case "429":
                retry = {"@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": "0.2s"}
                return _error(429, "RESOURCE_EXHAUSTED", nonces[-1], retry)
            case "503" | "lasting 503" | "outage":
                return _error(503, "UNAVAILABLE", nonces[-1])
            case "refusal":
                return _error(400, "INVALID_ARGUMENT", nonces[-1] + FLOOD_PIECE * 4)
            case "reset" | "stall":
                if fault == "stall":
                    # The gateway charges an estimate of the input, at four characters a token.
                    self._counts[f"{answers.account_of(nonces[-1])} prompt_tokens unanswered"] += len(body) // 4
                await _break_off(request, fault)
                return web.Response()

        account, billed = answers.account_of(nonces[-1]), answers.tokens(nonces[-1], embedding="mbed" in method)
        self._counts.update(named(account, billed))
        chunks = _with_usage(_answer(method, body, nonces, fault), billed, only_last=is_vertex)
        try:
            return await _reply(request, chunks, method == "streamGenerateContent", fault)
        except (asyncio.CancelledError, ConnectionError):
            self._counts.update(named(account, billed, " abandoned"))
            raise

    def _choose_fault(self, has_outages: bool, body: bytes, nonce: str) -> str:
        for words, fault in ASKED_FOR.items():
            if words.encode() in body:
                return fault
        if has_outages and (time.monotonic() - self._started) % OUTAGE_EVERY > OUTAGE_EVERY - OUTAGE_SECONDS:
            return "outage"
        faults = ROUGH_FAULTS if answers.account_of(nonce) == ROUGH else FAULTS
        return random.choices([*faults, "none"], [*faults.values(), 1 - sum(faults.values())])[0]


async def _reply(request: web.BaseRequest, chunks: list[bytes], streaming: bool, fault: str) -> web.StreamResponse:
    if fault == "none" and not streaming:
        return gemini.whole(chunks[0])
    pieces = gemini.frames(request, chunks) if streaming else chunks
    if fault == "flood":
        return await gemini.stream(request, pieces[:1] * FLOOD_PIECES + pieces[1:], 0)
    response = await gemini.stream(request, pieces if fault == "none" else _cut(pieces), PAUSE)
    await _break_off(request, fault)
    return response


def _answer(method: str, body: bytes, nonces: list[str], fault: str) -> list[gemini.Json]:
    if method == "batchEmbedContents":
        return [{"embeddings": [{"values": answers.vector(nonce)} for nonce in nonces]}]
    if method == "embedContent":
        return [{"embedding": {"values": answers.vector(nonces[0])}}]
    state = ""
    if b'"functionResponse"' in body:
        state = _signature_state(body, nonces[0])
    elif b'"functionDeclarations"' in body:
        call = {"name": answers.TOOL, "args": {"nonce": nonces[0]}}
        return _chunks([{"functionCall": call, "thoughtSignature": gemini.signature(nonces[0], SIGNATURE_BYTES)}])
    pieces = [nonces[0] + FLOOD_PIECE, "end"] if fault == "flood" else answers.pieces(nonces, state)
    return _chunks([{"text": text} for text in (pieces if method == "streamGenerateContent" else ["".join(pieces)])])


def _chunks(parts: list[gemini.Json]) -> list[gemini.Json]:
    candidates: list[gemini.Json] = [{"content": {"role": "model", "parts": [part]}, "index": 0} for part in parts]
    candidates[-1]["finishReason"] = "STOP"
    return [{"candidates": [candidate], "responseId": "soak"} for candidate in candidates]


def _with_usage(chunks: list[gemini.Json], billed: dict[str, int], only_last: bool) -> list[bytes]:
    usage = {"promptTokenCount": billed["prompt_tokens"]}
    if completion := billed.get("completion_tokens"):
        usage |= {"candidatesTokenCount": completion, "cachedContentTokenCount": billed["cached_tokens"]}
        usage["totalTokenCount"] = billed["prompt_tokens"] + completion
    for chunk in chunks[-1:] if only_last else chunks:
        chunk["usageMetadata"] = usage
    return [orjson.dumps(chunk) for chunk in chunks]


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


def _error(status: int, name: str, quote: str, *details: gemini.Json) -> web.Response:
    error = {"code": status, "message": f"Injected by the soak: {quote}", "status": name, "details": details}
    return gemini.whole(orjson.dumps({"error": error}), status)


if __name__ == "__main__":
    gemini.serve(Upstream().handle)
