"""Records in this process's memory."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from app.store.records import Amounts, Place, Table
from app.store.records.transaction import Transaction


class MemoryRecords:
    """Implements `Records` with dicts, which end with the process."""

    def __init__(self) -> None:
        self.size = 0
        """The bytes in all values."""
        self._ordered_sets: dict[str, list[str]] = {}
        self._tables: dict[str, Table] = {}
        self._last_numbers: dict[str, int] = {}

    async def read(self, tables: Sequence[str]) -> list[Table]:
        return [dict(self._tables.get(table, {})) for table in tables]

    async def get(self, table: str, names: Sequence[str]) -> list[bytes | None]:
        records = self._tables.get(table, {})
        return [records.get(name) for name in names]

    async def swap(self, table: str, name: str, old: bytes | None, new: bytes | None) -> bool:
        if self._value(table, name) == old:
            self._set(table, name, new)
        return self._value(table, name) == new

    async def add(self, writer: str, number: int, amounts: Amounts, wanted: Sequence[Place] = ()) -> list[int]:
        if number > self._last_numbers.get(writer, 0):
            self._last_numbers[writer] = number
            for table, additions in amounts.items():
                for name, amount in additions.items():
                    self._set(table, name, b"%d" % (self._total(table, name) + amount))
        return [self._total(table, name) for table, name in wanted]

    async def commit(self, transaction: Transaction) -> bool:
        if any(self._value(swap.table, swap.name) != swap.old for swap in transaction.swaps):
            return False
        for swap in transaction.swaps:
            self._set(swap.table, swap.name, swap.new)
        for place in transaction.removed | transaction.added:
            self._set_membership(*place, is_member=place in transaction.added)
        for (table, name), amount in transaction.amounts.items():
            total = self._total(table, name) + amount
            self._set(table, name, b"%d" % total if total else None)
        return True

    async def members(
        self, ordered_set: str, after: str, before: str, limit: int, descending: bool = False
    ) -> list[str]:
        members = self._ordered_sets.get(ordered_set, [])
        start, end = bisect_right(members, after), bisect_left(members, before)
        if descending:
            return members[max(start, end - limit) : end][::-1]
        return members[start : min(end, start + limit)]

    async def count(self, tables: Sequence[str]) -> list[int]:
        return [len(self._tables.get(table, ())) for table in tables]

    async def drop(self, table: str) -> None:
        self.size -= sum(map(len, self._tables.pop(table, {}).values()))

    async def may_be_evicted(self) -> bool:
        return False

    def _value(self, table: str, name: str) -> bytes | None:
        return self._tables.get(table, {}).get(name)

    def _total(self, table: str, name: str) -> int:
        return int(self._value(table, name) or 0)

    def _set(self, table: str, name: str, value: bytes | None) -> None:
        records = self._tables.setdefault(table, {})
        self.size += len(value or b"") - len(records.get(name, b""))
        if value is None:
            records.pop(name, None)
        else:
            records[name] = bytes(memoryview(value))  # Without the spare room of orjson's buffer.
        if not records:
            del self._tables[table]

    def _set_membership(self, ordered_set: str, member: str, is_member: bool) -> None:
        members = self._ordered_sets.setdefault(ordered_set, [])
        members[bisect_left(members, member) : bisect_right(members, member)] = [member] if is_member else []
        if not members:
            del self._ordered_sets[ordered_set]
