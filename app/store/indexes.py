"""Keeps ordered sets and totals in step with a table of records, so that nobody has to read the whole table.

The table alone holds the truth, and its index can be rebuilt from it. Version 0.1.0 writes tables and knows nothing of
indexes, so a table that has more or fewer records than its index is indexed afresh.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import NamedTuple
from weakref import WeakValueDictionary

import orjson

from app.store.base import StoreError
from app.store.records import Records
from app.store.records.transaction import Swap, Transaction

_INDEXED_AT_ONCE = 200
_MOST_TRIES = 8


class IndexEntry(NamedTuple):
    """What one record adds to the index. It is stored, so that it can be taken out again when the record is gone."""

    members: Sequence[tuple[str, str]] = ()
    """Each is an ordered set's name, and the record's member in it."""
    amounts: Sequence[tuple[str, str, int]] = ()
    """Each is a table, the name of a total in it, and the record's part of that total."""


Describe = Callable[[str, str, bytes], IndexEntry]
"""Takes a record's table, name and value, and returns its entry."""


class IndexedRecords:
    """Changes records together with their entries in the index."""

    def __init__(self, records: Records, describe: Describe) -> None:
        self._records = records
        self._describe = describe
        self._rebuilding: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def swap(self, swaps: Sequence[Swap]) -> bool:
        """Makes all the swaps, or none if a record has changed. Tells whether it made them."""
        transaction = Transaction(list(swaps))
        for table in {swap.table for swap in swaps}:
            in_table = [swap for swap in swaps if swap.table == table]
            stored = await self._records.get(_entries_of(table), [swap.name for swap in in_table])
            for swap, old_entry in zip(in_table, stored, strict=True):
                new_entry = self._entry(table, swap.name, swap.new)
                transaction.swaps.append(Swap(_entries_of(table), swap.name, old_entry, new_entry))
                _exchange_entries(transaction, old_entry, new_entry)
        return await self._records.commit(transaction)

    async def rewrite(
        self, table: str, names: Sequence[str], change: Callable[[bytes], bytes | None] = lambda value: value
    ) -> None:
        """Passes the named records through `change`, and mends their entries, also where a record is missing."""
        for start in range(0, len(names), _INDEXED_AT_ONCE):
            await self._rewrite_at_once(table, names[start : start + _INDEXED_AT_ONCE], change)

    async def catch_up(self, table: str) -> bool:
        """Rebuilds a table's index if the two differ in size, and tells whether they did."""
        if await self._is_in_step(table):
            return False
        lock = self._rebuilding.setdefault(table, asyncio.Lock())
        async with lock:
            if await self._is_in_step(table):
                return True
            values, entries = await self._records.read([table, _entries_of(table)])
            names = []
            for number, name in enumerate(values.keys() | entries.keys()):
                if entries.get(name) != self._entry(table, name, values.get(name)):
                    names.append(name)
                if number % _INDEXED_AT_ONCE == 0:
                    await asyncio.sleep(0)  # Other requests get their turn.
            await self.rewrite(table, sorted(names))  # Neighbours by name are mostly neighbours in the store.
        return True

    async def _is_in_step(self, table: str) -> bool:
        records, entries = await self._records.count([table, _entries_of(table)])
        return records == entries

    async def _rewrite_at_once(self, table: str, names: Sequence[str], change: Callable[[bytes], bytes | None]) -> None:
        for _ in range(_MOST_TRIES):
            values = await self._records.get(table, names)
            swaps = [Swap(table, name, old, old and change(old)) for name, old in zip(names, values, strict=True)]
            if await self.swap(swaps):
                return
        raise StoreError("the records keep changing")

    def _entry(self, table: str, name: str, value: bytes | None) -> bytes | None:
        if value is None:
            return None
        return orjson.dumps(list(self._describe(table, name, value)))


def member(time: float, name: str = "") -> str:
    """Returns a member that sorts by a Unix time and then by name. With no name, it comes before all of that time."""
    microseconds = min(round(time * 1e6), 10**18 - 1)
    return f"{microseconds:018d} {name}"


def name_in(member: str) -> str:
    """Returns the name that `member` was given."""
    return member.partition(" ")[2]


def _entries_of(table: str) -> str:
    return f"index:entries:{table}"


def _exchange_entries(transaction: Transaction, old_entry: bytes | None, new_entry: bytes | None) -> None:
    """Adds to a transaction whatever takes one stored entry out of the index, and puts another in."""
    old = IndexEntry(*orjson.loads(old_entry or b"[]"))
    new = IndexEntry(*orjson.loads(new_entry or b"[]"))
    old_members = {(ordered_set, text) for ordered_set, text in old.members}
    new_members = {(ordered_set, text) for ordered_set, text in new.members}
    transaction.removed |= old_members - new_members
    transaction.added |= new_members - old_members
    for table, name, amount in old.amounts:
        transaction.amounts[table, name] -= amount
    for table, name, amount in new.amounts:
        transaction.amounts[table, name] += amount
