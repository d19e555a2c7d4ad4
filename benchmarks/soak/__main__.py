"""Soaks two replicas in mixed traffic and faults. Exits non-zero if a reply is wrong or something keeps growing."""

import argparse
import asyncio
import shutil
import tempfile
import time
from contextlib import AsyncExitStack, ExitStack, suppress
from pathlib import Path

import uvloop

from benchmarks.harness.markdown import progress
from benchmarks.harness.process import prepare_to_spawn
from benchmarks.harness.traffic import TIMEOUT, Client
from benchmarks.soak import verdict
from benchmarks.soak.clients import Clients
from benchmarks.soak.cluster import RETENTION, Cluster
from benchmarks.soak.ledger import WRONG, Ledger
from benchmarks.soak.verdict import Gauges, Run

RESTART_AT = 0.25  # early, so that the store has filled again before the two quarters that are compared


async def soak(cluster: Cluster, requests: int, rate: float) -> Run:
    await cluster.start()
    ledger, started = Ledger(), time.perf_counter()
    async with AsyncExitStack() as stack:
        replicas = [await stack.enter_async_context(Client(replica.url)) for replica in cluster.replicas.values()]
        deadline = 2 * requests / rate + TIMEOUT
        traffic = asyncio.create_task(asyncio.wait_for(Clients(replicas, ledger, requests, rate).run(), deadline))
        samples = await watch(cluster, ledger, requests, traffic)
        with suppress(TimeoutError):  # the verdict counts the requests that did not end
            await traffic
    seconds = time.perf_counter() - started
    progress("Waiting for the store to expire")
    await asyncio.sleep(RETENTION + 3)
    idle, counts = await cluster.gauges(), await cluster.upstream_counts()
    return Run(requests, seconds, ledger, samples, idle, cluster.outage, counts, cluster.tracebacks())


async def watch(
    cluster: Cluster, ledger: Ledger, requests: int, traffic: asyncio.Task[None]
) -> list[tuple[int, Gauges]]:
    """Samples once a second while the traffic runs, and restarts Redis once."""
    samples: list[tuple[int, Gauges]] = []
    while not traffic.done():
        samples.append((ledger.sent, await cluster.gauges()))
        if len(samples) % 20 == 0:
            progress(f"{ledger.sent:,} sent, {ledger.total(WRONG)} wrong")
        if ledger.sent >= requests * RESTART_AT and not any(cluster.outage):
            progress("Restarting Redis")
            await cluster.restart_redis()
        await asyncio.wait([traffic], timeout=1)
    return samples


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--requests", type=int, default=50_000)
    parser.add_argument("--rate", type=float, default=300, help="requests a second, on average")
    arguments = parser.parse_args()
    if min(arguments.requests, arguments.rate) <= 0:
        parser.error("--requests and --rate must be positive")

    prepare_to_spawn()
    scratch = Path(tempfile.mkdtemp(prefix="soak-"))
    with ExitStack() as stack:
        run = uvloop.run(soak(Cluster(scratch, stack), arguments.requests, arguments.rate))
    print(verdict.render(run))
    if (rate := run.ledger.sent / run.seconds) < 0.9 * arguments.rate:
        print(f"The machine held only {rate:.0f} requests a second, and levels follow the rate: try a lower --rate.")
    if any(claim.holds is False for claim in verdict.claims(run)):
        raise SystemExit(f"The soak failed. The logs are in {scratch}.")
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
