"""Storage for the history: rows in lanes, which are searched by their tags and removed from the old end.

It knows nothing of requests. `app.journal` decides what a row holds, and how much room each lane gets.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

LAST_POSITION = 2**63 - 1


class Row(NamedTuple):
    """One stored item."""

    position: int
    """Its time, in nanoseconds since 1970. Rows are ordered by it."""
    id: str
    tags: str
    """What it is found by: tags with a newline before and after each. Many rows have the same."""
    value: bytes


@dataclass(frozen=True)
class Search:
    """Selects the rows of some lanes that have all the tags, from the position `start` up to but excluding `end`."""

    lanes: tuple[str, ...]
    tags: tuple[str, ...] = ()
    start: int = 0
    end: int = LAST_POSITION

    def matches_tags(self, tags: str) -> bool:
        return all(f"\n{tag}\n" in tags for tag in self.tags)

    def covers(self, position: int) -> bool:
        return self.start <= position < self.end


def count_by_tag(tag_sets: Iterable[str], prefix: str) -> Counter[str]:
    """Counts the sets that have a tag with this prefix, by the rest of that tag."""
    counts: Counter[str] = Counter()
    for tags in tag_sets:
        _, found, rest = tags.partition(f"\n{prefix}")
        if found:
            counts[rest.partition("\n")[0]] += 1
    return counts


class LaneState(NamedTuple):
    """What a lane holds."""

    size: int = 0
    """In bytes, indexes included."""
    oldest: int | None = None
    dropped_until: int = 0
    """The position of the newest row that was dropped before its time."""


class HistoryStore(Protocol):
    """Rows that every worker and replica adds to. Every failure is a StoreError."""

    async def append(self, lane: str, rows: Sequence[Row], seconds: float) -> None:
        """Adds rows that are wanted for `seconds`. After a failure, the same rows may be offered again."""

    async def get(self, lanes: Sequence[str], row_id: str) -> Row | None:
        """Returns the row with this id, perhaps without its tags. It is quickest if ids rise with time."""

    async def newest(self, search: Search, limit: int) -> list[Row]:
        """Returns up to `limit` matching rows, newest first."""

    async def count(self, search: Search, prefix: str) -> Counter[str]:
        """Counts the matching rows that have a tag with this prefix, by the rest of that tag."""

    async def states(self, lanes: Sequence[str]) -> list[LaneState]:
        """Returns each lane's state, in order."""

    async def trim(self, lane: str, start: int, max_bytes: int) -> int:
        """Removes the rows before `start`, and then the oldest until the lane fits. Returns its size."""

    async def note_dropped(self, lane: str, position: int) -> None:
        """Records that a row at this position was dropped before it could be added."""
