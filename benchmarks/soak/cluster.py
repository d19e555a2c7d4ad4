"""Two replicas, their Redis and their upstream."""

import asyncio
import re
import shutil
import time
from contextlib import ExitStack, closing
from pathlib import Path

import orjson

from benchmarks.harness.launch import CLIENT_KEY, provider, start_gateway, start_upstream
from benchmarks.harness.process import MB, Service, free_port
from benchmarks.harness.traffic import Client
from benchmarks.soak.answers import FALLBACK, IDLE_TIMEOUT, PRIMARY

RETENTION = 15  # short, so that the store reaches its steady size within the run
REDIS_DOWN = 3
KEYS = [f"soak-upstream-key-{number}" for number in range(4)]
REPLICAS = ("A", "B")


class Cluster:
    def __init__(self, scratch: Path, stack: ExitStack) -> None:
        if not shutil.which("redis-server"):
            raise SystemExit("The soak needs redis-server.")
        self._scratch, self._stack, self._redis_port = scratch, stack, free_port()
        self._redis = self._start_redis()
        self._upstream = stack.enter_context(start_upstream(scratch / "upstream", "benchmarks.soak.upstream"))
        self.replicas: dict[str, Service] = {}
        self.outage = (0.0, 0.0)

    async def start(self) -> None:
        await self._redis.listening()
        await self._upstream.listening()
        gemini = provider(self._upstream) | {
            "api_keys": KEYS,
            "timeout": {"connect": 2, "idle": IDLE_TIMEOUT, "total": 8},
            "retry": {"attempts": 3, "initial_delay": 0.02, "max_delay": 0.2},
        }
        config = {
            "providers": {"gemini": gemini},
            "models": {PRIMARY: {"provider": "gemini", "fallbacks": [FALLBACK]}, "gemini-*": {"provider": "gemini"}},
            # Never reached: the limits are here so that every request is counted in Redis.
            "clients": [{"name": "soak", "key": CLIENT_KEY, "requests_per_minute": 10**6, "tokens_per_minute": 10**9}],
            "store": f"redis://127.0.0.1:{self._redis_port}/0",
            "retention": {"signatures": RETENTION, "responses": RETENTION, "max_bytes": 256 * MB},
        }
        for name in REPLICAS:
            replica = start_gateway(self._scratch / f"replica-{name}", self._upstream, **config)
            self.replicas[name] = self._stack.enter_context(replica)
            await replica.listening()

    async def restart_redis(self) -> None:
        """A crash: it comes back empty."""
        killed = time.perf_counter()
        self._redis.kill()
        await asyncio.sleep(REDIS_DOWN)
        self._redis = self._start_redis()
        await self._redis.listening()
        self.outage = (killed, time.perf_counter())

    async def gauges(self) -> dict[tuple[str, str], float]:
        """What must level off, by owner and measure."""
        gauges = {(name, "memory, MB"): replica.memory() / MB for name, replica in self.replicas.items()}
        gauges |= {(name, "sockets"): replica.sockets() for name, replica in self.replicas.items()}
        reader, writer = await asyncio.open_connection("127.0.0.1", self._redis_port)
        with closing(writer):
            writer.write(b"INFO memory\r\nDBSIZE\r\nQUIT\r\n")
            found = re.search(rb"used_memory:(\d+).*\n:(\d+)", await reader.read(), re.DOTALL)
        assert found
        return gauges | {("Redis", "size, MB"): int(found[1]) / MB, ("Redis", "keys"): int(found[2])}

    async def upstream_counts(self) -> dict[str, int]:
        async with Client(self._upstream.url) as client:
            return dict(orjson.loads((await client.send("/counts", b"")).body))

    def tracebacks(self) -> int:
        return sum(replica.log.read_bytes().count(b"Traceback (most") for replica in self.replicas.values())

    def _start_redis(self) -> Service:
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(self._redis_port), "--save", ""]
        return self._stack.enter_context(Service(command, self._redis_port, self._scratch / "redis"))
