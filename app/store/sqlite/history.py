"""The history's rows in SQLite.

Each distinct set of tags is stored once, and rows are indexed by their set. A search finds the matching sets and then
reads the newest rows of each, so its time does not depend on how rare the tags are, alone or together.
"""

import sqlite3
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from hashlib import blake2b
from itertools import chain
from typing import Any, Protocol, TypeVar

from app.store.history import LaneState, Row, Search
from app.store.sqlite.connection import Work, transaction

T = TypeVar("T")
# What a row and a set of tags take beside their own bytes: the other columns, the indexes and part-filled pages.
_ROW_BYTES = 150
_TAG_SET_BYTES = 100
_REMOVED_AT_ONCE = 500
SCHEMA = f"""
    CREATE TABLE IF NOT EXISTS history (
        id TEXT NOT NULL UNIQUE, lane TEXT NOT NULL, position INTEGER NOT NULL, tag_set INTEGER NOT NULL,
        value BLOB NOT NULL
    );
    CREATE INDEX IF NOT EXISTS history_by_lane ON history (lane, position);
    CREATE INDEX IF NOT EXISTS history_by_tags ON history (tag_set, position);
    CREATE TABLE IF NOT EXISTS history_tags (tag_set INTEGER PRIMARY KEY, lane TEXT NOT NULL, tags TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS history_lanes (
        lane TEXT PRIMARY KEY, size INTEGER NOT NULL DEFAULT 0, dropped_until INTEGER NOT NULL DEFAULT 0
    ) WITHOUT ROWID;
    CREATE TRIGGER IF NOT EXISTS history_added AFTER INSERT ON history BEGIN
        UPDATE history_lanes SET size = size + length(new.value) + {_ROW_BYTES} WHERE lane = new.lane;
    END;
    CREATE TRIGGER IF NOT EXISTS history_removed AFTER DELETE ON history BEGIN
        UPDATE history_lanes SET size = size - length(old.value) - {_ROW_BYTES} WHERE lane = old.lane;
        DELETE FROM history_tags
        WHERE tag_set = old.tag_set AND NOT EXISTS (SELECT 1 FROM history WHERE tag_set = old.tag_set);
    END;
    CREATE TRIGGER IF NOT EXISTS history_tags_added AFTER INSERT ON history_tags BEGIN
        UPDATE history_lanes SET size = size + length(new.tags) + {_TAG_SET_BYTES} WHERE lane = new.lane;
    END;
    CREATE TRIGGER IF NOT EXISTS history_tags_removed AFTER DELETE ON history_tags BEGIN
        UPDATE history_lanes SET size = size - length(old.tags) - {_TAG_SET_BYTES} WHERE lane = old.lane;
    END;
"""
_ROWS = "SELECT position, id, tags, value FROM history JOIN history_tags USING (tag_set)"
_STATE = """
    SELECT size, (SELECT min(position) FROM history WHERE lane = :lane), dropped_until
    FROM history_lanes WHERE lane = :lane
"""
_NOTE_DROPPED = """
    INSERT INTO history_lanes (lane, dropped_until) VALUES (?, ?)
    ON CONFLICT (lane) DO UPDATE SET dropped_until = max(dropped_until, excluded.dropped_until)
"""
_LAST_TO_REMOVE = f"""
    WITH oldest AS (
        SELECT position, length(value) + {_ROW_BYTES} AS size FROM history
        WHERE lane = :lane ORDER BY position LIMIT {_REMOVED_AT_ONCE}
    )
    SELECT max(position) FROM (SELECT position, sum(size) OVER (ORDER BY position) - size AS freed FROM oldest)
    WHERE position < :start OR freed < :excess
"""


class Database(Protocol):
    """Runs work on an SQLite database, off the event loop."""

    async def read(self, work: Work[T]) -> T: ...

    async def write(self, work: Work[T], size: int = 0) -> T: ...


class Reader(Protocol):
    """Runs work that only reads."""

    async def __call__(self, work: Work[T]) -> T: ...


class SqliteHistory:
    """Implements `HistoryStore` on a database that has `SCHEMA`.

    `search` runs the reads that may take long, so that requests need not wait behind them. `make_room` is told how many
    bytes are about to be added.
    """

    def __init__(
        self, database: Database, search: Reader, make_room: Callable[[sqlite3.Connection, int], None] | None = None
    ) -> None:
        self._database = database
        self._search = search
        self._make_room = make_room

    async def append(self, lane: str, rows: Sequence[Row], seconds: float) -> None:
        tag_sets = {tags: _tag_set(lane, tags) for tags in {row.tags for row in rows}}
        size = sum(len(row.value) + _ROW_BYTES for row in rows)

        def insert(db: sqlite3.Connection) -> None:
            if self._make_room:
                self._make_room(db, size)
            with transaction(db):
                _insert(db, "history_lanes", [(lane, 0, 0)])
                _insert(db, "history_tags", [(number, lane, tags) for tags, number in tag_sets.items()])
                _insert(db, "history", [(row.id, lane, row.position, tag_sets[row.tags], row.value) for row in rows])

        await self._database.write(insert, size)

    async def get(self, lanes: Sequence[str], row_id: str) -> Row | None:
        query = f"{_ROWS} WHERE id = ? AND history_tags.lane IN ({_marks(lanes)})"
        found = await self._database.read(lambda db: db.execute(query, (row_id, *lanes)).fetchone())
        return Row(*found) if found else None

    async def newest(self, search: Search, limit: int) -> list[Row]:
        condition, values = _tags_condition(search)
        if search.tags:
            condition = f"tag_set IN (SELECT tag_set FROM history_tags WHERE {condition})"
        # SQLite leaves each value of the IN as soon as its rows are too old for the page. The inner query reads an
        # index alone, so only the page's own rows are loaded.
        query = f"""
            {_ROWS} WHERE history.rowid IN (
                SELECT rowid FROM history WHERE {condition} AND position >= ? AND position < ?
                ORDER BY position DESC LIMIT ?
            ) ORDER BY position DESC
        """
        found = await self._search(lambda db: db.execute(query, (*values, search.start, search.end, limit)).fetchall())
        return [Row(*columns) for columns in found]

    async def count(self, search: Search, prefix: str) -> Counter[str]:
        condition, values = _tags_condition(search)
        query = f"""
            WITH tails AS (
                SELECT tag_set, substr(tags, instr(tags, ?) + ?) AS tail FROM history_tags
                WHERE instr(tags, ?) AND {condition}
            )
            SELECT substr(tail, 1, instr(tail, char(10)) - 1), sum((
                SELECT count(*) FROM history WHERE tag_set = tails.tag_set AND position >= ? AND position < ?
            )) FROM tails GROUP BY 1
        """
        start = f"\n{prefix}"
        arguments = (start, len(start), start, *values, search.start, search.end)
        # The plus leaves out the totals of 0.
        return +Counter(await self._search(lambda db: dict(db.execute(query, arguments))))

    async def states(self, lanes: Sequence[str]) -> list[LaneState]:
        return await self._database.read(lambda db: [_state(db, lane) for lane in lanes])

    async def trim(self, lane: str, start: int, max_bytes: int) -> int:
        # In small commits, between which other work has its turn.
        while True:
            [state] = await self.states([lane])
            if state.oldest is None or (state.oldest >= start and state.size <= max_bytes):
                return state.size
            await self._database.write(partial(_remove_oldest, lane=lane, start=start, max_bytes=max_bytes))

    async def note_dropped(self, lane: str, position: int) -> None:
        await self._database.write(lambda db: db.execute(_NOTE_DROPPED, (lane, position)).rowcount)


def _tag_set(lane: str, tags: str) -> int:
    """Returns the number of a set of tags. It is a hash, so that workers agree on it without asking."""
    return int.from_bytes(blake2b(f"{lane}{tags}".encode(), digest_size=8).digest(), signed=True)


def _insert(db: sqlite3.Connection, table: str, rows: Sequence[Sequence[Any]]) -> None:
    """Inserts the rows that are new, in one statement. With one for each, the write lock would wait for the GIL."""
    values = ",".join([f"({_marks(rows[0])})"] * len(rows))
    db.execute(f"INSERT OR IGNORE INTO {table} VALUES {values}", list(chain.from_iterable(rows)))


def _marks(values: Sequence[Any]) -> str:
    return ",".join("?" * len(values))


def _tags_condition(search: Search) -> tuple[str, list[str]]:
    """Returns the SQL that selects a search's lanes and tags, and the values for its marks."""
    condition = "instr(tags, ?) AND " * len(search.tags) + f"lane IN ({_marks(search.lanes)})"
    return condition, [*(f"\n{tag}\n" for tag in search.tags), *search.lanes]


def _state(db: sqlite3.Connection, lane: str) -> LaneState:
    return LaneState(*db.execute(_STATE, {"lane": lane}).fetchone() or ())


def _remove_oldest(db: sqlite3.Connection, lane: str, start: int, max_bytes: int) -> None:
    """Removes some of a lane's oldest rows, if they are before `start` or do not fit."""
    with transaction(db):
        excess = _state(db, lane).size - max_bytes
        [last] = db.execute(_LAST_TO_REMOVE, {"lane": lane, "start": start, "excess": excess}).fetchone()
        if last is None:
            return
        db.execute("DELETE FROM history WHERE lane = ? AND position <= ?", (lane, last))
        if last >= start:
            db.execute(_NOTE_DROPPED, (lane, last))
