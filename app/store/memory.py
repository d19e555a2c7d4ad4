"""A store in this process's memory."""

import time
from collections import OrderedDict
from collections.abc import Mapping, Sequence

from app.store.base import Counter
from app.store.records.memory import MemoryRecords
from app.store.sqlite.databases import MemoryDatabase
from app.store.sqlite.history import SCHEMA as HISTORY_SCHEMA
from app.store.sqlite.history import SqliteHistory

_ENTRY_OVERHEAD = 250


class MemoryStore:
    """A store for one process. Past `max_bytes`, it evicts the least recently used entries.

    Records and the history count towards that size. Records never take more than half of it from the others.
    """

    def __init__(self, max_bytes: int) -> None:
        self.records = MemoryRecords()
        self._database = MemoryDatabase(HISTORY_SCHEMA)
        self.history = SqliteHistory(self._database, self._database.read)
        self._entries: OrderedDict[str, tuple[bytes, float]] = OrderedDict()
        self._max_bytes = self._room = max_bytes

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        if not self._entries:
            return [None] * len(keys)
        now = time.time()
        entries = [self.live_entry(key, now) for key in keys]
        return [entry[0] if entry else None for entry in entries]

    async def put(self, entries: Mapping[str, bytes], seconds: float) -> None:
        for key, value in entries.items():
            self._set(key, value, time.time() + seconds)

    async def delete(self, key: str) -> None:
        self._remove(key)

    async def add(self, key: str, amount: int, seconds: float) -> Counter:
        now = time.time()
        value, expires = self.live_entry(key, now) or (b"0", now + seconds)
        self._set(key, b"%d" % (int(value) + amount), expires)
        return Counter(int(value) + amount, expires - now)

    async def close(self) -> None:
        self._entries.clear()
        await self._database.close()

    def live_entry(self, key: str, now: float) -> tuple[bytes, float] | None:
        """Returns a key's value and time of expiry, and marks it as used. None if it is missing or has expired."""
        entry = self._entries.get(key)
        if entry is None or entry[1] <= now:
            return None
        self._entries.move_to_end(key)
        return entry

    def _set(self, key: str, value: bytes, expires: float) -> None:
        """Writes an entry, then evicts from the old end whatever has expired or does not fit."""
        self._remove(key)
        if len(value) + _ENTRY_OVERHEAD > self._max_bytes:
            return  # It would push out everything else, and then itself.
        # orjson returns its whole working buffer, which can be many times the size of the value.
        self._entries[key] = (bytes(memoryview(value)), expires)
        self._room -= len(value) + _ENTRY_OVERHEAD
        now = time.time()
        for_others = min(self.records.size, self._max_bytes // 2) + self._database.size
        while self._entries:
            oldest, (_, oldest_expires) = next(iter(self._entries.items()))
            if oldest == key or (self._room >= for_others and oldest_expires > now):
                break
            self._remove(oldest)

    def _remove(self, key: str) -> None:
        if key in self._entries:
            value, _ = self._entries.pop(key)
            self._room += len(value) + _ENTRY_OVERHEAD
