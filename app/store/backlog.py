"""What this process holds because the shared store could not take it."""

import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

from app.store.base import Counter

_MOST_BYTES = 64 * 2**20
_ENTRY_OVERHEAD = 250
_GROUP_BYTES = 256 * 2**10
_MOST_DELETIONS = 100_000
_MOST_COUNTERS = 100_000


class Change(NamedTuple):
    """A write or a deletion that the shared store has yet to get."""

    value: bytes | None
    """None for a deletion."""
    expires: float

    def live_value(self) -> bytes | None:
        """Returns the value, or None if it is deleted or has expired."""
        return self.value if self.expires > time.time() else None


class Backlog:
    """The last unsent change to each key. Past its bounds it loses the oldest, and counts them."""

    def __init__(self) -> None:
        self.lost = 0
        self._writes: OrderedDict[str, Change] = OrderedDict()
        # Kept apart, so that no flood of writes brings back what a client has deleted.
        self._deletions: OrderedDict[str, Change] = OrderedDict()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._writes) + len(self._deletions)

    def key_groups(self) -> list[list[str]]:
        """Returns the keys, in groups that one call can carry. Deletions come first, because they make room."""
        groups = [[key] for key in self._deletions]
        # One call has one lifetime, so a group is being filled for each second in which writes expire.
        open_groups: dict[int, list[str]] = {}
        open_bytes: dict[int, int] = {}
        for key, change in self._writes.items():
            size = _size(key, change.value or b"")
            second = int(change.expires)
            if second not in open_groups or open_bytes[second] + size > _GROUP_BYTES or change.live_value() is None:
                open_groups[second] = []
                open_bytes[second] = 0
                groups.append(open_groups[second])
            open_groups[second].append(key)
            open_bytes[second] += size
        return groups

    def get(self, key: str) -> Change | None:
        return self._writes.get(key) or self._deletions.get(key)

    def put(self, key: str, value: bytes, seconds: float) -> None:
        """Holds a write, and drops the oldest writes if there is no room for it."""
        self.forget(key)
        if _size(key, value) > _MOST_BYTES:
            self.lost += 1
            return
        # orjson returns its whole working buffer, which can be many times the size of the value.
        self._writes[key] = Change(bytes(memoryview(value)), time.time() + seconds)
        self._bytes += _size(key, value)
        while self._bytes > _MOST_BYTES:
            self.forget(next(iter(self._writes)))
            self.lost += 1

    def delete(self, key: str) -> None:
        """Holds a deletion, to be sent to the store later."""
        self.forget(key)
        self._deletions[key] = Change(None, 0)
        if len(self._deletions) > _MOST_DELETIONS:
            self._deletions.popitem(last=False)
            self.lost += 1

    def forget(self, key: str) -> None:
        """Drops the change that is held for a key, because it was sent or superseded."""
        self._deletions.pop(key, None)
        change = self._writes.pop(key, None)
        if change:
            self._bytes -= _size(key, change.value or b"")


def _size(key: str, value: bytes) -> int:
    return len(key) + len(value) + _ENTRY_OVERHEAD


@dataclass
class PendingCounter:
    """This process's view of a counter: the shared total, and what has yet to be added to it."""

    expires: float
    shared: int = 0
    """The total that the shared store last reported."""
    unsent: int = 0

    def counter(self) -> Counter:
        """Returns the counter as it will stand once the unsent amount has arrived."""
        return Counter(self.shared + self.unsent, max(self.expires - time.time(), 0))


class PendingCounters:
    """Each counter as it was last seen, so that neither a fault nor its end hands a client a fresh allowance."""

    def __init__(self) -> None:
        self._counters: OrderedDict[str, PendingCounter] = OrderedDict()

    def live(self, key: str) -> PendingCounter | None:
        """Returns a key's counter, unless it is unknown or has expired."""
        pending = self._counters.get(key)
        if pending and pending.expires > time.time():
            return pending
        return None

    def unsent(self) -> dict[str, PendingCounter]:
        """Returns the live counters that hold an amount which the shared store lacks."""
        return {key: pending for key, pending in self._counters.items() if pending.unsent and self.live(key)}

    def note(self, key: str, reported: Counter) -> Counter:
        """Takes in what the shared store reports, and returns it with what the store has yet to be told."""
        pending = self.live(key) or self._start(key, reported.resets_in)
        pending.shared = reported.total
        if pending.unsent:
            return pending.counter()
        pending.expires = time.time() + reported.resets_in
        return reported

    def add(self, key: str, amount: int, seconds: float) -> Counter:
        """Counts an amount that the shared store could not take, and returns the new total."""
        pending = self.live(key) or self._start(key, seconds)
        pending.unsent += amount
        return pending.counter()

    def _start(self, key: str, seconds: float) -> PendingCounter:
        pending = self._counters[key] = PendingCounter(time.time() + seconds)
        self._counters.move_to_end(key)
        if len(self._counters) > _MOST_COUNTERS:
            self._counters.popitem(last=False)
        return pending
