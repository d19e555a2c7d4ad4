"""Adds the stored totals up by client, team, model or time."""

import asyncio
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import orjson

from app.store.records import Records, Table
from app.usage.moments import read_moment
from app.usage.tables import BILLIONTHS, GRAINS, INDEX, Grain, start_of
from app.usage.traffic import Traffic
from converters.errors import InvalidRequest
from converters.jsonio import Json

By = Literal["client", "team", "model", "day", "hour", "minute"]
COLUMNS = (
    "requests",
    "errors",
    "prompt_tokens",
    "completion_tokens",
    "cached_tokens",
    "cost",
    "unpriced_requests",
    "mean_duration_ms",
    "mean_first_token_ms",
)


@dataclass(frozen=True)
class Question:
    """What a usage report is asked for: its grouping, its range as the user wrote it, and its filters."""

    by: By = "client"
    since: str | None = None
    until: str | None = None
    client: str | None = None
    model: str | None = None
    team: str | None = None


@dataclass(frozen=True)
class Report:
    """A usage report: one row of `COLUMNS` for each client, team, model or period. The team None stands for no team."""

    by: By
    rows: list[Json]
    since: str
    until: str
    """With `since`, what the rows really cover: whole periods, and only those that are still kept."""


@dataclass(frozen=True)
class PeriodCounts:
    """The whole gateway's counts from `start` on: the `COUNTERS` of all its usage, and its traffic."""

    start: int
    usage: Counter[str] = field(default_factory=Counter)
    traffic: Traffic = field(default_factory=Traffic)


class _Total(NamedTuple):
    """One stored total."""

    team: str | None
    client: str
    model: str
    counter: str
    amount: int


async def report(records: Records, question: Question) -> Report:
    """Adds up the stored totals that a question covers. Periods come in order, and other rows dearest first."""
    grain, first, last = _range_of(question)
    totals: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for start in await _stored_periods(records, grain, first, last):
        _add_up(totals, await _read_period(records, grain, start, question), start, question)
        await asyncio.sleep(0)
    rows = [{question.by: label, **usage_columns(counted)} for label, counted in totals.items()]
    if question.by not in GRAINS:
        rows.sort(key=lambda row: (-(row["cost"] or 0), -row["requests"], row[question.by] or ""))
    return Report(question.by, rows, _iso(first), _iso(last))


async def whole_gateway(records: Records, question: Question) -> tuple[PeriodCounts, list[PeriodCounts]]:
    """Returns the whole gateway's counts for a question's range: in total, and for each period that has any."""
    grain, first, last = _range_of(question)
    total = PeriodCounts(first)
    periods = []
    for start in await _stored_periods(records, grain, first, last):
        usage, traffic = await records.read([grain.table(start), grain.traffic_table(start)])
        period = PeriodCounts(start)
        for stored in _totals({}, usage):
            period.usage[stored.counter] += stored.amount
        period.traffic.add_stored(traffic)
        periods.append(period)
        total.usage.update(period.usage)
        total.traffic.add_stored(traffic)
        await asyncio.sleep(0)
    return total, periods


def _range_of(question: Question) -> tuple[Grain, int, int]:
    """Returns the grain that answers a question, and the start and end of the whole periods that it covers."""
    since = read_moment(question.since, "from", is_end=False) if question.since else None
    until = read_moment(question.until, "to", is_end=True) if question.until else None
    if since is not None and until is not None and since >= until:
        raise InvalidRequest("'from' must be earlier than 'to'.", param="from")
    grain = GRAINS.get(question.by) or _grain_for(since, until)
    last = _range_end(grain, until)
    first = min(max(grain.start(since or 0), grain.oldest_start()), last)
    return grain, first, last


async def _stored_periods(records: Records, grain: Grain, first: int, last: int) -> list[int]:
    """Returns the starts of the periods in a range for which anything is stored."""
    [index] = await records.read([INDEX])
    starts = sorted({start_of(table) for table in index})
    in_range = [start for start in starts if first <= start < last and grain.start(start) == start]
    return [start for start in in_range if grain.table(start) in index or grain.traffic_table(start) in index]


def _range_end(grain: Grain, until: float | None) -> int:
    """Returns `until` rounded up to a whole period, or else the end of the current period."""
    if until is None:
        return grain.start(time.time()) + grain.seconds
    return math.ceil(until / grain.seconds) * grain.seconds


def _grain_for(since: float | None, until: float | None) -> Grain:
    """Picks the coarsest grain that has both ends on its boundaries, or else the finest that reaches back enough."""
    ends = [end for end in (since, until) if end is not None and end < time.time()]
    chosen = GRAINS["day"]
    for finer in (GRAINS["hour"], GRAINS["minute"]):
        if all(chosen.start(end) == end for end in ends) or (since or 0) < finer.oldest_start():
            break
        chosen = finer
    return chosen


async def _read_period(records: Records, grain: Grain, start: int, question: Question) -> Iterator[_Total]:
    """Reads one period's totals. They are told apart by team only if the question needs that."""
    if question.by == "team" or question.team:
        of_teams, of_all = await records.read([grain.team_table(start), grain.table(start)])
        return _totals(of_teams, of_all)
    [of_all] = await records.read([grain.table(start)])
    return _totals({}, of_all)


def _totals(of_teams: Table, of_all: Table) -> Iterator[_Total]:
    """Yields the teams' totals, and then what is left of all the usage, which belongs to no team."""
    in_teams: Counter[tuple[str, str, str]] = Counter()
    for name, amount in of_teams.items():
        team, client, model, counter = orjson.loads(name)
        in_teams[client, model, counter] += int(amount)
        yield _Total(team, client, model, counter, int(amount))
    for name, amount in of_all.items():
        client, model, counter = orjson.loads(name)
        rest = int(amount) - in_teams.get((client, model, counter), 0)
        if rest > 0:
            yield _Total(None, client, model, counter, rest)


def _add_up(
    totals: defaultdict[str | None, Counter[str]], stored: Iterator[_Total], start: int, question: Question
) -> None:
    """Adds one period's totals to `totals`, under the labels that the question groups by."""
    period = _iso(start)
    if question.by == "day":
        period = period.partition("T")[0]
    for team, client, model, counter, amount in stored:
        if question.client in (None, client) and question.model in (None, model) and question.team in (None, team):
            label = {"client": client, "team": team, "model": model}.get(question.by, period)
            totals[label][counter] += amount


def usage_columns(counted: Counter[str]) -> Json:
    """Turns a row's counters into its columns. The cost is None if it is 0 while some requests had no price."""
    is_unknown = counted["unpriced_requests"] and not counted["cost"]
    derived = {
        "cost": None if is_unknown else counted["cost"] / BILLIONTHS,
        "mean_duration_ms": _mean(counted["duration_ms"], counted["requests"]),
        "mean_first_token_ms": _mean(counted["first_token_ms"], counted["streams"]),
    }
    return {column: derived.get(column, counted[column]) for column in COLUMNS}


def _mean(total: int, count: int) -> float | None:
    return round(total / count, 1) if count else None


def _iso(moment: int) -> str:
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
