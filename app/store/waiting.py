"""Bounded waits that do not blame the other side for this process's own pauses."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from app.store.base import StoreError, WriteRefused

T = TypeVar("T")
_TICK_SECONDS = 0.1
_LATE_SECONDS = 0.05
# More than nothing, so that the wait ends even on a loop that is always late.
_LATE_TICK_SECONDS = 0.02
_QUEUE_SECONDS = 10
_SLOWEST_BYTES_A_SECOND = 5 * 2**20


@asynccontextmanager
async def timeout_excluding_pauses(seconds: float) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, but leaves out the time in which the process was stopped, starved or blocked."""
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def tick(left: float, due: float) -> None:
        nonlocal timer
        now = loop.time()
        left -= _LATE_TICK_SECONDS if now - due > _LATE_SECONDS else _TICK_SECONDS
        if left > 0:
            timer = loop.call_later(_TICK_SECONDS, tick, left, now + _TICK_SECONDS)
        else:
            timeout.reschedule(now)

    async with asyncio.timeout(None) as timeout:
        timer = loop.call_later(_TICK_SECONDS, tick, seconds, loop.time() + _TICK_SECONDS)
        try:
            yield
        finally:
            timer.cancel()


class ConcurrencyLimit:
    """Lets a few operations at a store at once, each for a limited time."""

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
        """This wait is timed apart from the work, and generously, because a burst is no outage."""
        if not self._free.locked():
            await self._free.acquire()
            return
        try:
            async with timeout_excluding_pauses(_QUEUE_SECONDS):
                await self._free.acquire()
        except TimeoutError:
            raise StoreError(f"{self._name}: no turn came in {_QUEUE_SECONDS} seconds") from None
