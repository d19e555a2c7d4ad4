"""One contract for the three stores, then what is special to each."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from app.store import resilient, sqlite
from app.store.base import StoreError
from app.store.memory import MemoryStore
from app.store.resilient import ResilientStore, open_store
from app.store.sqlite import SqliteStore
from tests.support.gateway import HI, OTHER_CLIENT_KEY
from tests.support.redis import running_redis

SIZE = 2**20
VERSION_1 = """
    CREATE TABLE entries (key TEXT NOT NULL UNIQUE, expires REAL NOT NULL, value BLOB NOT NULL);
    CREATE INDEX by_expiry ON entries (expires);
    INSERT INTO entries VALUES (
        'call:client:tests:gw0123456789abcdef01234567',
        32503680000,
        CAST('{"step":"one","id":"geminis-own","signature":"c2lnbmVk"}' AS BLOB)
    );
    PRAGMA user_version = 1;
"""


@pytest.fixture(params=["memory", "sqlite", "redis"])
async def store(request, tmp_path):
    if request.param == "redis":
        with running_redis(tmp_path) as server:
            from app.store.redis import RedisStore

            yield (opened := RedisStore(server.url))
            await opened.close()
    else:
        yield (opened := MemoryStore(SIZE) if request.param == "memory" else SqliteStore(tmp_path / "store.db", SIZE))
        await opened.close()


def write_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


async def test_entries_are_read_in_order_replaced_and_deleted(store):
    await store.put({"a": b"old", "é'\"": b"\x00\xff", "gone": b"x"}, 60)
    await store.put({"a": b"new"}, 60)
    await store.delete("gone")
    await store.delete("never")
    assert await store.get(["é'\"", "gone", "a", "a"]) == [b"\x00\xff", None, b"new", b"new"]
    assert await store.get([]) == [] and await store.get([str(n) for n in range(40_000)]) == [None] * 40_000


async def test_entries_and_counters_expire(store):
    await store.put({"brief": b"x"}, 0.05)
    await store.put({"over": b"x"}, 0)
    await store.put({"kept": b"x"}, 60)
    await store.add("count", 5, 0.05)
    await asyncio.sleep(0.1)
    assert await store.get(["brief", "over", "kept"]) == [None, None, b"x"]
    assert (await store.add("count", 1, 60)).total == 1


async def test_counter_is_atomic_and_keeps_its_first_expiry(store):
    assert (await store.add("count", 0, 60)).total == 0
    counts = await asyncio.gather(*(store.add("count", 1, 600) for _ in range(500)))
    assert sorted(count.total for count in counts) == list(range(1, 501))
    assert all(0 < count.resets_in <= 60 for count in counts)


@pytest.mark.parametrize("store", ["memory", "sqlite"], indirect=True)
async def test_oldest_entries_make_room_and_counters_survive(store):
    for number in range(400):
        await store.put({str(number): bytes(10_000)}, 600)
        count = await store.add("count", 1, 600)
    values = await store.get([str(number) for number in range(400)])
    assert values[0] is None and values[-1] and count.total == 400
    assert SIZE / 2 < sum(map(len, filter(None, values))) < SIZE * 1.1


async def test_entry_too_large_for_memory_displaces_nothing():
    store = MemoryStore(1000)
    await store.put({"small": b"x", "large": bytes(2000)}, 60)
    assert await store.get(["small", "large"]) == [b"x", None]


async def test_workers_that_start_together_share_one_private_file(tmp_path):
    path = tmp_path / "new" / "store.db"
    with ThreadPoolExecutor(6) as threads:
        stores = list(threads.map(lambda _: SqliteStore(path, SIZE), range(6)))
    counts = await asyncio.gather(*(store.add("count", 1, 60) for store in stores * 5))
    assert sorted(count.total for count in counts) == list(range(1, 31))
    assert not any(file.stat().st_mode & 0o077 for file in path.parent.iterdir())
    for store in stores:
        await store.close()


async def test_queue_behind_a_locked_file_waits_for_the_lock_once(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "_BUSY_SECONDS", 1)
    store = SqliteStore(tmp_path / "store.db", SIZE)
    with closing(sqlite3.connect(tmp_path / "store.db")) as holder:
        holder.execute("BEGIN IMMEDIATE")
        failures = await asyncio.gather(*(store.add("count", 1, 60) for _ in range(5)), return_exceptions=True)
    assert ["locked" in str(failure) for failure in failures] == [True, False, False, False, False]
    assert all(isinstance(failure, StoreError) for failure in failures)
    assert (await store.add("count", 1, 60)).total == 1
    await store.close()


@pytest.mark.parametrize("trouble", ["unwritable", "corrupt", "newer"])
async def test_unusable_file_is_left_alone_and_memory_serves(tmp_path, capsys, trouble):
    file = tmp_path / "file"
    if trouble == "newer":
        write_sql(file, "PRAGMA user_version = 2")
    else:
        file.write_bytes(b"not a database" * 100)
    before = file.read_bytes()
    # Permissions do not stop root, but a file where a folder should be stops anyone.
    store = open_store(f"sqlite:///{file / 'store.db' if trouble == 'unwritable' else file}", SIZE)
    await store.put({"a": b"x"}, 60)
    assert (await store.get(["a"]), store.state, file.read_bytes()) == ([b"x"], "memory_only", before)
    assert str(file) in capsys.readouterr().out


async def test_signature_in_a_version_1_file_is_restored_for_its_client_alone(app_in_process, upstream, tmp_path):
    write_sql(tmp_path / "old.db", VERSION_1)
    upstream.signatures.add("c2lnbmVk")
    call = {"id": "call_gw0123456789abcdef01234567", "type": "function", "function": {"name": "f", "arguments": "{}"}}
    result = {"role": "tool", "tool_call_id": call["id"], "content": "done"}
    history = [*HI, {"role": "assistant", "tool_calls": [call]}, result]
    app = app_in_process(store=f"sqlite:///{tmp_path / 'old.db'}")
    await app.chat(history)
    [part] = upstream.parts("functionCall")
    assert (part["thoughtSignature"], part["functionCall"]["id"]) == ("c2lnbmVk", "geminis-own")
    await app.chat(history, headers={"authorization": f"Bearer {OTHER_CLIENT_KEY}"})
    assert upstream.parts("functionCall")[0]["thoughtSignature"] != "c2lnbmVk"


class Unreliable(MemoryStore):
    is_down = False

    async def put(self, entries, seconds):
        if self.is_down or "refused" in entries:
            raise StoreError("No.")
        await super().put(entries, seconds)


@pytest.mark.parametrize("also", [{}, {"refused": b"x"}], ids=["all_accepted", "one_refused"])
async def test_changes_made_in_an_outage_are_copied_over(monkeypatch, until, also):
    monkeypatch.setattr(resilient, "_PROBE_SECONDS", 0.01)
    store = ResilientStore(shared := Unreliable(SIZE))
    await store.put({"old": b"x"}, 60)
    shared.is_down = True
    written = {str(number): b"x" for number in range(40)}
    await store.put(written | also, 60)
    await store.delete("old")
    await asyncio.sleep(0.05)
    assert (store.state, await store.get(["0"])) == ("down", [b"x"])
    shared.is_down = False
    await until(lambda: store.state == "ok")
    assert await shared.get(["old", *written]) == [None, *written.values()]
