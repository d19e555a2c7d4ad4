"""A store in Redis, shared by machines. Its size is bounded by the server's own `maxmemory`."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from redis import RedisError
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError

from app.store.base import FORMAT_VERSION, Counter, StoreError

_PREFIX = f"gemini-gateway:{FORMAT_VERSION}:"
_TIMEOUT_SECONDS = 1.5
_CONNECTIONS = 32


class RedisStore:
    def __init__(self, url: str) -> None:
        # One immediate retry replaces a pooled connection that a restart has closed.
        retry = Retry(NoBackoff(), 1, (RedisConnectionError,))
        pool = BlockingConnectionPool.from_url(url, max_connections=_CONNECTIONS, retry=retry)
        self._redis = Redis.from_pool(pool)
        self._turns = asyncio.Semaphore(_CONNECTIONS)
        self._failures = 0

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        return list(await self._run(lambda: self._redis.mget([_PREFIX + key for key in keys])))

    async def put(self, entries: Mapping[str, bytes], seconds: float) -> None:
        batch = self._redis.pipeline(transaction=False)
        for key, value in entries.items():
            batch.set(_PREFIX + key, value, px=_milliseconds(seconds))
        await self._run(batch.execute)

    async def delete(self, key: str) -> None:
        await self._run(lambda: self._redis.delete(_PREFIX + key))

    async def add(self, key: str, amount: int, seconds: float) -> Counter:
        batch = self._redis.pipeline(transaction=True)
        batch.set(_PREFIX + key, 0, px=_milliseconds(seconds), nx=True)
        batch.incrby(_PREFIX + key, amount)
        batch.pttl(_PREFIX + key)
        _, total, left = await self._run(batch.execute)
        return Counter(total, max(left, 0) / 1000)

    async def close(self) -> None:
        await self._redis.aclose()

    async def _run(self, command: Callable[[], Awaitable[Any]]) -> Any:
        """The wait for a turn is not timed, because a burst is no outage. What queued behind a failure fails too."""
        failures_when_queued = self._failures
        async with self._turns:
            if self._failures != failures_when_queued:
                raise StoreError("Redis: the command before this failed")
            try:
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    return await command()
            except (RedisError, OSError) as error:
                self._failures += 1
                raise StoreError(f"Redis: {str(error) or type(error).__name__}") from None


def _milliseconds(seconds: float) -> int:
    return max(math.ceil(seconds * 1000), 1)
