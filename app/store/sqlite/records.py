"""Records in the SQLite store's file."""

import sqlite3
import time
from collections.abc import Sequence

from app.store.records import WRITER_SECONDS, Amounts, Place, Table
from app.store.sqlite.connection import SqliteConnection, transaction

SCHEMA = """
    CREATE TABLE IF NOT EXISTS records (
        kind TEXT NOT NULL, name TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (kind, name)
    ) WITHOUT ROWID;
"""
_TABLE = "SELECT name, CAST(value AS BLOB) FROM records WHERE kind = ?"
_ONE = "SELECT CAST(value AS BLOB) FROM records WHERE kind = ? AND name = ?"
# The cast keeps a sum that overflows a whole number.
_ADD = """
    INSERT INTO records VALUES (?, ?, ?)
    ON CONFLICT (kind, name) DO UPDATE SET value = CAST(value + excluded.value AS INTEGER)
"""


class SqliteRecords:
    """Implements `Records` in one SQL table, whose column `kind` holds the name of each record's table."""

    def __init__(self, connection: SqliteConnection) -> None:
        self._connection = connection

    async def read(self, tables: Sequence[str]) -> list[Table]:
        return await self._connection.read(lambda db: [dict(db.execute(_TABLE, (table,))) for table in tables])

    async def get(self, table: str, names: Sequence[str]) -> list[bytes | None]:
        return await self._connection.read(lambda db: [_get(db, table, name) for name in names])

    async def swap(self, table: str, name: str, old: bytes | None, new: bytes | None) -> bool:
        return await self._connection.write(lambda db: _durable_swap(db, table, name, old, new))

    async def add(self, writer: str, number: int, amounts: Amounts, wanted: Sequence[Place] = ()) -> list[int]:
        def add_and_read(db: sqlite3.Connection) -> list[int]:
            with transaction(db):
                _add(db, f"writer:{writer}", number, amounts)
                return [int(_get(db, table, name) or 0) for table, name in wanted]

        return await self._connection.write(add_and_read)

    async def drop(self, table: str) -> None:
        await self._connection.write(lambda db: db.execute("DELETE FROM records WHERE kind = ?", (table,)).rowcount)

    async def may_be_evicted(self) -> bool:
        return False


def _get(db: sqlite3.Connection, table: str, name: str) -> bytes | None:
    row = db.execute(_ONE, (table, name)).fetchone()
    return row[0] if row else None


def _durable_swap(db: sqlite3.Connection, table: str, name: str, old: bytes | None, new: bytes | None) -> bool:
    """Swaps a record and waits for the disk, so that a power cut cannot bring a revoked key back."""
    db.execute("PRAGMA synchronous = FULL")
    try:
        with transaction(db):
            current = _get(db, table, name)
            if current != old:
                return current == new
            if new is None:
                db.execute("DELETE FROM records WHERE kind = ? AND name = ?", (table, name))
            else:
                db.execute("REPLACE INTO records VALUES (?, ?, ?)", (table, name, new))
            return True
    finally:
        db.execute("PRAGMA synchronous = NORMAL")


def _add(db: sqlite3.Connection, writer: str, number: int, amounts: Amounts) -> None:
    """Adds a batch to the totals, unless this writer has sent it before.

    The writer's last number is a counter among the entries, where it expires but is never evicted.
    """
    last = db.execute("SELECT value FROM entries WHERE key = ?", (writer,)).fetchone()
    if last and number <= last[0]:
        return
    db.execute("REPLACE INTO entries VALUES (?, ?, ?)", (writer, time.time() + WRITER_SECONDS, number))
    for table, additions in amounts.items():
        db.executemany(_ADD, [(table, name, amount) for name, amount in additions.items()])
