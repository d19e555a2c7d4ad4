"""A change to several records, ordered sets and totals that is made wholly or not at all."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple


class Swap(NamedTuple):
    """A change to one record. None stands for no record."""

    table: str
    name: str
    old: bytes | None
    new: bytes | None


@dataclass
class Transaction:
    """What `Records.commit` does, provided that every record in `swaps` still has its old value."""

    swaps: list[Swap] = field(default_factory=list)
    removed: set[tuple[str, str]] = field(default_factory=set)
    """Each is an ordered set's name, and a member to take out of it."""
    added: set[tuple[str, str]] = field(default_factory=set)
    amounts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """What to add to the total at each table and name. A total that comes to 0 is removed."""
