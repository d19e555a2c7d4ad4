"""Reads the history of version 0.1.0, which kept it in rings of numbered slots among the store's entries."""

import time

import orjson

from app.journal.lanes import lane_of
from app.journal.rows import row_of
from app.store.history import Row
from app.store.resilient import ResilientStore
from converters.jsonio import Json

_ENTRY_SLOTS = {"ok": 1000, "failed": 500}
_BODY_SLOTS = 100
_BODIES_AT_ONCE = 10
_FRESH_SECONDS = 10


class Rings:
    """What is left in the rings. It expires within a day. Once they are seen empty, they are not read again."""

    def __init__(self, store: ResilientStore) -> None:
        self._store = store
        self._rows: list[tuple[str, Row]] | None = None
        self._read_at = 0.0

    async def rows(self) -> list[tuple[str, Row]]:
        """Returns each entry's lane and row. They are read afresh, since older replicas may still be writing."""
        if self._rows is None or (self._rows and time.monotonic() > self._read_at + _FRESH_SECONDS):
            slots = [f"journal:{ring}:{slot}" for ring, size in _ENTRY_SLOTS.items() for slot in range(size)]
            entries = await self._items(slots)
            if self._store.state == "down":
                return self._rows or []
            self._rows = [(lane_of(entry), row_of(entry)) for entry in entries]
            self._read_at = time.monotonic()
        return self._rows

    async def bodies(self, request_id: str) -> Json | None:
        """Returns the captured bodies of one of the requests in `rows`."""
        if not any(row.id == request_id for _, row in self._rows or ()):
            return None
        for first in range(0, _BODY_SLOTS, _BODIES_AT_ONCE):
            for item in await self._items([f"journal:bodies:{slot}" for slot in range(first, first + _BODIES_AT_ONCE)]):
                if item["id"] == request_id:
                    return item
        return None

    async def _items(self, slots: list[str]) -> list[Json]:
        return [orjson.loads(value)[1] for value in await self._store.get(slots) if value]
