"""Records in this process's memory."""

from collections.abc import Sequence

from app.store.records import Amounts, Place, Table


class MemoryRecords:
    """Implements `Records` with dicts, which end with the process."""

    def __init__(self) -> None:
        self._tables: dict[str, Table] = {}
        self._last_numbers: dict[str, int] = {}

    async def read(self, tables: Sequence[str]) -> list[Table]:
        return [dict(self._tables.get(table, {})) for table in tables]

    async def get(self, table: str, names: Sequence[str]) -> list[bytes | None]:
        records = self._tables.get(table, {})
        return [records.get(name) for name in names]

    async def swap(self, table: str, name: str, old: bytes | None, new: bytes | None) -> bool:
        records = self._tables.setdefault(table, {})
        if records.get(name) != old:
            return records.get(name) == new
        if new is None:
            records.pop(name, None)
        else:
            records[name] = new
        if not records:
            del self._tables[table]
        return True

    async def add(self, writer: str, number: int, amounts: Amounts, wanted: Sequence[Place] = ()) -> list[int]:
        if number > self._last_numbers.get(writer, 0):
            self._last_numbers[writer] = number
            for table, additions in amounts.items():
                totals = self._tables.setdefault(table, {})
                for name, amount in additions.items():
                    totals[name] = b"%d" % (int(totals.get(name, 0)) + amount)
        return [int(self._tables.get(table, {}).get(name, 0)) for table, name in wanted]

    async def drop(self, table: str) -> None:
        self._tables.pop(table, None)

    async def may_be_evicted(self) -> bool:
        return False
