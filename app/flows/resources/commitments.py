"""Carries work through to its end, even if the request that began it is cancelled."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")
_SECONDS_AFTER_LEAVING = 600
_SECONDS_AT_SHUTDOWN = 10
_SECONDS_TO_RECORD = 1


class Commitments:
    """Runs the steps that make something at Google and record it, which a client's leaving must not separate.

    The request waits for its work even after it is cancelled. So it stays within `server.max_in_flight`, keeps its
    reservation, and is recorded with its whole cost.
    """

    def __init__(self) -> None:
        self._running: dict[asyncio.Task[Any], asyncio.Task[Any] | None] = {}
        """Each piece of work, with the request that waits for it."""

    async def carry_out(self, work: Coroutine[Any, Any, T]) -> T:
        """Returns the result of `work`. A cancellation is put off until the work has ended."""
        task = asyncio.create_task(work)
        self._running[task] = asyncio.current_task()
        task.add_done_callback(self._ended)
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            await _wait_then_cancel({task}, _SECONDS_AFTER_LEAVING)
            raise
        return task.result()

    async def close(self) -> None:
        """Gives the work that is still running a last few seconds. Call it while upstreams and the store are open."""
        if not self._running:
            return
        requests = set(filter(None, self._running.values()))
        await _wait_then_cancel(set(self._running), _SECONDS_AT_SHUTDOWN)
        await asyncio.wait(requests, timeout=_SECONDS_TO_RECORD)

    def _ended(self, task: asyncio.Task[Any]) -> None:
        del self._running[task]
        if not task.cancelled():
            task.exception()  # A client that has left cannot be told, and asyncio would otherwise log the error.


async def _wait_then_cancel(tasks: set[asyncio.Task[Any]], seconds: float) -> None:
    _, late = await asyncio.wait(tasks, timeout=seconds)
    for task in late:
        task.cancel()
    if late:
        await asyncio.wait(late)
