"""A store in Redis, shared by machines. Its size is bounded by the server's own `maxmemory`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from redis.asyncio import RedisCluster

from app.store.base import FORMAT_VERSION, Counter
from app.store.redis.connection import RedisConnection, replies
from app.store.redis.history import RedisHistory
from app.store.redis.records import RedisRecords
from app.store.redis.topology import Client

_PREFIX = f"gemini-gateway:{FORMAT_VERSION}:"
_NO_EXPIRY = -1


class RedisStore:
    """Implements `Store` on Redis. No command spans keys, so a cluster may spread them as it likes."""

    def __init__(self, url: str, max_bytes: int = 2**30) -> None:
        self.connection = RedisConnection(url)
        self.records = RedisRecords(self.connection)
        self.history = RedisHistory(self.connection, max_bytes)

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        names = [_PREFIX + key for key in keys]

        async def command(redis: Client) -> list[Any]:
            if isinstance(redis, RedisCluster):
                return list(await redis.mget_nonatomic(names))
            return list(await redis.mget(names))

        if not names:
            return []
        return await self.connection.read(command)

    async def put(self, entries: Mapping[str, bytes], seconds: float) -> None:
        async def command(redis: Client) -> None:
            batch = redis.pipeline(transaction=False)
            for key, value in entries.items():
                batch.set(_PREFIX + key, value, px=_milliseconds(seconds))
            await replies(batch)

        await self.connection.write(command, sum(map(len, entries.values())))

    async def delete(self, key: str) -> None:
        await self.connection.write(lambda redis: redis.delete(_PREFIX + key))

    async def add(self, key: str, amount: int, seconds: float) -> Counter:
        name = _PREFIX + key
        if not amount:
            live = await self.connection.read(lambda redis: _read_counter(redis, name))
            if live:
                return live
        return await self.connection.write(lambda redis: _add(redis, name, amount, _milliseconds(seconds)))

    async def close(self) -> None:
        await self.connection.close()


async def _read_counter(redis: Client, name: str) -> Counter | None:
    batch = redis.pipeline(transaction=False)
    batch.get(name)
    batch.pttl(name)
    total, left = await replies(batch)
    if not total or left <= 0:
        return None
    return Counter(int(total), left / 1000)


async def _add(redis: Client, name: str, amount: int, lifetime: int) -> Counter:
    """Adds to a counter, which lives for `lifetime` milliseconds if it is new.

    INCRBY is atomic by itself. A transaction could not follow a key that a cluster is moving.
    """
    batch = redis.pipeline(transaction=False)
    batch.set(name, 0, px=lifetime, nx=True)
    batch.incrby(name, amount)
    batch.pttl(name)
    _, total, left = await replies(batch)
    if left == _NO_EXPIRY:  # It expired between the first two commands.
        await redis.pexpire(name, lifetime)
        left = lifetime
    return Counter(total, max(left, 0) / 1000)


def _milliseconds(seconds: float) -> int:
    return max(math.ceil(seconds * 1000), 1)
