"""Keeps what upstreams issue with tool calls, texts and pictures, such as thought signatures, for each client."""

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
    """Saves and loads call records, so that a later turn can send back what its client left out.

    An agent sends its whole history on every turn, so recent records are also kept in this process.
    """

    def __init__(self, store: Store, seconds: float) -> None:
        self._store = store
        self._seconds = seconds
        self._cache = MemoryStore(_CACHE_BYTES)
        self._batch: dict[str, bytes] = {}
        self._batch_bytes = 0
        self._writer: asyncio.Task[None] | None = None

    async def save(self, scope: str, records: Mapping[str, CallRecord]) -> None:
        """Writes records to the store at once, under a caller's scope."""
        entries = {f"call:{scope}:{key}": dumps(record) for key, record in records.items()}
        await self._store.put(entries, self._seconds)
        await self._add_to_cache(entries)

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
        """Waits until the records given to `save_soon` have been written."""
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
        """Returns the records that exist for these keys. It asks the store only for those that this process lacks."""
        names = [f"call:{scope}:{key}" for key in keys]
        values = dict(zip(names, await self._cache.get(names), strict=True))
        if self._batch:
            values |= {name: self._batch[name] for name in names if name in self._batch}
        missing = [name for name, value in values.items() if value is None]
        if missing:
            found = {name: value for name, value in zip(missing, await self._store.get(missing), strict=True) if value}
            await self._add_to_cache(found)
            values.update(found)
        stored = zip(keys, map(values.get, names), strict=True)
        return {key: orjson.loads(value) for key, value in stored if value}

    async def _add_to_cache(self, entries: Mapping[str, bytes]) -> None:
        await self._cache.put(entries, min(self._seconds, _CACHE_SECONDS))
