"""The mix of things that clients do."""

import asyncio
import itertools
import random
import time
from collections.abc import Sequence

import orjson

from benchmarks.harness.bodies import CHAT, EMBEDDING_MODEL, EMBEDDINGS, tool
from benchmarks.harness.gemini import Json
from benchmarks.harness.replies import Reply, read_chat
from benchmarks.harness.traffic import Client
from benchmarks.soak import answers, formats
from benchmarks.soak.answers import PRIMARY, new_nonce
from benchmarks.soak.ledger import FAULT_STATUSES, LEFT, Expectation, Ledger

CONCURRENCY = 64
LEAVING = 0.03
# Memory and pooled sockets step up with each new peak in concurrency. Bursts make that peak come early and often,
# so that a late hiccup on the machine is not taken for a leak.
BURST_EVERY, BURST_SECONDS = 5, 1.5
_TOOLS = [tool(answers.TOOL, {"type": "object", "properties": {"nonce": {"type": "string"}}})]


class Clients:
    def __init__(self, replicas: Sequence[Client], ledger: Ledger, requests: int, rate: float) -> None:
        self._replicas, self._ledger, self._requests, self._rate = replicas, ledger, requests, rate
        self._started = time.perf_counter()
        self._slots = itertools.count()

    async def run(self) -> None:
        await asyncio.gather(*(self._keep_going() for _ in range(CONCURRENCY)))

    async def _keep_going(self) -> None:
        mix = {self._chat: 35, self._tool_loop: 20, self._responses: 10, self._gemini: 20, self._embed: 15}
        while self._ledger.sent < self._requests:
            scenario = random.choices(list(mix), list(mix.values()))[0]
            await scenario(random.sample(self._replicas, 2), random.random() < 0.5)

    async def _chat(self, replicas: list[Client], stream: bool) -> None:
        nonce = new_nonce()
        body = {"model": PRIMARY, "stream": stream, "messages": [{"role": "user", "content": nonce}]}
        expected = Expectation(read_chat, [answers.text([nonce])])
        await self._ask("chat, streamed" if stream else "chat, whole", replicas[0], CHAT, body, expected)

    async def _tool_loop(self, replicas: list[Client], stream: bool) -> None:
        """The result goes to the other replica with only the call's id, so the signature must come through Redis."""
        nonces, began = [new_nonce(), new_nonce()], time.perf_counter()
        messages: list[Json] = [{"role": "user", "content": nonces[0]}]
        body = {"model": PRIMARY, "stream": stream, "tools": _TOOLS, "messages": messages}
        expected = Expectation(read_chat, call=(answers.TOOL, {"nonce": nonces[0]}))
        if not (reply := await self._ask("tool call", replicas[0], CHAT, body, expected)):
            return
        function = dict(reply.calls[0])
        call = {"id": function.pop("id"), "type": "function", "function": function}
        messages.append({"role": "assistant", "tool_calls": [call]})
        messages.append({"role": "tool", "tool_call_id": call["id"], "content": nonces[1]})
        kept, lost = answers.text(nonces, answers.SIGNATURE_KEPT), answers.text(nonces, answers.SIGNATURE_LOST)
        expected = Expectation(read_chat, [kept, lost])
        if reply := await self._ask("tool result, other replica", replicas[1], CHAT, body, expected):
            self._ledger.shared.append((began, time.perf_counter(), reply.text == kept))

    async def _responses(self, replicas: list[Client], stream: bool) -> None:
        nonces, began = [new_nonce(), new_nonce()], time.perf_counter()
        body = {"model": PRIMARY, "stream": stream, "input": nonces[0]}
        expected = Expectation(formats.read_response, [answers.text(nonces[:1])])
        if not (reply := await self._ask("Responses", replicas[0], "/v1/responses", body, expected)):
            return
        body |= {"input": nonces[1], "previous_response_id": reply.id}
        # A response stored while Redis was away is rightly unknown. Whether it was away is judged at the end.
        expected = Expectation(formats.read_response, [answers.text(nonces)], statuses=(*FAULT_STATUSES, 400, 404))
        await self._ask("Responses, continued on other replica", replicas[1], "/v1/responses", body, expected, began)

    async def _gemini(self, replicas: list[Client], stream: bool) -> None:
        nonce = new_nonce()
        path = f"/v1beta/models/{PRIMARY}:{'streamGenerateContent?alt=sse' if stream else 'generateContent'}"
        body = {"contents": [{"role": "user", "parts": [{"text": nonce}]}]}
        expected = Expectation(formats.read_gemini, [answers.text([nonce])])
        await self._ask("Gemini, streamed" if stream else "Gemini, whole", replicas[0], path, body, expected)

    async def _embed(self, replicas: list[Client], native: bool) -> None:
        nonces = [new_nonce() for _ in range(1 if native else 3)]
        vectors = [repr([answers.vector(nonce) for nonce in nonces])]
        body: Json
        if native:
            path, body = f"/v1beta/models/{EMBEDDING_MODEL}:embedContent", {"content": {"parts": [{"text": nonces[0]}]}}
            await self._ask(
                "Gemini embeddings", replicas[0], path, body, Expectation(formats.read_gemini_embedding, vectors)
            )
        else:
            body = {"model": EMBEDDING_MODEL, "input": nonces, "encoding_format": "base64", "dimensions": 64}
            await self._ask("embeddings", replicas[0], EMBEDDINGS, body, Expectation(formats.read_embeddings, vectors))

    async def _ask(
        self, kind: str, replica: Client, path: str, body: Json, expected: Expectation, stored_at: float | None = None
    ) -> Reply | None:
        await self._wait_for_slot()
        if self._ledger.sent >= self._requests:
            return None
        self._ledger.sent += 1
        # A few milliseconds: some leave before the status line, and some in the middle of a stream.
        patience = random.uniform(0.001, 0.012) if random.random() < LEAVING else None
        try:
            exchange = await asyncio.wait_for(replica.send(path, orjson.dumps(body)), patience)
        except TimeoutError:
            self._ledger.outcomes[kind][LEFT] += 1
            return None
        if stored_at and exchange.status not in FAULT_STATUSES:
            self._ledger.shared.append((stored_at, exchange.ended, exchange.status == 200))
        return self._ledger.enter(kind, exchange, expected)

    async def _wait_for_slot(self) -> None:
        """Holds the mean rate steady, because the size at which the store levels off is proportional to it."""
        due = next(self._slots) / self._rate
        if due % BURST_EVERY < BURST_SECONDS:
            due -= due % BURST_EVERY
        await asyncio.sleep(self._started + due - time.perf_counter())
