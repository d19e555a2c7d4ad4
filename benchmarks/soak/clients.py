"""The mix of things that clients do."""

import asyncio
import random
from collections.abc import Sequence
from contextlib import suppress

from benchmarks.harness.traffic import Client
from benchmarks.soak import mishaps, scenarios
from benchmarks.soak.accounts import ROUGH, STEADY
from benchmarks.soak.answers import ON_VERTEX, PRIMARY
from benchmarks.soak.ledger import Ledger
from benchmarks.soak.visit import Pace, RunIsOver, Visit

CONCURRENCY = 80
ROUGH_SHARE, VERTEX_SHARE = 0.3, 0.25
MISHAPS = {mishaps.large_body: 0.8, mishaps.stall: 0.3}
MIX = MISHAPS | {
    scenarios.chat: 22,
    scenarios.chat_tool_loop: 12,
    scenarios.responses: 10,
    scenarios.message: 16,
    scenarios.message_tool_loop: 6,
    scenarios.generate_content: 20,
    scenarios.embeddings: 5,
    scenarios.embed_content: 5,
    scenarios.file: 3,
}


class Clients:
    def __init__(self, replicas: Sequence[Client], ledger: Ledger, requests: int, rate: float) -> None:
        self._replicas, self._ledger, self._pace = replicas, ledger, Pace(ledger, requests, rate)
        self.calm_account = STEADY
        self.gemini_model = PRIMARY  # after a reload, a name that only the new config has

    async def run(self) -> None:
        await asyncio.gather(*(self._keep_going() for _ in range(CONCURRENCY)))

    async def _keep_going(self) -> None:
        choices, weights = list(MIX), list(MIX.values())
        with suppress(RunIsOver):
            while True:
                [scenario] = random.choices(choices, weights)
                account = ROUGH if scenario in MISHAPS or random.random() < ROUGH_SHARE else self.calm_account
                model = ON_VERTEX if random.random() < VERTEX_SHARE else self.gemini_model
                replicas = random.sample(self._replicas, 2)
                await scenario(Visit(self._pace, self._ledger, replicas, account, model, random.random() < 0.5))
