"""Money that is set aside for running requests, in this process and in the others that share its store.

The store holds one total for each account, in a table for the current slot of time. A living process carries its part
on into each new slot. A dead one does not, so its reservations lapse with no cleaning up.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from app.store.records import Place
from app.usage.tables import live_reservation_tables, reservation_table
from app.usage.tally import Batch


@dataclass(slots=True)
class Reservation:
    """One request's estimated cost, in billionths of a dollar, set aside in each account that has a budget."""

    accounts: Sequence[str]
    amount: int
    is_granted: bool = False


class Reservations:
    """Adds up this process's reservations, works out what the store must be told, and keeps the others' totals."""

    def __init__(self) -> None:
        self.asked: Counter[str] = Counter()
        """This process's reservations by account, with those that are not yet granted."""
        self.granted: Counter[str] = Counter()
        self.others: Counter[str] = Counter()
        """The other processes' reservations, as of the last write, for the accounts that were in use then."""
        self._written: Counter[str] = Counter()
        self._written_table = ""

    def __bool__(self) -> bool:
        """Whether there is anything to keep up, or to take back, in the store."""
        return bool(self.asked or self._written)

    def add(self, reservation: Reservation) -> None:
        self.asked += _amounts(reservation)

    def grant(self, reservation: Reservation) -> None:
        reservation.is_granted = True
        self.granted += _amounts(reservation)

    def remove(self, reservation: Reservation) -> None:
        self.asked -= _amounts(reservation)
        if reservation.is_granted:
            self.granted -= _amounts(reservation)

    def take_changes(self) -> Batch:
        """Returns the additions that bring the store in step with this process, and takes them as written."""
        table = reservation_table()
        if self.asked == self._written and table == self._written_table:
            return {}
        changes: Batch = defaultdict(Counter)
        changes[self._written_table].subtract(self._written)
        changes[table].update(self.asked)
        self._written = self.asked.copy()
        self._written_table = table
        return {table: amounts for table, amounts in changes.items() if amounts}

    def places(self) -> list[Place]:
        """Returns the totals that `learn` needs."""
        return [(table, account) for table in live_reservation_tables() for account in self._written]

    def learn(self, totals: dict[Place, int]) -> None:
        """Takes in the totals from `places`, as they stood right after this process's write."""
        everybody: Counter[str] = Counter()
        for (_, account), total in totals.items():
            everybody[account] += max(total, 0)
        self.others = everybody - self._written


def _amounts(reservation: Reservation) -> Counter[str]:
    return Counter(dict.fromkeys(reservation.accounts, reservation.amount))
