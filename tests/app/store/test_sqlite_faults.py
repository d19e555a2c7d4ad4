"""SQLite on a full, locked or hung disk, and the bounds of what waits in memory."""

import asyncio
import sqlite3
import threading
from contextlib import closing

import pytest

from app.archives import calls
from app.store import backlog, resilient, sqlite, waiting
from app.store.base import StoreError, WriteRefused
from app.store.memory import MemoryStore
from app.store.sqlite import connection as sqlite_connection
from tests.support.disk import full_disk


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a ?#% store.db"


@pytest.fixture
def url(path):
    return f"sqlite:///{path}"


@pytest.mark.parametrize("when", ["running", "starting", "first_start"])
async def test_full_disk_is_still_read_and_catches_up(opened, until, capsys, url, when):
    held = None
    if when != "first_start":
        store = opened(url) if when == "running" else resilient.open_store(url, 2**20)
        await store.put({"old": (held := b"x")}, 60)
        await store.add("count", 5, 60)
        if when == "starting":
            await store.close()
    with full_disk():
        store = store if when == "running" else opened(url)
        await store.put({"new": b"y"}, 60)
        await asyncio.sleep(0.15)
        assert (store.state, await store.get(["old", "new"])) == ("read_only", [held, b"y"])
        assert (await store.add("count", 1, 60)).total == (6 if held else 1)
    await until(lambda: store.state == "ok")
    other = opened(url)
    assert await other.get(["old", "new"]) == [held, b"y"]
    assert (await other.add("count", 0, 60)).total == (6 if held else 1)
    assert "is down" not in capsys.readouterr().out


async def test_locked_file_is_still_read(opened, until, monkeypatch, path, url):
    monkeypatch.setattr(sqlite, "_BUSY_SECONDS", 0.1)
    store = opened(url)
    await store.put({"old": b"x"}, 60)
    with closing(sqlite3.connect(path)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        _, values = await asyncio.gather(store.put({"new": b"y"}, 60), store.get(["old"]))
        assert (store.state, values) == ("read_only", [b"x"])
    await until(lambda: store.state == "ok")


async def test_log_that_a_reader_pins_stops_growing(monkeypatch, path):
    monkeypatch.setattr(sqlite_connection, "_MOST_WAL_BYTES", 2**20)
    monkeypatch.setattr(sqlite, "_BUSY_SECONDS", 0.05)
    store = sqlite.SqliteStore(path, 2**30)
    wal = path.with_name(f"{path.name}-wal")
    with closing(sqlite3.connect(path)) as backup:
        backup.execute("BEGIN")
        backup.execute("SELECT * FROM entries").fetchall()
        with pytest.raises(WriteRefused, match="open transaction"):
            for number in range(40):
                await store.put({str(number): bytes(100_000)}, 60)
        assert wal.stat().st_size < 1.2 * 2**20 and all(await store.get(["0"]))
    await store.put({"after": b"x"}, 60)
    assert wal.stat().st_size < 2**19
    await store.close()


async def test_hung_disk_fails_in_time_and_queues_nothing_more(monkeypatch, path):
    monkeypatch.setattr(sqlite_connection, "_TIMEOUT_SECONDS", 0.2)
    store = sqlite.SqliteStore(path, 2**20)
    disk = threading.Event()
    work = [store.connection.read(lambda db: disk.wait(20)), *(store.get(["a"]) for _ in range(200))]
    for batch in (work, [store.get(["a"]) for _ in range(200)]):
        assert {type(error) for error in await asyncio.gather(*batch, return_exceptions=True)} == {StoreError}
    assert store.connection._thread._work_queue.qsize() < sqlite_connection._QUEUED
    disk.set()
    assert await store.get(["a"]) == [None]
    await store.close()


async def test_wait_for_a_turn_is_bounded(monkeypatch):
    monkeypatch.setattr(waiting, "_QUEUE_SECONDS", 0.1)
    turns = waiting.ConcurrencyLimit("Slow", 1, 60)
    done = asyncio.Event()
    first = asyncio.create_task(turns.take(done.wait))
    await asyncio.sleep(0)
    with pytest.raises(StoreError, match="no turn"):
        await turns.take(done.wait)
    done.set()
    assert await first


async def test_entry_larger_than_the_file_displaces_nothing(path, capsys):
    store = sqlite.SqliteStore(path, 2**20)
    for entries in ({"small": b"x"}, {"large": bytes(2**21)}, {"later": bytes(2**17)}):
        await store.put(entries, 60)
    assert await store.get(["small", "large"]) == [b"x", None] and "retention.max_bytes" in capsys.readouterr().out
    await store.close()


class Cramped(MemoryStore):
    room = 0

    async def put(self, entries, seconds):
        if any(len(value) > self.room for value in entries.values()):
            raise WriteRefused("Full.")
        await super().put(entries, seconds)


async def test_entry_that_alone_does_not_fit_stays_readable_and_is_offered_again(monkeypatch, until):
    monkeypatch.setattr(resilient, "_PROBE_SECONDS", 0.01)
    monkeypatch.setattr(resilient, "_REFUSED_ENTRY_SECONDS", 0.01)
    store = resilient.ResilientStore(shared := Cramped(2**20))
    shared.room = 1000
    await store.put({"large": bytes(2000)}, 60)
    await until(lambda: store.state == "ok")
    assert await store.get(["large"]) == [bytes(2000)]
    shared.room = 2000
    await until(lambda: shared.live_entry("large", 0))
    await store.close()


async def test_backlog_is_copied_in_few_calls_and_keeps_its_lifetimes(monkeypatch, until):
    monkeypatch.setattr(resilient, "_PROBE_SECONDS", 0.01)
    store = resilient.ResilientStore(shared := Cramped(2**24))
    entries = {f"small:{number}": bytes(500) for number in range(2000)}
    await store.put(entries, 60)
    await store.put({"large": bytes(2000), "beside": b"x"}, 600)
    calls, put = [], shared.put

    async def counted(sent, seconds):
        calls.append((set(sent), seconds))
        await put(sent, seconds)

    shared.put, shared.room = counted, 1000
    await until(lambda: store.state == "ok")
    assert await shared.get([*entries, "beside", "large"]) == [*entries.values(), b"x", None]
    small = [(len(keys), seconds) for keys, seconds in calls if keys & entries.keys()]
    assert len(small) < 20 and all(count < 500 and seconds <= 60 for count, seconds in small)
    assert all(seconds > 60 for keys, seconds in calls if "beside" in keys)
    await store.close()


async def test_backlog_loses_its_oldest_writes_but_no_deletion_or_count(monkeypatch, capsys):
    monkeypatch.setattr(backlog, "_MOST_BYTES", 10_000)
    shared = Cramped(2**20)
    store = resilient.ResilientStore(shared)
    await store.add("count", 3, 60)
    await store.put({"doomed": b"x"}, 60)
    await store.delete("doomed")
    for number in range(100):
        await store.put({str(number): bytes(1000)}, 60)
    assert await store.get(["0", "99", "doomed"]) == [None, bytes(1000), None]
    assert (await store.add("count", 1, 60)).total == 4
    await store.close()
    log = capsys.readouterr().out
    assert log.count("Entries are being lost") == 1 and "now lost: 100." in log


async def test_optional_records_are_dropped_past_their_bound(monkeypatch):
    monkeypatch.setattr(calls, "_BATCH_BYTES", 10_000)
    archive = calls.CallArchive(MemoryStore(2**20), 60)
    archive.save_soon("c", "huge", {"signature": "x" * 20_000})
    for number in range(100):
        archive.save_soon("c", str(number), {"signature": "x"})
    await archive.flush()
    assert list(await archive.load("c", ["huge", "0", "99"])) == ["0"]
