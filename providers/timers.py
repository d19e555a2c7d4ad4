"""Timers for what rarely times out. Each of the event loop's own costs about 2% of a small request."""

import asyncio
from collections.abc import Callable
from contextvars import Context
from functools import lru_cache
from types import TracebackType

Callback = Callable[[], object]


class Timers:
    """Timers of one length. They fall due in the order that they started, so only the oldest needs the loop's."""

    def __init__(self, loop: asyncio.AbstractEventLoop, seconds: float) -> None:
        self._loop = loop
        self._seconds = seconds
        self._due: dict[Callback, float] = {}
        self._alarm: asyncio.TimerHandle | None = None

    def start(self, callback: Callback) -> None:
        """A callback has one timer at a time. It runs in no request's context."""
        due = self._due[callback] = self._loop.time() + self._seconds
        if self._alarm is None:
            self._set_alarm(due)

    def cancel(self, callback: Callback) -> None:
        self._due.pop(callback, None)
        if self._alarm and not self._due:
            self._alarm.cancel()
            self._alarm = None

    def _set_alarm(self, due: float) -> None:
        self._alarm = self._loop.call_at(due, self._ring, due, context=Context())

    def _ring(self, set_for: float) -> None:
        self._alarm = None
        # The loop may ring a little early.
        now = max(self._loop.time(), set_for)
        ripe = []
        for callback, due in self._due.items():
            if due > now:
                self._set_alarm(due)
                break
            ripe.append(callback)
        for callback in ripe:
            if self._due.pop(callback, None) is not None:
                callback()


# One that is pushed out still rings for the timers that it has.
_shared_timers = lru_cache(maxsize=64)(Timers)


def timers_of(seconds: float) -> Timers:
    return _shared_timers(asyncio.get_running_loop(), seconds)


class TimeLimit:
    """Like `asyncio.timeout`, in a plain `with`."""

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
