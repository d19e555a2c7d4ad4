"""Two more ways to reach SQLite, which the history needs: a database in memory, and a second connection to a file."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

from app.store.base import StoreError
from app.store.sqlite.connection import SqliteConnection, Work
from app.store.sqlite.file import used_bytes

T = TypeVar("T")


class MemoryDatabase:
    """An SQLite database in this process's memory, with a thread of its own. Both are made on first use."""

    def __init__(self, schema: str) -> None:
        self.size = 0
        """The bytes that its rows take."""
        self._schema = schema
        self._empty_size = 0
        self._thread = ThreadPoolExecutor(1, "store")

    async def read(self, work: Work[T]) -> T:
        try:
            return await asyncio.wrap_future(self._thread.submit(lambda: work(self._db)))
        except sqlite3.Error as error:
            raise StoreError(f"SQLite: {error}") from None

    async def write(self, work: Work[T], size: int = 0) -> T:
        def write_and_measure(db: sqlite3.Connection) -> T:
            result = work(db)
            self.size = used_bytes(db) - self._empty_size
            return result

        return await self.read(write_and_measure)

    async def close(self) -> None:
        if "_db" in vars(self):
            await self.read(sqlite3.Connection.close)
            del self._db

    @cached_property
    def _db(self) -> sqlite3.Connection:
        db = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        db.executescript(self._schema)
        self._empty_size = used_bytes(db)
        return db


class SecondConnection:
    """A connection for long reads, which would hold up the store's own. It is opened on first use."""

    def __init__(self, path: Path, schema: str, busy_seconds: float) -> None:
        self._open = partial(SqliteConnection, path, schema, busy_seconds)
        self._opening = asyncio.Lock()
        self._connection: SqliteConnection | None = None

    async def read(self, work: Work[T]) -> T:
        async with self._opening:
            self._connection = self._connection or await asyncio.to_thread(self._open)
        return await self._connection.read(work)

    async def close(self) -> None:
        if self._connection:
            await self._connection.close()
