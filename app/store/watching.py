"""Keeps a process's copy of some records in step with the store."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextvars import Context

_LEAST_SECONDS_BETWEEN_READS = 0.1
_STALE_AFTER_INTERVALS = 2


class Watcher:
    """Runs `read` again and again, from its first use. While the store fails, the last copy stays in force."""

    def __init__(self, read: Callable[[], Awaitable[None]], interval: float) -> None:
        self.is_failing = False
        self._read = read
        self._interval = interval
        self._read_at = -math.inf
        self._next_read: asyncio.Event | None = None
        self._is_wanted = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    def start(self) -> None:
        """Starts reading in the background, unless that has begun. The task inherits no request's context."""
        if self._task is None:
            self._task = asyncio.create_task(self._watch(), context=Context())

    async def recent(self) -> None:
        """Makes sure that the copy is recent. It waits only before the first read, and after the process was paused."""
        if time.monotonic() - self._read_at > self._interval * _STALE_AFTER_INTERVALS:
            await self.current()

    async def current(self) -> None:
        """Waits for a read that starts after this call, unless the store is failing. Callers share it."""
        self.start()
        if not self.is_failing:
            self._next_read = self._next_read or asyncio.Event()
            self._is_wanted.set()
            await self._next_read.wait()

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _watch(self) -> None:
        """Reads once each interval, and sooner when a caller is waiting."""
        loop = asyncio.get_running_loop()
        while True:
            await self._read_once()
            timer = loop.call_later(self._interval, self._is_wanted.set)
            await asyncio.sleep(_LEAST_SECONDS_BETWEEN_READS)
            await self._is_wanted.wait()
            timer.cancel()

    async def _read_once(self) -> None:
        """Runs `read`, notes whether it failed, and wakes the callers who were waiting for it."""
        waiting = self._next_read
        self._next_read = None
        self._is_wanted.clear()
        started = time.monotonic()
        try:
            await self._read()
        except Exception:  # Also a record that is damaged. If this task ended, requests would wait for ever.
            self.is_failing = True
        else:
            self.is_failing = False
            self._read_at = started
        finally:
            if waiting:
                waiting.set()
