"""Notices a target that keeps failing, so that its fallback can go first for a while."""

import time

from app.registry import Target

_FAILURES_BEFORE_SKIP = 3
_SKIP_SECONDS = 30
_MOST_TRACKED = 1024


class TargetHealth:
    def __init__(self) -> None:
        self._failures: dict[tuple[str, str], tuple[int, float]] = {}

    def ordered(self, targets: list[Target]) -> list[Target]:
        """Failing targets go last, so they are still tried when nothing else can serve."""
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
