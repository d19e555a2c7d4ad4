"""The ways to share the event loop with other requests, and to limit how long something takes.

To let other requests run:

- `await asyncio.sleep(0)` between pieces of work that each take about a millisecond or more.
- `Pacer.give_way` in a loop over many small items, where yielding after each would cost more than the item.
- `let_others_go_first` before one long stretch that cannot be split, such as parsing a very large body.

To limit time:

- `asyncio.timeout`, unless one of the next two applies.
- `TimeLimit`, or `timers_of` for a callback, where every request sets a limit of the same length that rarely expires.
  They share the loop's timers, which saves about 5% of a small request's CPU time.
- `timeout_excluding_pauses` where expiry marks the other side as down, as with the store. A pause of this process
  must not pass for an outage.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from contextvars import Context
from functools import lru_cache
from types import TracebackType

Callback = Callable[[], object]

_TURN_SECONDS = 0.001
# One pass of the loop would not let a waiting chunk through, because that takes several.
_PAUSE_SECONDS = 0.003
_TICK_SECONDS = 0.1
_LATE_SECONDS = 0.05
# What a late tick counts for. It is more than nothing, so that the wait ends even on a loop that is always late.
_LATE_TICK_SECONDS = 0.02


class Pacer:
    """Yields to the event loop about once a millisecond, however often it is asked to."""

    def __init__(self) -> None:
        self._turn_ends = time.perf_counter() + _TURN_SECONDS

    async def give_way(self) -> None:
        """Lets other requests run, if this one has had its turn."""
        if time.perf_counter() >= self._turn_ends:
            await asyncio.sleep(0)
            self._turn_ends = time.perf_counter() + _TURN_SECONDS


async def let_others_go_first() -> None:
    """Pauses so that waiting streams can move. Callers resume one by one, so their long stretches never join up."""
    async with _queue_of(asyncio.get_running_loop()):
        await asyncio.sleep(_PAUSE_SECONDS)


@lru_cache(maxsize=1)
def _queue_of(loop: asyncio.AbstractEventLoop) -> asyncio.Lock:
    return asyncio.Lock()


class Timers:
    """Runs callbacks after one fixed delay. They expire in the order they began, so one loop timer serves all."""

    def __init__(self, loop: asyncio.AbstractEventLoop, seconds: float) -> None:
        self._loop = loop
        self._seconds = seconds
        self._due: dict[Callback, float] = {}
        self._loop_timer: asyncio.TimerHandle | None = None

    def start(self, callback: Callback) -> None:
        """Schedules a callback, which must not be scheduled already. It runs outside any request's context."""
        due = self._loop.time() + self._seconds
        self._due[callback] = due
        if self._loop_timer is None:
            self._wake_at(due)

    def cancel(self, callback: Callback) -> None:
        """Unschedules a callback, if it has not run yet."""
        self._due.pop(callback, None)
        if self._loop_timer and not self._due:
            self._loop_timer.cancel()
            self._loop_timer = None

    def _wake_at(self, due: float) -> None:
        self._loop_timer = self._loop.call_at(due, self._run_expired, due, context=Context())

    def _run_expired(self, set_for: float) -> None:
        self._loop_timer = None
        # The loop may call a little early.
        now = max(self._loop.time(), set_for)
        expired = []
        for callback, due in self._due.items():
            if due > now:
                self._wake_at(due)
                break
            expired.append(callback)
        for callback in expired:
            if self._due.pop(callback, None) is not None:
                callback()


# An entry that the cache evicts still runs the callbacks that it holds.
_shared_timers = lru_cache(maxsize=64)(Timers)


def timers_of(seconds: float) -> Timers:
    """Returns the running loop's shared timers for this delay."""
    return _shared_timers(asyncio.get_running_loop(), seconds)


class TimeLimit:
    """Cancels its `with` block after some seconds and raises `TimeoutError`, like `asyncio.timeout`."""

    __slots__ = ("_earlier_cancellations", "_has_expired", "_task", "_timers")

    def __init__(self, seconds: float) -> None:
        self._timers = timers_of(seconds)
        self._task: asyncio.Task[object] | None = None
        self._has_expired = False

    def __enter__(self) -> None:
        self._task = asyncio.current_task()
        self._earlier_cancellations = self._task.cancelling() if self._task else 0
        self._timers.start(self._expire)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._timers.cancel(self._expire)
        task = self._task
        # An error's traceback can hold this object, and the task holds the error.
        self._task = None
        if task and self._has_expired:
            is_only_cause = task.uncancel() <= self._earlier_cancellations
            if is_only_cause and kind is asyncio.CancelledError:
                raise TimeoutError from error

    def _expire(self) -> None:
        self._has_expired = True
        if self._task:
            self._task.cancel()


@asynccontextmanager
async def timeout_excluding_pauses(seconds: float) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, but leaves out the time in which the process was stopped, starved or blocked."""
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def tick(left: float, due: float) -> None:
        nonlocal timer
        now = loop.time()
        if now - due > _LATE_SECONDS:
            left -= _LATE_TICK_SECONDS
        else:
            left -= _TICK_SECONDS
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
