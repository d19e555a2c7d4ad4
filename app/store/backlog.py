"""What this process holds because the shared store could not take it."""

import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

from app.store.base import Counter

_MOST_BYTES = 64 * 2**20
_ENTRY_OVERHEAD = 250
_PARCEL_BYTES = 256 * 2**10
_MOST_DELETIONS = 100_000
_MOST_COUNTERS = 100_000


class Change(NamedTuple):
    value: bytes | None
    """None for a deletion."""
    expires: float

    def live_value(self) -> bytes | None:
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

    def parcels(self) -> list[list[str]]:
        """The keys, in groups that one call can carry. Deletions come first, because they make room."""
        parcels = [[key] for key in self._deletions]
        filling: dict[int, tuple[list[str], int]] = {}  # By the second in which they expire, with their size.
        for key, change in self._writes.items():
            size = _size(key, change.value or b"")
            parcel, filled = filling.get(int(change.expires), ([], 0))
            if not parcel or filled + size > _PARCEL_BYTES or change.live_value() is None:
                parcels.append(parcel := [])
                filled = 0
            parcel.append(key)
            filling[int(change.expires)] = parcel, filled + size
        return parcels

    def get(self, key: str) -> Change | None:
        return self._writes.get(key) or self._deletions.get(key)

    def put(self, key: str, value: bytes, seconds: float) -> None:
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
        self.forget(key)
        self._deletions[key] = Change(None, 0)
        if len(self._deletions) > _MOST_DELETIONS:
            self._deletions.popitem(last=False)
            self.lost += 1

    def forget(self, key: str) -> None:
        self._deletions.pop(key, None)
        if change := self._writes.pop(key, None):
            self._bytes -= _size(key, change.value or b"")


def _size(key: str, value: bytes) -> int:
    return len(key) + len(value) + _ENTRY_OVERHEAD


@dataclass
class PendingCounter:
    expires: float
    shared: int = 0
    """The total that the shared store last reported."""
    unsent: int = 0

    def counter(self) -> Counter:
        return Counter(self.shared + self.unsent, max(self.expires - time.time(), 0))


class Tallies:
    """Each counter as it was last seen, so that neither a fault nor its end hands a client a fresh allowance."""

    def __init__(self) -> None:
        self._tallies: OrderedDict[str, PendingCounter] = OrderedDict()

    def live(self, key: str) -> PendingCounter | None:
        tally = self._tallies.get(key)
        return tally if tally and tally.expires > time.time() else None

    def unsent(self) -> dict[str, PendingCounter]:
        return {key: tally for key, tally in self._tallies.items() if tally.unsent and self.live(key)}

    def note(self, key: str, reported: Counter) -> Counter:
        """Takes in what the shared store reports, and returns it with what the store has yet to be told."""
        tally = self.live(key) or self._start(key, reported.resets_in)
        tally.shared = reported.total
        if tally.unsent:
            return tally.counter()
        tally.expires = time.time() + reported.resets_in
        return reported

    def add(self, key: str, amount: int, seconds: float) -> Counter:
        tally = self.live(key) or self._start(key, seconds)
        tally.unsent += amount
        return tally.counter()

    def _start(self, key: str, seconds: float) -> PendingCounter:
        tally = self._tallies[key] = PendingCounter(time.time() + seconds)
        self._tallies.move_to_end(key)
        if len(self._tallies) > _MOST_COUNTERS:
            self._tallies.popitem(last=False)
        return tally
