"""Records: what a store keeps until it is told otherwise. They never expire, and are never evicted."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from app.store.records.transaction import Transaction

Table = dict[str, bytes]
Amounts = Mapping[str, Mapping[str, int]]
"""For each table, what to add to each of its totals."""
Place = tuple[str, str]
"""A table, and a name in it."""
WRITER_SECONDS = 30 * 86400
"""How long a store remembers which batches it has had from a writer."""


class Records(Protocol):
    """Named values in named tables. Every failure is a StoreError, and nothing is held back to be tried later."""

    async def read(self, tables: Sequence[str]) -> list[Table]:
        """Returns whole tables. One that does not exist is empty, and a total reads as its digits."""

    async def get(self, table: str, names: Sequence[str]) -> list[bytes | None]:
        """Returns the named records of a table in order, with None for one that does not exist."""

    async def swap(self, table: str, name: str, old: bytes | None, new: bytes | None) -> bool:
        """Makes, changes or removes a record, if it still is `old`. Tells whether it now is `new`."""

    async def add(self, writer: str, number: int, amounts: Amounts, wanted: Sequence[Place] = ()) -> list[int]:
        """Adds a batch to totals, wholly or not at all. A writer's numbers rise, and a repeated batch is ignored.

        Returns the `wanted` totals as they stand right after it, with no other writer's batch in between.
        """

    async def commit(self, transaction: Transaction) -> bool:
        """Carries out a transaction, unless one of its records has changed. Tells whether it did.

        If Redis's reply is lost, the answer may be False although it did. So read again after a False.
        """

    async def members(
        self, ordered_set: str, after: str, before: str, limit: int, descending: bool = False
    ) -> list[str]:
        """Returns up to `limit` of the members that lie between two others, in order. Only `commit` changes a set."""

    async def count(self, tables: Sequence[str]) -> list[int]:
        """Returns how many records each table has, all at the same moment and without reading them."""

    async def drop(self, table: str) -> None:
        """Removes a whole table."""

    async def may_be_evicted(self) -> bool:
        """Tells whether the server is set up to evict even records when it is full."""
