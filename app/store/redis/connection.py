"""Carries commands to Redis in bounded time, and follows it through failovers. It knows nothing of what is stored."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from redis import exceptions

from app.config.store import parse_redis_url
from app.store.base import StoreError, WriteRefused
from app.store.redis.topology import Client, Topology
from app.store.waiting import ConcurrencyLimit

T = TypeVar("T")
Command = Callable[[Client], Awaitable[T]]
_NOT_SERVING = (exceptions.ClusterError, exceptions.AskError, exceptions.TryAgainError)
_WATCH_SECONDS = 1.0
_CLOSING_SECONDS = 1.0


@dataclass
class _Lease:
    """A client, which stays open after it is replaced until its last command ends."""

    client: Client
    users: int = 0


class RedisConnection:
    """Runs commands on the current Redis client, and replaces that client when it fails.

    A command may run twice: once more, on a new client, if the server has gone or is no longer the primary.
    """

    def __init__(self, url: str) -> None:
        address = parse_redis_url(url)
        self._topology = Topology(address)
        self._turns = ConcurrencyLimit("Redis", address.connections, address.timeout)
        self._has_sentinels = bool(address.service)
        self._lease: _Lease | None = None
        self._connecting = asyncio.Lock()
        self._watcher: asyncio.Task[None] | None = None
        self._closing: set[asyncio.Task[None]] = set()

    async def read(self, command: Command[T]) -> T:
        """Runs a command that only reads, and returns its result. Any failure is a StoreError."""
        return await self._take_turn(command, StoreError, 0)

    async def write(self, command: Command[T], size: int = 0) -> T:
        """Runs a command that may write, and returns its result.

        Raises WriteRefused if Redis answers with an error. A large `size`, in bytes, is given more time.
        """
        return await self._take_turn(command, WriteRefused, size)

    async def close(self) -> None:
        if self._watcher:
            self._watcher.cancel()
            await asyncio.wait([self._watcher])
        self._replace(self._lease)
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSING_SECONDS):
                await asyncio.gather(self._topology.close(), *self._closing)

    async def _take_turn(self, command: Command[T], refusal: type[StoreError], size: int) -> T:
        """Runs a command within the limits on connections and time. `refusal` is raised if Redis says no."""
        lease = self._lease
        try:
            return await self._turns.take(lambda: self._run(command, refusal), size)
        except StoreError as error:
            # A server that has gone silent may have been replaced too.
            if not isinstance(error, WriteRefused):
                self._replace(lease)
            raise

    async def _run(self, command: Command[T], refusal: type[StoreError]) -> T:
        """Runs a command, and once more if the server may have moved.

        It catches everything, because redis-py meets a reply that it does not expect with any kind of error.
        """
        try:
            try:
                return await self._attempt(command)
            except Exception as error:
                if not _may_have_moved(error):
                    raise
            return await self._attempt(command)
        except Exception as error:
            kind = refusal if _is_refusal(error) else StoreError
            raise kind(f"Redis: {str(error) or type(error).__name__}") from None

    async def _attempt(self, command: Command[T]) -> T:
        """Runs a command once, and keeps its client open meanwhile."""
        lease = self._lease or await self._connect()
        lease.users += 1
        try:
            return await command(lease.client)
        except Exception as error:
            if _may_have_moved(error):
                self._replace(lease)
            raise
        finally:
            lease.users -= 1
            self._close_if_done(lease)

    async def _connect(self) -> _Lease:
        async with self._connecting:
            if not self._lease:
                self._lease = _Lease(await self._topology.connect())
            if self._has_sentinels and not self._watcher:
                self._watcher = asyncio.create_task(self._watch_sentinels())
            return self._lease

    async def _watch_sentinels(self) -> None:
        """Replaces the client as soon as the sentinels name another primary.

        After a planned failover, the old primary goes on accepting writes for some seconds, and then loses them.
        """
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if await self._topology.primary_has_moved():
                self._replace(self._lease)

    def _replace(self, lease: _Lease | None) -> None:
        """Retires a client if it is still the current one, so that the next command connects afresh."""
        if lease and lease is self._lease:
            self._lease = None
            self._close_if_done(lease)

    def _close_if_done(self, lease: _Lease) -> None:
        if lease is not self._lease and not lease.users:
            task = asyncio.create_task(_close(lease.client))
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)


async def replies(pipeline: Any) -> list[Any]:
    """Runs a pipeline, and returns its replies or raises the first error among them.

    redis-py's own error would quote the values, and so put a conversation in the log.
    """
    results: list[Any] = await pipeline.execute(raise_on_error=False)
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


def _is_refusal(error: BaseException) -> bool:
    """Tells whether a server that is serving said no: OOM, READONLY, MISCONF, NOREPLICAS, NOPERM and their like."""
    return isinstance(error, exceptions.ResponseError) and not isinstance(error, _NOT_SERVING)


def _may_have_moved(error: BaseException) -> bool:
    """Tells whether a new connection might help: the server has gone, or has become a replica."""
    return isinstance(error, exceptions.ReadOnlyError) or not _is_refusal(error)


async def _close(client: Client) -> None:
    with suppress(Exception):
        async with asyncio.timeout(_CLOSING_SECONDS):
            await client.aclose()
