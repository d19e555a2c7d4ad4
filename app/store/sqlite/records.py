"""Records in the SQLite store's file."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from app.store.base import WriteRefused
from app.store.records import WRITER_SECONDS, Amounts, Place, Table
from app.store.records.transaction import Transaction
from app.store.sqlite.connection import SqliteConnection, transaction

SCHEMA = """
    CREATE TABLE IF NOT EXISTS records (
        kind TEXT NOT NULL, name TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (kind, name)
    ) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS record_counts (kind TEXT PRIMARY KEY, total INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TRIGGER IF NOT EXISTS record_added BEFORE INSERT ON records
    WHEN NOT EXISTS (SELECT 1 FROM records WHERE kind = NEW.kind AND name = NEW.name)
    BEGIN UPDATE record_counts SET total = total + 1 WHERE kind = NEW.kind; END;
    CREATE TRIGGER IF NOT EXISTS record_removed AFTER DELETE ON records
    BEGIN UPDATE record_counts SET total = total - 1 WHERE kind = OLD.kind; END;
"""
# SQLite counts rows one by one. So a large table gets a row in record_counts, which the triggers keep true.
_LARGE_TABLE = 100
_KEPT_COUNT = "SELECT total FROM record_counts WHERE kind = ?"
_COUNT = "SELECT count(*) FROM records WHERE kind = ?"
_KEEP_COUNT = "REPLACE INTO record_counts SELECT :table, count(*) FROM records WHERE kind = :table"
_MEMBERS = "SELECT name FROM records WHERE kind = ? AND name > ? AND name < ? ORDER BY name {} LIMIT ?"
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
        return await self._connection.write(lambda db: _swap(db, table, name, old, new))

    async def add(self, writer: str, number: int, amounts: Amounts, wanted: Sequence[Place] = ()) -> list[int]:
        def add_and_read(db: sqlite3.Connection) -> list[int]:
            with transaction(db):
                _add(db, f"writer:{writer}", number, amounts)
                return [int(_get(db, table, name) or 0) for table, name in wanted]

        return await self._connection.write(add_and_read)

    async def commit(self, transaction: Transaction) -> bool:
        return await self._connection.write(lambda db: _commit(db, transaction))

    async def members(
        self, ordered_set: str, after: str, before: str, limit: int, descending: bool = False
    ) -> list[str]:
        query = _MEMBERS.format("DESC" if descending else "ASC")
        rows = await self._connection.read(lambda db: db.execute(query, (ordered_set, after, before, limit)).fetchall())
        return [name for (name,) in rows]

    async def count(self, tables: Sequence[str]) -> list[int]:
        counts, slow_to_count = await self._connection.read(lambda db: _count(db, tables))
        if slow_to_count:
            rows = [{"table": table} for table in slow_to_count]
            with suppress(WriteRefused):
                await self._connection.write(lambda db: db.executemany(_KEEP_COUNT, rows).rowcount)
        return counts

    async def drop(self, table: str) -> None:
        await self._connection.write(lambda db: db.execute("DELETE FROM records WHERE kind = ?", (table,)).rowcount)

    async def may_be_evicted(self) -> bool:
        return False


def _get(db: sqlite3.Connection, table: str, name: str) -> bytes | None:
    row = db.execute(_ONE, (table, name)).fetchone()
    return row[0] if row else None


def _set(db: sqlite3.Connection, table: str, name: str, value: bytes | None) -> None:
    if value is None:
        db.execute("DELETE FROM records WHERE kind = ? AND name = ?", (table, name))
    else:
        db.execute("REPLACE INTO records VALUES (?, ?, ?)", (table, name, value))


@contextmanager
def _durable_transaction(db: sqlite3.Connection) -> Iterator[None]:
    """Runs a transaction and waits for the disk, so that a power cut cannot bring a revoked key back."""
    db.execute("PRAGMA synchronous = FULL")
    try:
        with transaction(db):
            yield
    finally:
        db.execute("PRAGMA synchronous = NORMAL")


def _swap(db: sqlite3.Connection, table: str, name: str, old: bytes | None, new: bytes | None) -> bool:
    with _durable_transaction(db):
        current = _get(db, table, name)
        if current != old:
            return current == new
        _set(db, table, name, new)
        return True


def _commit(db: sqlite3.Connection, changes: Transaction) -> bool:
    with _durable_transaction(db):
        if any(_get(db, swap.table, swap.name) != swap.old for swap in changes.swaps):
            return False
        for swap in changes.swaps:
            if swap.new != swap.old:
                _set(db, swap.table, swap.name, swap.new)
        # An ordered set is a table whose names are its members.
        db.executemany("DELETE FROM records WHERE kind = ? AND name = ?", changes.removed)
        db.executemany("REPLACE INTO records VALUES (?, ?, x'31')", changes.added)
        for (table, name), amount in changes.amounts.items():
            total = int(_get(db, table, name) or 0) + amount
            _set(db, table, name, b"%d" % total if total else None)
        return True


def _count(db: sqlite3.Connection, tables: Sequence[str]) -> tuple[list[int], list[str]]:
    """Returns the size of each table, and the large tables whose sizes are not kept yet."""
    counts = []
    slow_to_count = []
    with db:
        db.execute("BEGIN")
        for table in tables:
            kept = db.execute(_KEPT_COUNT, (table,)).fetchone()
            [count] = kept or db.execute(_COUNT, (table,)).fetchone()
            counts.append(count)
            if not kept and count >= _LARGE_TABLE:
                slow_to_count.append(table)
    return counts, slow_to_count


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
