"""Sends a scenario's requests at the run's pace, and enters each in the ledger."""

import asyncio
import itertools
import random
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import orjson

from benchmarks.harness.gemini import Json
from benchmarks.harness.replies import Reply
from benchmarks.harness.traffic import Client, Exchange
from benchmarks.soak import answers
from benchmarks.soak.accounts import ROUGH, key_of, named
from benchmarks.soak.ledger import FAULT_STATUSES, LEFT, Expectation, Ledger

LEAVING = 0.1  # of the rough account's requests
# Pooled sockets step up with each new peak in concurrency. Bursts make that peak come early and often,
# so that a late hiccup on the machine is not taken for a leak.
BURST_EVERY, BURST_SECONDS = 5, 1.5


class RunIsOver(Exception):
    pass


class Pace:
    """Holds the mean rate steady, because the size at which the store levels off is proportional to it."""

    def __init__(self, ledger: Ledger, requests: int, rate: float) -> None:
        self._ledger, self._requests, self._rate = ledger, requests, rate
        self._started = time.perf_counter()
        self._slots = itertools.count()

    async def turn(self) -> None:
        slot = next(self._slots)
        if slot >= self._requests:
            raise RunIsOver
        due = slot / self._rate
        if due % BURST_EVERY < BURST_SECONDS:
            due -= due % BURST_EVERY
        await asyncio.sleep(self._started + due - time.perf_counter())
        self._ledger.sent += 1


@dataclass
class Visit:
    """One client's go at one scenario."""

    pace: Pace
    ledger: Ledger
    replicas: Sequence[Client]
    account: str
    model: str
    stream: bool
    nonces: list[str] = field(default_factory=list)

    def nonce(self) -> str:
        self.nonces.append(answers.new_nonce(self.account))
        return self.nonces[-1]

    def kind(self, name: str) -> str:
        return (
            f"{name}, {'streamed' if self.stream else 'whole'}{', Vertex' if self.model == answers.ON_VERTEX else ''}"
        )

    async def ask(
        self, kind: str, path: str, body: Json | bytes, expected: Expectation, *, stored_at: float | None = None
    ) -> Reply | None:
        """A request for a model, billed by the newest nonce."""
        await self.pace.turn()
        # A few milliseconds: some leave before the status line, and some in the middle of a stream.
        leaves = self.account == ROUGH and random.random() < LEAVING
        try:
            async with asyncio.timeout(random.uniform(0.001, 0.02) if leaves else None):
                exchange = await self._send("POST", path, body if isinstance(body, bytes) else orjson.dumps(body))
        except TimeoutError:
            self.ledger.outcomes[kind][LEFT] += 1
            return None
        self.ledger.model_requests[self.account] += 1
        if reply := self._enter(kind, exchange, expected, stored_at):
            self.ledger.received.update(named(self.account, answers.tokens(self.nonces[-1], embedding="embed" in path)))
        return reply

    async def manage(
        self,
        kind: str,
        method: str,
        path: str,
        body: bytes,
        expected: Expectation,
        *,
        content_type: str = "application/json",
        stored_at: float | None = None,
    ) -> Reply | None:
        """A request that names no model, and so is in no usage total."""
        await self.pace.turn()
        return self._enter(kind, await self._send(method, path, body, content_type), expected, stored_at)

    async def _send(self, method: str, path: str, body: bytes, content_type: str = "application/json") -> Exchange:
        # Each request goes to the other replica than the last, so whatever links them must come through Redis.
        self.replicas = self.replicas[::-1]
        headers = {"authorization": f"Bearer {key_of(self.account)}", "content-type": content_type}
        return await self.replicas[0].send(path, body, method=method, headers=headers)

    def _enter(self, kind: str, exchange: Exchange, expected: Expectation, stored_at: float | None) -> Reply | None:
        if stored_at and exchange.status not in FAULT_STATUSES:
            self.ledger.shared.append((stored_at, exchange.ended, exchange.status == 200))
        return self.ledger.enter(kind, exchange, expected, self.nonces)
