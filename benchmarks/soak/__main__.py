"""Soaks two replicas in mixed traffic and faults. Fails on a wrong reply, on lost usage, and on growth."""

import argparse
import asyncio
import shutil
import tempfile
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import uvloop

from benchmarks.harness.markdown import progress
from benchmarks.harness.process import prepare_to_spawn
from benchmarks.harness.traffic import TIMEOUT, Client
from benchmarks.soak import upheavals, verdict
from benchmarks.soak.clients import Clients
from benchmarks.soak.cluster import Cluster
from benchmarks.soak.configuration import RETENTION
from benchmarks.soak.ledger import WRONG, Ledger
from benchmarks.soak.verdict import Gauges, Run


async def soak(scratch: Path, requests: int, rate: float) -> Run:
    async with AsyncExitStack() as stack:
        cluster = Cluster(scratch, stack)
        await cluster.start()
        ledger, started = Ledger(), time.perf_counter()
        replicas = [await stack.enter_async_context(Client(replica.url)) for replica in cluster.replicas.values()]
        clients = Clients(replicas, ledger, requests, rate)
        traffic = asyncio.create_task(asyncio.wait_for(clients.run(), 2 * requests / rate + TIMEOUT))
        samples, reloads, at_risk = await asyncio.gather(
            watch(cluster, ledger, traffic),
            upheavals.keep_reloading(cluster, clients, traffic),
            upheavals.fail_over(cluster, clients, ledger, requests, traffic),
        )
        with suppress(TimeoutError):  # the verdict counts the requests that did not end
            await traffic
        seconds = time.perf_counter() - started
        progress("Waiting for the store to expire")
        await asyncio.sleep(RETENTION + 3)
        return Run(
            requests,
            seconds,
            ledger,
            samples,
            idle=await cluster.gauges(),
            outage=cluster.redis.outage,
            upstream=await cluster.upstream_counts(),
            tracebacks=cluster.tracebacks(),
            reloads=reloads,
            usage=await cluster.usage(),
            at_risk=at_risk,
        )


async def watch(cluster: Cluster, ledger: Ledger, traffic: asyncio.Task[None]) -> list[tuple[int, Gauges]]:
    """Samples once a second while the traffic runs."""
    samples: list[tuple[int, Gauges]] = []
    while not traffic.done():
        samples.append((ledger.sent, await cluster.gauges()))
        if len(samples) % 20 == 0:
            memory = " and ".join(f"{samples[-1][1][name, 'memory, MB']:.1f}" for name in cluster.replicas)
            progress(f"{ledger.sent:,} sent, {ledger.total(WRONG)} wrong, {memory} MB")
        await asyncio.wait([traffic], timeout=1)
    return samples


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--requests", type=int, default=50_000)
    parser.add_argument("--rate", type=float, default=250, help="requests a second, on average")
    arguments = parser.parse_args()
    if min(arguments.requests, arguments.rate) <= 0:
        parser.error("--requests and --rate must be positive")

    prepare_to_spawn()
    scratch = Path(tempfile.mkdtemp(prefix="soak-"))
    run = uvloop.run(soak(scratch, arguments.requests, arguments.rate))
    print(verdict.render(run))
    if (rate := run.ledger.sent / run.seconds) < 0.9 * arguments.rate:
        print(f"The machine held only {rate:.0f} requests a second, and levels follow the rate: try a lower --rate.")
    if verdict.has_failed(run):
        raise SystemExit(f"The soak failed. The logs are in {scratch}.")
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
