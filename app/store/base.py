"""The interface that the memory, SQLite and Redis stores share, and their errors."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from app.store.history import HistoryStore
from app.store.records import Records

FORMAT_VERSION = 1
"""Covers the table, the key names and the JSON in the values. Raising it needs a migration."""


class StoreError(Exception):
    """The store did not do what was asked. Unless this is a WriteRefused, it is down."""


class WriteRefused(StoreError):
    """The store can still be read, but it is full, read-only or locked."""


class Counter(NamedTuple):
    """A counter's value, and the seconds until it expires and starts again from 0."""

    total: int
    resets_in: float


class Store(Protocol):
    """A key-value store whose entries all expire. Every failure is a StoreError."""

    @property
    def records(self) -> Records:
        """The same store's permanent tables."""

    @property
    def history(self) -> HistoryStore:
        """The same store's history of requests."""

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """Returns each key's value in order, with None for one that is missing or has expired."""

    async def put(self, entries: Mapping[str, bytes], seconds: float) -> None:
        """Writes entries that expire after `seconds`."""

    async def delete(self, key: str) -> None:
        """Removes an entry, if it exists."""

    async def add(self, key: str, amount: int, seconds: float) -> Counter:
        """Atomically adds to a counter, which lives for `seconds` from its first use.

        Adding 0 to a live counter only reads it.
        """

    async def close(self) -> None:
        """Releases the store's connections or memory."""
