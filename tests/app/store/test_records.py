import asyncio
import sqlite3

import pytest

from app.store.base import StoreError
from tests.support.redis import redis_servers


@pytest.fixture(params=["memory", "sqlite", "redis", "cluster"])
def url(request, tmp_path):
    if request.param in ("memory", "sqlite"):
        yield {"memory": "memory", "sqlite": f"sqlite:///{tmp_path}/store.db"}[request.param]
        return
    with redis_servers(tmp_path) as servers:
        yield (servers.one() if request.param == "redis" else servers.cluster(2)[0]).url


async def test_records_are_swapped_added_to_and_dropped(opened, url, skip_ahead):
    records = opened(url).records
    made = await asyncio.gather(*(records.swap("t", "é", None, b"%d" % number) for number in range(8)))
    assert made.count(True) == 1
    [first] = await records.get("t", ["é"])
    assert not await records.swap("t", "é", b"stale", b"new")
    assert await records.swap("t", "é", first, b"new")
    assert await records.swap("t", "é", first, b"new"), "a command that is repeated has still succeeded"

    for writer, number in [("a", 1), ("a", 1), ("b", 1), ("a", 2), ("a", 1)]:
        await records.add(writer, number, {"x": {"n": 10**17 + 1}, "y": {"n": 1, "m": 2}})
    skip_ahead(10**9)
    assert await records.read(["t", "x", "y", "none"]) == [
        {"é": b"new"},
        {"n": b"300000000000000003"},
        {"n": b"3", "m": b"6"},
        {},
    ]
    await records.drop("x")
    assert await records.swap("t", "é", b"new", None)
    assert await records.read(["t", "x"]) == [{}, {}]
    assert await records.get("y", ["m", "none"]) == [b"6", None]
    assert not await records.may_be_evicted()


async def test_each_of_many_additions_at_once_reads_its_own_total(opened, url):
    records = opened(url).records
    wanted = [("x", "n"), ("none", "n")]
    seen = await asyncio.gather(*(records.add(f"w{n}", 1, {"x": {"n": 10**17}}, wanted) for n in range(8)))
    assert sorted(seen) == [[n * 10**17, 0] for n in range(1, 9)]
    assert await records.add("w0", 1, {"x": {"n": 1}}, wanted) == [8 * 10**17, 0], "a repeat only reads"
    assert await records.add("w0", 2, {"x": {"n": -7 * 10**17}}, wanted) == [10**17, 0]


async def test_total_that_overflows_stops_no_other(opened, url):
    records = opened(url).records
    for number in (1, 2):
        await records.add("a", number, {"t": {"huge": 2**63 - 1, "small": 1}})
    [totals] = await records.read(["t"])
    assert int(totals["small"]) == 2 and int(totals["huge"]) >= 2**63 - 1


async def test_full_redis_takes_none_of_a_batch_and_still_revokes(opened, tmp_path):
    with redis_servers(tmp_path) as servers:
        server = servers.one()
        records = opened(server.url).records
        await records.swap("t", "name", None, b"value")
        server.tell("CONFIG", "SET", "maxmemory", "1")
        with pytest.raises(StoreError):
            await records.add("a", 1, {"x": {"n": 1}})
        assert await records.swap("t", "name", b"value", None)
        server.tell("CONFIG", "SET", "maxmemory", "0", "maxmemory-policy", "allkeys-lru")
        await records.add("a", 1, {"x": {"n": 1}})
        assert await records.read(["t", "x"]) == [{}, {"n": b"1"}]
        assert await records.may_be_evicted()


async def test_file_with_no_table_of_records_gains_one_and_keeps_its_entries(opened, tmp_path):
    with sqlite3.connect(tmp_path / "old.db") as db:
        db.execute("CREATE TABLE entries (key TEXT NOT NULL UNIQUE, expires REAL NOT NULL, value BLOB NOT NULL)")
        db.execute("INSERT INTO entries VALUES ('kept', 1e12, x'6f6b')")
        db.execute("PRAGMA user_version = 1")
    db.close()
    store = opened(f"sqlite:///{tmp_path}/old.db")
    assert await store.records.swap("t", "name", None, b"value")
    assert await store.get(["kept"]) == [b"ok"]


async def test_entries_make_room_and_records_do_not(opened, tmp_path):
    store = opened(f"sqlite:///{tmp_path}/store.db")
    await store.records.swap("t", "name", None, b"value")
    for number in range(40):
        await store.put({str(number): bytes(2**20)}, 1000)
    assert await store.get(["0"]) == [None]
    assert await store.records.get("t", ["name"]) == [b"value"]
