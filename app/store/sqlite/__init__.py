"""A store in one SQLite file, which survives restarts and is shared by workers."""

import sqlite3
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import orjson

from app.store.base import Counter
from app.store.sqlite.connection import SqliteConnection, transaction
from app.store.sqlite.databases import SecondConnection
from app.store.sqlite.file import used_bytes
from app.store.sqlite.history import SCHEMA as HISTORY_SCHEMA
from app.store.sqlite.history import SqliteHistory
from app.store.sqlite.records import SCHEMA as RECORDS_SCHEMA
from app.store.sqlite.records import SqliteRecords
from app.telemetry.log import warn

_SCHEMA = """
    CREATE TABLE IF NOT EXISTS entries (key TEXT NOT NULL UNIQUE, expires REAL NOT NULL, value BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS by_expiry ON entries (expires);
"""
_GET = "SELECT key, value FROM entries WHERE key IN (SELECT value FROM json_each(?)) AND expires > ?"
_COUNTER = "SELECT value, expires FROM entries WHERE key = ? AND expires > ?"
_PUT = "REPLACE INTO entries VALUES (?, ?, ?)"
_EXPIRE = "DELETE FROM entries WHERE rowid IN (SELECT rowid FROM entries WHERE expires <= ? LIMIT 64)"
# Counters are integers. They are tiny, and evicting one would hand a client a fresh allowance.
_EVICT = "DELETE FROM entries WHERE rowid IN (SELECT rowid FROM entries WHERE typeof(value) = 'blob' LIMIT 16)"
# Each table and index takes a page even while it is empty, which would fill the smallest store.
_EMPTY_HISTORY_BYTES = 6 * 4096
# A row that does not fit in about a quarter of a page spills onto pages of its own.
_RECORD_BYTES = """
    SELECT total(size + 4096 * (size > 1000))
    FROM (SELECT length(kind) + length(name) + length(value) + 32 AS size FROM records)
"""
_RECORDS_MEASURED_SECONDS = 60
_BUSY_SECONDS = 2
_SWEEP_SECONDS = 5
_LONGEST_SWEEP_SECONDS = 0.25


class SqliteStore:
    """Implements `Store` on an SQLite file. Past `max_bytes`, it evicts the entries that were written first.

    Records and the history count towards that size. Records never take more than half of it from the others.
    """

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.connection = SqliteConnection(path, _SCHEMA + RECORDS_SCHEMA + HISTORY_SCHEMA, _BUSY_SECONDS)
        self.records = SqliteRecords(self.connection)
        self._searching = SecondConnection(path, HISTORY_SCHEMA, _BUSY_SECONDS)
        self.history = SqliteHistory(self.connection, self._searching.read, self._make_room)
        self._max_bytes = max_bytes
        self._unswept_bytes = 0
        self._next_sweep = 0.0
        self._record_bytes = 0
        self._next_measurement = 0.0

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        wanted = orjson.dumps(keys).decode()
        found = await self.connection.read(lambda db: dict(db.execute(_GET, (wanted, time.time()))))
        return [found.get(key) for key in keys]

    async def put(self, entries: Mapping[str, bytes], seconds: float) -> None:
        fitting = {key: value for key, value in entries.items() if len(value) <= self._max_bytes}
        if len(fitting) < len(entries):
            warn("An entry larger than retention.max_bytes was not stored, because it would push out all others.")
        size = sum(map(len, fitting.values()))
        await self.connection.write(lambda db: self._put(db, fitting, size, time.time() + seconds), size)

    async def delete(self, key: str) -> None:
        await self.connection.write(lambda db: db.execute("DELETE FROM entries WHERE key = ?", (key,)).rowcount)

    async def add(self, key: str, amount: int, seconds: float) -> Counter:
        if not amount:
            live = await self.connection.read(lambda db: _read_counter(db, key))
            if live:
                return live
        return await self.connection.write(lambda db: _add(db, key, amount, seconds))

    async def close(self) -> None:
        await self._searching.close()
        await self.connection.close()

    def _put(self, db: sqlite3.Connection, entries: Mapping[str, bytes], size: int, expires: float) -> None:
        """Writes entries in one transaction, after a sweep if one is due."""
        self._make_room(db, size)
        with transaction(db):
            db.executemany(_PUT, [(key, expires, value) for key, value in entries.items()])

    def _make_room(self, db: sqlite3.Connection, size: int) -> None:
        """Notes that `size` bytes are about to be written, and sweeps if that is due."""
        self._unswept_bytes += size
        if time.time() > self._next_sweep or self._unswept_bytes > self._max_bytes // 20:
            self._sweep(db)

    def _sweep(self, db: sqlite3.Connection) -> None:
        """Removes expired entries, and then old ones while the file is too large.

        It works in small commits, which need little disk and hold no lock for long. If its time runs out, the next
        write resumes it.
        """
        deadline = time.monotonic() + _LONGEST_SWEEP_SECONDS
        while db.execute(_EXPIRE, (time.time(),)).rowcount or (self._is_full(db) and db.execute(_EVICT).rowcount):
            if time.monotonic() > deadline:
                return
        self._unswept_bytes = 0
        self._next_sweep = time.time() + _SWEEP_SECONDS

    def _is_full(self, db: sqlite3.Connection) -> bool:
        used = used_bytes(db) - _EMPTY_HISTORY_BYTES
        if used <= self._max_bytes:
            return False
        if time.time() >= self._next_measurement:
            self._record_bytes = int(db.execute(_RECORD_BYTES).fetchone()[0])
            self._next_measurement = time.time() + _RECORDS_MEASURED_SECONDS
        return used - self._record_bytes > self._max_bytes // 2


def _read_counter(db: sqlite3.Connection, key: str) -> Counter | None:
    now = time.time()
    row = db.execute(_COUNTER, (key, now)).fetchone()
    if not row:
        return None
    total, expires = row
    return Counter(total, expires - now)


def _add(db: sqlite3.Connection, key: str, amount: int, seconds: float) -> Counter:
    """Adds to a counter in one transaction.

    RETURNING would do this in one statement, but RHEL 9 and Debian 11 have an SQLite without it.
    """
    with transaction(db):
        now = time.time()
        total, expires = db.execute(_COUNTER, (key, now)).fetchone() or (0, now + seconds)
        db.execute(_PUT, (key, expires, total + amount))
    return Counter(total + amount, expires - now)
