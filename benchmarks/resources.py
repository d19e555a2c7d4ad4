"""The cost of a new file, and of a page of a list, at 10 and at nearly 10,000: `python -m benchmarks.resources`.

The gateway runs in this process on the demo's upstream. Redis is measured too if `redis-server` is installed.
"""

import asyncio
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import httpx
from redis import Redis

from app.config.schema import Config
from app.gateway import Gateway
from app.store.records.transaction import Swap, Transaction
from app.web.application import create_app
from benchmarks.harness.process import Service, free_port
from converters.jsonio import dumps
from converters.resources.names import new_file_name, openai_file_id
from providers.factory import demo_provider

SIZES = (10, 9_950)
REPEATS = 30
OWNER = "anonymous"
Action = Callable[[], Awaitable[httpx.Response]]


async def add_copies(gateway: Gateway, count: int) -> str:
    """Copies the one file's record as version 0.1.0 would write it, with no index. Returns the middle file's id."""
    [first] = await gateway.shared.resource_index.owned_by(OWNER)
    copies = [replace(first, name=new_file_name(), created=first.created - number) for number in range(1, count)]
    swaps = [Swap(f"things:{OWNER}", copy.name, None, dumps(vars(copy))) for copy in copies]
    await gateway.store.records.commit(Transaction(swaps))
    return openai_file_id(copies[len(copies) // 2].name)


async def cost(action: Action, repeats: int, redis: Redis | None) -> str:
    """Returns an action's mean CPU time, with Redis's own, and the bytes that it reads from Redis."""
    seconds_before, bytes_before = used_so_far(redis)
    for _ in range(repeats):
        (await action()).raise_for_status()
    seconds, size = used_so_far(redis)
    cpu = f"{(seconds - seconds_before) / repeats * 1000:,.1f} ms"
    if redis and repeats > 1:
        return f"{cpu}, {(size - bytes_before) // repeats:,} B"
    return cpu


def used_so_far(redis: Redis | None) -> tuple[float, int]:
    if redis is None:
        return time.process_time(), 0
    cpu = redis.info("cpu")
    seconds = time.process_time() + cpu["used_cpu_user"] + cpu["used_cpu_sys"]
    return seconds, redis.info("stats")["total_net_output_bytes"]


async def measure(store: str, count: int, redis: Redis | None = None) -> list[str]:
    config = {
        "providers": {"gemini": {"type": "gemini", "api_keys": ["bench-upstream-0123456789"]}},
        "models": {"gemini-3.8-flash": {"provider": "gemini"}},
        "store": store,
    }
    gateway = Gateway(Config.model_validate(config), lambda _, connection: demo_provider(connection))
    async with httpx.AsyncClient(
        transport=httpx.ASGITransport(create_app(gateway)), base_url="http://localhost"
    ) as http:

        def upload() -> Awaitable[httpx.Response]:
            return http.post("/v1/files", data={"purpose": "user_data"}, files={"file": ("a.txt", b"Tides.")})

        await upload()
        middle = await add_copies(gateway, count)
        cells = [
            await cost(lambda: http.get("/v1/files?limit=3"), 1, redis),
            await cost(lambda: http.get("/v1/files?limit=3"), REPEATS, redis),
            await cost(lambda: http.get(f"/v1/files?limit=3&order=asc&after={middle}"), REPEATS, redis),
            await cost(upload, REPEATS, redis),
        ]
    await gateway.close()
    return cells


async def measure_on_redis(folder: Path, count: int) -> list[str]:
    port = free_port()
    with Service(["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""], port, folder) as server:
        await server.listening()
        with Redis("127.0.0.1", port) as redis:
            return await measure(f"redis://127.0.0.1:{port}/0", count, redis)


async def main(folder: Path) -> None:
    report = sys.stdout
    print("| Store | Files | First list, which builds the index | A page | A page from the middle | A new file |")
    print("|---|---|---|---|---|---|")
    with open(os.devnull, "w") as log, redirect_stdout(log):
        for count in SIZES:
            rows = {"SQLite": await measure(f"sqlite:///{folder}/{count}.db", count)}
            rows["memory"] = await measure("memory", count)
            if shutil.which("redis-server"):
                rows["Redis"] = await measure_on_redis(folder / f"redis-{count}", count)
            for store, cells in rows.items():
                print(f"| {store} | {count:,} | {' | '.join(cells)} |", file=report)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="resources-") as scratch:
        asyncio.run(main(Path(scratch)))
