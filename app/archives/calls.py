"""The records of what upstreams issued with calls, texts and pictures, scoped to the client."""

import asyncio
from collections.abc import Mapping

import orjson

from app.store.base import Store
from app.store.memory import MemoryStore
from converters.chat.signatures import CallRecord
from converters.jsonio import dumps

_CACHE_BYTES = 16 * 2**20
_CACHE_SECONDS = 3600
_BATCH_SECONDS = 0.2
_BATCH_BYTES = 4 * 2**20
_ENTRY_OVERHEAD = 250
_OPTIONAL_SECONDS = 86400


class CallArchive:
    """An agent sends its whole history on every turn, so recent records are also kept in this process."""

    def __init__(self, store: Store, seconds: float) -> None:
        self._store = store
        self._seconds = seconds
        self._cache = MemoryStore(_CACHE_BYTES)
        self._batch: dict[str, bytes] = {}
        self._batch_bytes = 0
        self._writer: asyncio.Task[None] | None = None

    async def save(self, scope: str, records: Mapping[str, CallRecord]) -> None:
        entries = {f"call:{scope}:{key}": dumps(record) for key, record in records.items()}
        await self._store.put(entries, self._seconds)
        await self._remember(entries)

    def save_soon(self, scope: str, key: str, record: CallRecord) -> None:
        """Saves a record that the next turn can do without: in a batch, for a day, and not at all under overload."""
        # orjson returns its whole working buffer, which can be many times the size of the value.
        value = bytes(memoryview(dumps(record)))
        if self._batch_bytes + len(value) + _ENTRY_OVERHEAD > _BATCH_BYTES:
            return
        self._batch[f"call:{scope}:{key}"] = value
        self._batch_bytes += len(value) + _ENTRY_OVERHEAD
        if self._writer is None:
            self._writer = asyncio.create_task(self._write_batches())

    async def flush(self) -> None:
        if self._writer:
            await self._writer

    async def _write_batches(self) -> None:
        while self._batch:
            await asyncio.sleep(_BATCH_SECONDS)
            written = dict(self._batch)
            await self._store.put(written, min(self._seconds, _OPTIONAL_SECONDS))
            # They stay readable here until the store has them.
            self._batch = {name: value for name, value in self._batch.items() if written.get(name) is not value}
            self._batch_bytes = sum(len(value) + _ENTRY_OVERHEAD for value in self._batch.values())
        self._writer = None

    async def load(self, scope: str, keys: list[str]) -> dict[str, CallRecord]:
        names = [f"call:{scope}:{key}" for key in keys]
        values = dict(zip(names, await self._cache.get(names), strict=True))
        if self._batch:
            values |= {name: self._batch[name] for name in names if name in self._batch}
        if missing := [name for name, value in values.items() if value is None]:
            found = {name: value for name, value in zip(missing, await self._store.get(missing), strict=True) if value}
            await self._remember(found)
            values.update(found)
        stored = zip(keys, map(values.get, names), strict=True)
        return {key: orjson.loads(value) for key, value in stored if value}

    async def _remember(self, entries: Mapping[str, bytes]) -> None:
        await self._cache.put(entries, min(self._seconds, _CACHE_SECONDS))
