"""Bounds how many operations wait on a store, and for how long."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from app.store.base import StoreError, WriteRefused
from providers.scheduling import timeout_excluding_pauses

T = TypeVar("T")
_QUEUE_SECONDS = 10
_SLOWEST_BYTES_A_SECOND = 5 * 2**20


class ConcurrencyLimit:
    """Runs at most `at_once` store operations at a time, each for a limited time."""

    def __init__(self, name: str, at_once: int, seconds: float) -> None:
        self._name = name
        self._free = asyncio.Semaphore(at_once)
        self._seconds = seconds
        self._outages = 0

    async def take(self, work: Callable[[], Awaitable[T]], size: int = 0) -> T:
        """Runs work that sends `size` bytes. What queued behind an outage fails with it, instead of waiting anew."""
        outages_when_queued = self._outages
        await self._queue()
        seconds = self._seconds + size / _SLOWEST_BYTES_A_SECOND
        try:
            if self._outages != outages_when_queued:
                raise StoreError(f"{self._name}: the work before this failed")
            try:
                async with timeout_excluding_pauses(seconds):
                    return await work()
            except TimeoutError:
                raise StoreError(f"{self._name}: no answer in {seconds:.1f} seconds") from None
        except StoreError as error:
            if self._outages == outages_when_queued and not isinstance(error, WriteRefused):
                self._outages += 1
            raise
        finally:
            self._free.release()

    async def _queue(self) -> None:
        """Waits for a free place. This has its own, generous time limit, because a burst is no outage."""
        if not self._free.locked():
            await self._free.acquire()
            return
        try:
            async with timeout_excluding_pauses(_QUEUE_SECONDS):
                await self._free.acquire()
        except TimeoutError:
            raise StoreError(f"{self._name}: no turn came in {_QUEUE_SECONDS} seconds") from None
