"""The one interface of the three back ends."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

FORMAT_VERSION = 1
"""Covers the table, the key names and the JSON in the values. Raising it needs a migration."""


class StoreError(Exception):
    pass


class Counter(NamedTuple):
    total: int
    resets_in: float


class Store(Protocol):
    """Every entry expires. Every failure is a StoreError."""

    async def get(self, keys: Sequence[str]) -> list[bytes | None]: ...

    async def put(self, entries: Mapping[str, bytes], seconds: float) -> None: ...

    async def delete(self, key: str) -> None: ...

    async def add(self, key: str, amount: int, seconds: float) -> Counter:
        """Atomically adds to a counter, which lives for `seconds` from its first use."""

    async def close(self) -> None: ...
