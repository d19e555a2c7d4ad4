import random
from collections import Counter

import pytest

from app.store.indexes import IndexedRecords, IndexEntry, member
from app.store.records.transaction import Swap, Transaction
from tests.support.redis import redis_servers


@pytest.fixture(params=["memory", "sqlite", "redis", "cluster"])
def records(request, tmp_path, opened):
    if request.param in ("memory", "sqlite"):
        yield opened({"memory": "memory", "sqlite": f"sqlite:///{tmp_path}/store.db"}[request.param]).records
        return
    with redis_servers(tmp_path) as servers:
        yield opened((servers.one() if request.param == "redis" else servers.cluster(2)[0]).url).records


async def test_ordered_set_agrees_with_a_sorted_list(records):
    chance = random.Random(1)
    candidates = [member(number // 3, "a/B_é"[number % 5]) for number in range(1500)]
    expected = set()
    for adds, removes in [(3, 0), (900, 0), (400, 500), (0, 1400), (600, 100), (0, 1500)]:
        added = set(chance.sample(candidates, adds))
        removed = set(chance.sample(candidates, removes)) - added
        assert await records.commit(Transaction([], {("s", m) for m in removed}, {("s", m) for m in added}))
        expected = (expected | added) - removed
        for after, before in [("", "~"), *(sorted(chance.sample(candidates, 2)) for _ in range(15))]:
            between = sorted(text for text in expected if after < text < before)
            for limit in (1, 200):
                assert await records.members("s", after, before, limit) == between[:limit]
                assert await records.members("s", after, before, limit, descending=True) == between[::-1][:limit]
    assert await records.count(["s"]) == [0]


async def test_transaction_with_a_stale_record_changes_nothing(records):
    await records.swap("t", "b", None, b"1")
    swaps = [Swap("t", "a", None, b"1"), Swap("t", "b", b"0", b"2")]
    assert not await records.commit(Transaction(swaps, added={("s", "m")}, amounts=Counter({("n", "x"): 1})))
    assert await records.read(["t", "s", "n"]) == [{"b": b"1"}, {}, {}]


async def test_index_catches_up_with_a_writer_that_keeps_none(records):
    def describe(table, name, value):
        return IndexEntry([("s", name)], [("totals", "bytes", len(value))])

    indexed = IndexedRecords(records, describe)
    assert await indexed.swap([Swap("t", f"{number:03}", None, b"ab") for number in range(250)])
    assert not await indexed.catch_up("t")
    await records.swap("t", "000", b"ab", None)
    await records.swap("t", "001", b"ab", b"abcd")
    await records.swap("t", "00a", None, b"a")
    await records.swap("t", "0", None, b"a")
    assert await records.count(["t"]) == [251]
    assert await indexed.catch_up("t") and not await indexed.catch_up("t")
    assert await records.members("s", "", "~", 2) == ["0", "001"]
    assert await records.get("totals", ["bytes"]) == [b"502"]
