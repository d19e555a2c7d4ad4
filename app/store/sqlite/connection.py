"""Runs work on an SQLite file, off the event loop and in bounded time. It knows nothing of what is stored."""

import asyncio
import os
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from app.store.base import StoreError, WriteRefused
from app.store.sqlite import file
from app.store.waiting import ConcurrencyLimit

T = TypeVar("T")
Work = Callable[[sqlite3.Connection], T]
_OPENING_SECONDS = 15
# Reads share the thread, so a lock that has already outlasted one wait is not waited for again.
_RETRY_BUSY_SECONDS = 0.05
_QUEUED = 32
_TIMEOUT_SECONDS = 10
_MOST_WAL_BYTES = 256 * 2**20


class SqliteConnection:
    """A connection to an SQLite file, which falls back to reading alone while the file cannot be written.

    All work happens on one thread, because even a read can wait for the disk or for another worker. `schema` is a
    script of `CREATE ... IF NOT EXISTS` statements.
    """

    def __init__(self, path: Path, schema: str, busy_seconds: float) -> None:
        self._path = Path(os.path.realpath(path))
        self._schema = schema
        self._busy_seconds = busy_seconds
        self._db: sqlite3.Connection | None = None
        self._is_writable = False
        self._is_refusing = False
        self._refusals = 0
        try:
            self._open_at_start()
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"{path}: {_reason(error)}") from None
        self._thread = ThreadPoolExecutor(1, "store")
        self._turns = ConcurrencyLimit("SQLite", _QUEUED, _TIMEOUT_SECONDS)
        self._abandoned: Future[Any] | None = None

    async def read(self, work: Work[T]) -> T:
        """Runs `work`, which only reads, and returns its result. Any failure of the file is a StoreError."""
        return await self._turns.take(lambda: self._on_thread(lambda: self._read(work)))

    async def write(self, work: Work[T], size: int = 0) -> T:
        """Runs `work`, which may write, and returns its result.

        Raises WriteRefused if the file is full, read-only or locked. A large `size`, in bytes, gets more time.
        """
        refusals = self._refusals
        return await self._turns.take(lambda: self._on_thread(lambda: self._write(work, refusals)), size)

    async def close(self) -> None:
        with suppress(StoreError):
            await self._turns.take(lambda: self._on_thread(self._close))
        self._thread.shutdown(wait=False)

    async def _on_thread(self, work: Callable[[], T]) -> T:
        """Runs `work` on the store's thread, once any work that its caller gave up on has ended."""
        if self._abandoned and not self._abandoned.done():
            # The thread's queue keeps even cancelled work, so nothing joins it while the disk may be hanging.
            with suppress(StoreError):
                await asyncio.wrap_future(self._abandoned)
        future = self._thread.submit(work)
        try:
            return await asyncio.wrap_future(future)
        finally:
            if future.running():
                self._abandoned = future

    def _open_at_start(self) -> None:
        """Opens the file for writing, or else for reading if the failure allows that."""
        try:
            self._open_for_writing(_OPENING_SECONDS)
        except (OSError, sqlite3.Error) as error:
            if not file.may_be_readable(self._path, error):
                raise
            self._readable()

    def _open_for_writing(self, busy_seconds: float) -> sqlite3.Connection:
        self._close()
        self._db = file.open_for_writing(self._path, self._schema, busy_seconds)
        self._is_writable = True
        self._wait_for_locks(self._busy_seconds)
        return self._db

    def _readable(self) -> sqlite3.Connection:
        """Returns the open connection, or else opens one for reading."""
        self._db = self._db or file.open_for_reading(self._path, self._schema, self._busy_seconds)
        return self._db

    def _read(self, work: Work[T]) -> T:
        try:
            return work(self._readable())
        except (OSError, sqlite3.Error) as error:
            self._close()
            raise StoreError(f"SQLite: {_reason(error)}") from None

    def _write(self, work: Work[T], refusals_when_queued: int) -> T:
        """Runs a write on the thread, and turns its failure into WriteRefused or StoreError.

        A write that queued behind a refusal fails with it, or each in turn would wait for the same lock.
        """
        if self._refusals != refusals_when_queued:
            raise WriteRefused("SQLite: the write before this was refused")
        try:
            db = self._db
            if not db or not self._is_writable:
                db = self._open_for_writing(_RETRY_BUSY_SECONDS)
            self._bound_wal(db)
            result = work(db)
        except (OSError, sqlite3.Error) as error:
            if isinstance(error, sqlite3.Error) and not file.refuses_writes(error):
                self._close()
                raise StoreError(f"SQLite: {error}") from None
            raise self._refusal(_reason(error)) from None
        if self._is_refusing:
            self._is_refusing = False
            self._wait_for_locks(self._busy_seconds)
        return result

    def _bound_wal(self, db: sqlite3.Connection) -> None:
        """Empties a write-ahead log that has grown too large, or refuses the write if it cannot.

        The log cannot be emptied while another program, such as a backup, keeps a transaction open.
        """
        if file.wal_bytes(self._path) > _MOST_WAL_BYTES:
            is_blocked = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
            if is_blocked:
                raise self._refusal("another program's open transaction keeps the write-ahead log from emptying")

    def _refusal(self, reason: str) -> WriteRefused:
        """Notes a refused write, shortens the wait for locks, and returns the error to raise."""
        self._refusals += 1
        self._is_refusing = True
        self._wait_for_locks(_RETRY_BUSY_SECONDS)
        return WriteRefused(f"SQLite: {reason}")

    def _wait_for_locks(self, seconds: float) -> None:
        """Sets how long later statements wait for another process's lock."""
        if self._db and self._is_writable:
            self._db.execute(f"PRAGMA busy_timeout = {round(seconds * 1000)}")

    def _close(self) -> None:
        if self._db:
            self._db.close()
        self._db = None
        self._is_writable = False


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """Runs a block as one transaction. It takes the write lock first, so that what is read stays true throughout."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        yield


def _reason(error: OSError | sqlite3.Error) -> str:
    if getattr(error, "sqlite_errorname", "") in ("SQLITE_IOERR_SHMSIZE", "SQLITE_IOERR_WRITE"):
        return f"{error}; the disk may be full"
    return getattr(error, "strerror", None) or str(error)
