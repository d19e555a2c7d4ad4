"""Which targets keep failing, so that their fallbacks can go first, and which providers could serve now."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from app.registry import Target
from converters.errors import GatewayError, Timeout
from providers.scheduling import timeout_excluding_pauses

READINESS_SECONDS = 2
_FRESH_SECONDS = 2
_FAILURES_BEFORE_SKIP = 3
_SKIP_SECONDS = 30
_MOST_TRACKED = 1024


class TargetHealth:
    """Counts each target's failures in a row."""

    def __init__(self) -> None:
        self._failures: dict[tuple[str, str], tuple[int, float]] = {}

    def ordered(self, targets: list[Target]) -> list[Target]:
        """Returns the targets with the failing ones last, where they are still tried if nothing else can serve."""
        return sorted(targets, key=self._is_failing) if self._failures else targets

    def succeeded(self, target: Target) -> None:
        self._failures.pop((target.provider, target.model), None)

    def failed(self, target: Target) -> None:
        count, _ = self._failures.pop((target.provider, target.model), (0, 0.0))
        self._failures[target.provider, target.model] = (count + 1, time.monotonic())
        if len(self._failures) > _MOST_TRACKED:
            del self._failures[next(iter(self._failures))]

    def _is_failing(self, target: Target) -> bool:
        count, last = self._failures.get((target.provider, target.model), (0, 0.0))
        return count >= _FAILURES_BEFORE_SKIP and time.monotonic() - last < _SKIP_SECONDS


class ProviderCheck:
    """Says in bounded time whether a provider could serve. Callers share one question in flight."""

    def __init__(self, ask: Callable[[], Awaitable[None]]) -> None:
        self._ask = ask
        self._state = Timeout.code
        self._is_slow = False
        self._expires = 0.0
        self._task: asyncio.Task[None] | None = None

    async def state(self) -> str:
        """Returns `ok` or an error's code. A provider known to be slow is not waited for: its last answer stands."""
        if not self._task or (self._task.done() and time.monotonic() >= self._expires):
            self._task = asyncio.create_task(self._refresh())
        if not self._is_slow:
            try:
                async with timeout_excluding_pauses(READINESS_SECONDS):
                    await asyncio.shield(self._task)
            except TimeoutError:
                self._is_slow = True
                self._state = Timeout.code
        return self._state

    async def _refresh(self) -> None:
        started = time.monotonic()
        try:
            await self._ask()
            self._state = "ok"
        except GatewayError as error:
            self._state = error.code
        self._is_slow = time.monotonic() - started > READINESS_SECONDS
        self._expires = time.monotonic() + _FRESH_SECONDS
