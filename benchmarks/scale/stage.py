"""A fresh gateway for each measurement, because a process keeps memory that an earlier one made it take."""

import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.harness import bodies
from benchmarks.harness.launch import start_gateway
from benchmarks.harness.process import Service
from benchmarks.harness.replies import require, says
from benchmarks.harness.traffic import Client


@dataclass(frozen=True)
class Finding:
    report: str
    holds: bool


@dataclass(frozen=True)
class Stage:
    gateway: Service
    client: Client
    idle_memory: int

    def peak_growth(self) -> int:
        return max(0, self.gateway.peak_memory() - self.idle_memory)


@asynccontextmanager
async def fresh_gateway(upstream: Service, **config: Any) -> AsyncIterator[Stage]:
    with tempfile.TemporaryDirectory(prefix="scale-") as home, start_gateway(Path(home), upstream, **config) as gateway:
        await gateway.listening()
        async with Client(gateway.url) as client:
            require(await client.send(bodies.CHAT, bodies.small()), says(bodies.receipt()))
            gateway.reset_peak_memory()
            yield Stage(gateway, client, gateway.memory())
