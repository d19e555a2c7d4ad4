"""Runs the comparison. Gateways take turns within each repeat, so that noise on the machine falls on all alike."""

import asyncio
import gc
import math
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.compare import peers
from benchmarks.compare.loads import FIRST_TOKEN, SIGNED, SMALL, STREAM, Load, signed_history
from benchmarks.compare.results import STARTUP, Cell, Results
from benchmarks.harness.launch import start_upstream
from benchmarks.harness.markdown import figure, progress
from benchmarks.harness.process import MB, Service
from benchmarks.harness.replies import require
from benchmarks.harness.traffic import Client, Exchange

WARM_UP = 1
JIT_WARM_UP = 6  # Portkey's CPU per request falls to a third over its first five seconds of load


@dataclass(frozen=True)
class Plan:
    gateways: Sequence[str]
    loads: Sequence[Load]
    repeats: int
    seconds: float
    peers: Path

    def paced_requests(self, load: Load) -> int:
        # Twice as long as the saturated phase, because a percentile needs more samples than a mean.
        return math.ceil(load.rate * self.seconds * 2)


class Comparison:
    def __init__(self, plan: Plan, scratch: Path, stack: ExitStack) -> None:
        self._plan, self._scratch, self._stack = plan, scratch, stack
        self._upstream = stack.enter_context(start_upstream(scratch / "upstream"))
        self._running: dict[str, Service] = {}
        self._results = Results(plan.gateways, plan.loads)

    async def run(self) -> Results:
        await self._upstream.listening()
        for repeat in range(self._plan.repeats):
            for gateway in self._order(repeat):
                await self._start_afresh(gateway, repeat)
        # The last processes stay up for all repeats, so that Node is measured with its JIT warm.
        for load in self._plan.loads:
            prepared = {gateway: await self._prepare(gateway, load) for gateway in self._plan.gateways}
            for repeat in range(self._plan.repeats):
                direct = await self._direct_latency(load)
                for gateway in self._order(repeat):
                    await self._measure(gateway, prepared[gateway], direct)
        return self._results

    def _order(self, repeat: int) -> list[str]:
        first = repeat % len(self._plan.gateways)
        return [*self._plan.gateways[first:], *self._plan.gateways[:first]]

    def _client(self, gateway: str) -> Client:
        return Client(self._running[gateway].url, peers.headers(gateway, self._upstream))

    async def _start_afresh(self, gateway: str, repeat: int) -> None:
        if gateway in self._running:
            self._running[gateway].kill()
        service = peers.start(gateway, self._plan.peers, self._scratch / f"{gateway}-{repeat}", self._upstream)
        self._running[gateway] = self._stack.enter_context(service)
        await service.listening()
        async with self._client(gateway) as client:
            first = await client.send(SMALL.path, SMALL.body)
        require(first, SMALL.check)
        seconds = first.ended - service.started
        self._results.cells[STARTUP, gateway].add(seconds=seconds, memory=service.memory() / MB)
        progress(f"{STARTUP:8} {gateway:8} {figure(seconds)} s")

    async def _prepare(self, gateway: str, load: Load) -> Load:
        async with self._client(gateway) as client:
            if load is SIGNED:
                load = replace(load, body=await signed_history(client))
            await client.send(load.path, load.body)  # lazy imports would otherwise use up the warm-up
            seconds = JIT_WARM_UP if gateway == "portkey" else WARM_UP
            await client.saturate(load.path, load.body, load.connections, seconds)
        return load

    async def _direct_latency(self, load: Load) -> dict[str, float]:
        async with Client(self._upstream.url) as client:
            await client.send(*load.direct())
            exchanges = await client.pace(*load.direct(), load.rate, self._plan.paced_requests(load))
        direct = _latency(exchanges, load)
        # Both percentiles are set against the direct median: the difference of two noisy tails is often negative.
        return direct | {"p99": direct["p50"]}

    async def _measure(self, gateway: str, load: Load, direct: dict[str, float]) -> None:
        cell = self._results.cells[load.name, gateway]
        gc.collect()  # the collector is otherwise off, so that its pauses are charged to no gateway
        async with self._client(gateway) as client:
            await self._saturate(client, self._running[gateway], load, cell)
            exchanges = await client.pace(load.path, load.body, load.rate, self._plan.paced_requests(load))
        cell.add(**{metric: value - direct[metric] for metric, value in _latency(exchanges, load).items()})
        cell.check(exchanges, load)
        progress(f"{load.name:8} {gateway:8} {figure(cell.samples['cpu'][-1])} ms of CPU a request")

    async def _saturate(self, client: Client, service: Service, load: Load, cell: Cell) -> None:
        cpu, started = service.cpu_seconds(), time.perf_counter()
        exchanges = await client.saturate(load.path, load.body, load.connections, self._plan.seconds)
        elapsed = time.perf_counter() - started
        await asyncio.sleep(0.1)  # logging and accounting done after a reply count too
        cell.add(cpu=(service.cpu_seconds() - cpu) * 1000 / len(exchanges), throughput=len(exchanges) / elapsed)
        cell.check(exchanges, load)


def _latency(exchanges: Sequence[Exchange], load: Load) -> dict[str, float]:
    totals = [exchange.seconds for exchange in exchanges]
    figures = {"p50": _percentile_ms(totals, 50), "p99": _percentile_ms(totals, 99)}
    if load is STREAM:
        figures["first_token"] = _percentile_ms((exchange.seconds_until(FIRST_TOKEN) for exchange in exchanges), 50)
    return figures


def _percentile_ms(seconds: Iterable[float], percent: int) -> float:
    ordered = sorted(seconds)
    return ordered[math.ceil(len(ordered) * percent / 100) - 1] * 1000
