"""A Redis primary, its replica, and the sentinel that promotes the one when the other is killed."""

import asyncio
import shutil
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from redis.asyncio import Redis
from redis.exceptions import ConnectionError as RedisConnectionError

from benchmarks.harness.process import MB, Service, free_port

# The history and the records are meant to outlast the retention. They count in the size.
_COUNT_ENTRIES = """
return redis.call('dbsize') - #redis.call('keys', '*:history:*') - #redis.call('keys', '*{records}*')"""
_WAIT_SECONDS = 60


class WatchedRedis:
    def __init__(self, scratch: Path, stack: AsyncExitStack) -> None:
        if not shutil.which("redis-server"):
            raise SystemExit("The soak needs redis-server.")
        self._scratch, self._stack = scratch, stack
        self.outage = (0.0, 0.0)

    async def start(self) -> str:
        """Returns the gateway's `store`."""
        data = ['save ""', "repl-diskless-sync-delay 0"]
        self._primary = await self._serve("primary", data)
        self._heir = await self._serve("replica", [*data, f"replicaof 127.0.0.1 {self._primary.port}"])
        await self._until("the replica to connect", lambda: self._heir_says("master_link_status", "up"))
        watch = [
            f"sentinel monitor main 127.0.0.1 {self._primary.port} 1",
            "sentinel down-after-milliseconds main 2000",
        ]
        sentinel = await self._serve("sentinel", watch, "--sentinel")
        await self._until("the sentinel to find it", lambda: _tell(sentinel, "SENTINEL", "REPLICAS", "main"))
        return f"redis+sentinel://127.0.0.1:{sentinel.port}/main/0"

    async def fail_over(self) -> None:
        killed = time.perf_counter()
        self._primary.kill()
        await self._until("the promotion", lambda: self._heir_says("role", "master"))
        self.outage = (killed, time.perf_counter())

    async def gauges(self) -> dict[tuple[str, str], float]:
        """Of the server that is there from start to end."""
        while True:
            try:
                size, keys = await _tell(self._heir, "INFO"), await _tell(self._heir, "EVAL", _COUNT_ENTRIES, "0")
            except RedisConnectionError:  # its promotion closes every client
                await self._heir.listening()
            else:
                return {("Redis", "size, MB"): size["used_memory"] / MB, ("Redis", "keys"): keys}

    async def _serve(self, name: str, settings: list[str], *flags: str) -> Service:
        home, port = self._scratch / f"redis-{name}", free_port()
        home.mkdir()
        (home / "redis.conf").write_text("\n".join(["bind 127.0.0.1", f"port {port}", *settings]))
        server = self._stack.enter_context(Service(["redis-server", "redis.conf", *flags], port, home))
        await server.listening()
        return server

    async def _heir_says(self, name: str, value: str) -> bool:
        try:
            return bool((await _tell(self._heir, "INFO")).get(name) == value)
        except RedisConnectionError:
            return False

    async def _until(self, what: str, condition: Callable[[], Awaitable[object]]) -> None:
        deadline = time.perf_counter() + _WAIT_SECONDS
        while not await condition():
            if time.perf_counter() > deadline:
                raise SystemExit(f"Gave up waiting for {what}. The logs are in {self._scratch}.")
            await asyncio.sleep(0.1)


async def _tell(server: Service, *words: str) -> Any:
    async with Redis(host="127.0.0.1", port=server.port) as client:
        return await client.execute_command(*words)  # type: ignore[no-untyped-call]
