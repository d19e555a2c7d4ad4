"""The store's tables of totals: one of usage for each minute, hour and day, and one of spending per day and month."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from app.context import ANONYMOUS, Caller

INDEX = "usage:tables"
"""Its records' names are those of all the other tables."""
BILLIONTHS = 10**9
"""Costs are stored as whole billionths of a dollar, so that sums are exact in any order."""
COUNTERS = (
    "requests",
    "errors",
    "prompt_tokens",
    "completion_tokens",
    "cached_tokens",
    "cost",
    "unpriced_requests",
    "duration_ms",
    "streams",
    "first_token_ms",
)
DAY = 86400
_SPENDING_KEPT_SECONDS = 93 * DAY
RESERVATION_SLOT_SECONDS = 15
GATEWAY_ACCOUNT = "gateway"
TEAM_PREFIX = "team:"
Period = Literal["day", "month"]


@dataclass(frozen=True)
class Grain:
    """A length of period by which usage is totalled, and how long its tables are kept."""

    name: str
    seconds: int
    kept_seconds: int

    def start(self, moment: float) -> int:
        """Returns the start of the period that holds a moment."""
        return int(moment // self.seconds) * self.seconds

    def table(self, moment: float) -> str:
        """Returns the name of the table for the period that holds a moment."""
        return f"usage:{self.name}:{self.start(moment)}"

    def team_table(self, moment: float) -> str:
        """Returns the name of the table that repeats, with their teams, the period's usage by clients in a team.

        It is a table of its own because version 0.1.0, which may share the store, could not read such rows.
        """
        return f"team-{self.table(moment)}"

    def traffic_table(self, moment: float) -> str:
        """Returns the name of the table with the period's `Traffic`, which version 0.1.0 never reads."""
        return f"traffic:{self.name}:{self.start(moment)}"

    def oldest_start(self) -> int:
        """Returns the start of the oldest period that is still kept."""
        return self.start(time.time() - self.kept_seconds)


# Each request is added to all three, so rolling up is no more than dropping the finer tables as they age.
GRAINS = {
    "day": Grain("day", DAY, 400 * DAY),
    "hour": Grain("hour", 3600, 8 * DAY),
    "minute": Grain("minute", 60, 3 * 3600),
}


class Span(NamedTuple):
    """One day or month of a budget: the table that holds its spending, and when it ends."""

    table: str
    ends: datetime


@lru_cache(maxsize=4)
def spending_spans(day_number: int) -> dict[Period, Span]:
    """Returns the day and the month that a day since the epoch belongs to."""
    day = datetime.fromtimestamp(day_number * DAY, UTC)
    month = day.replace(day=1)
    next_month = (month + timedelta(days=31)).replace(day=1)
    return {
        "day": Span(f"spend:day:{day.timestamp():.0f}", datetime.fromtimestamp((day_number + 1) * DAY, UTC)),
        "month": Span(f"spend:month:{month.timestamp():.0f}", next_month),
    }


def current_spans() -> dict[Period, Span]:
    """Returns the current day and month, in UTC."""
    return spending_spans(int(time.time() // DAY))


def accounts_of(caller: Caller) -> list[str]:
    """Returns the names under which a caller's spending is counted: its own, its team's and the gateway's."""
    client = caller.client
    # Callers who are not clients share one name, because there is no bound on their number.
    accounts = [caller.scope if client else ANONYMOUS.scope, GATEWAY_ACCOUNT]
    if client and client.team:
        accounts.append(TEAM_PREFIX + client.team)
    return accounts


def reservation_table() -> str:
    """Returns the table of reservations for the current slot of time."""
    return _slot_table(int(time.time() // RESERVATION_SLOT_SECONDS))


def live_reservation_tables() -> list[str]:
    """Returns the tables whose reservations count. The next slot's is among them, because clocks differ a little."""
    slot = int(time.time() // RESERVATION_SLOT_SECONDS)
    return [_slot_table(slot + step) for step in (-1, 0, 1)]


def _slot_table(slot: int) -> str:
    return f"reserved:slot:{slot * RESERVATION_SLOT_SECONDS}"


def start_of(table: str) -> int:
    """Returns the start of a table's period, which its name ends with."""
    return int(table.rpartition(":")[2])


def is_outdated(table: str) -> bool:
    """Tells whether a table is older than its kind is kept, and so may be dropped."""
    family, grain, _ = table.split(":")
    if family == "reserved":
        return start_of(table) < time.time() - 4 * RESERVATION_SLOT_SECONDS
    if family == "spend":
        return start_of(table) < time.time() - _SPENDING_KEPT_SECONDS
    return grain in GRAINS and start_of(table) < GRAINS[grain].oldest_start()
