"""Usage that this process has counted and the store has not been sent."""

import itertools
import time
from collections import Counter, defaultdict
from dataclasses import dataclass

import orjson

from app.context import Bill, Caller, Charge, RequestContext
from app.usage.tables import (
    BILLIONTHS,
    COUNTERS,
    GRAINS,
    accounts_of,
    current_spans,
    is_outdated,
)
from app.usage.traffic import Traffic

Batch = dict[str, Counter[str]]
Spender = tuple[str, str | None]
"""A client's name, and the team that it is in."""
MOST_ROWS = 50_000
_ROWS_IN_A_BATCH = 500
_MINUTES_IN_A_BATCH = 5
_MOST_MINUTES = 1440
_MOST_ANSWERING_MODELS = 256
_MOST_FAILING_MODELS = 32
# Whatever an upstream claims, an amount must fit the store's 64 bits.
_LARGEST_AMOUNT = 10**17


@dataclass(slots=True)
class Row:
    """One client's use of one model in one minute. Its fields are the `COUNTERS`."""

    requests: int = 0
    errors: int = 0
    prompt_tokens: int = 0
    completion_tokens: int = 0
    cached_tokens: int = 0
    cost: float = 0
    unpriced_requests: int = 0
    duration_ms: float = 0
    streams: int = 0
    first_token_ms: float = 0


class Tally:
    """Adds usage up in memory, until the ledger takes it as a batch for the store."""

    def __init__(self) -> None:
        self.spending: defaultdict[tuple[str, str], float] = defaultdict(float)
        """Billionths of a dollar, by table and account."""
        self.lost = 0
        self._rows: defaultdict[tuple[int, Spender, str], Row] = defaultdict(Row)
        self._traffic: dict[int, Traffic] = {}
        self._answering_models: set[str] = set()
        self._failing_models: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._rows or self.spending or self._traffic)

    def count(self, context: RequestContext, duration: float) -> None:
        """Counts a request that has ended, with its charges, in the rows that reports are made from."""
        now = int(time.time())
        if len(self._rows) >= MOST_ROWS:
            self.lost += 1
            return
        minute = now - now % 60
        spender = _spender(context.caller)
        model = context.served_model or context.requested_model or "none"
        row = self._rows[minute, spender, self._label(model, context.model_answered)]
        row.requests += 1
        row.duration_ms += duration * 1000
        if context.is_error:
            row.errors += 1
        if context.first_output is not None:
            row.streams += 1
            row.first_token_ms += context.first_output * 1000
        if context.charges and context.cost is None:
            row.unpriced_requests += 1
        self._count_charges(spender, context.charges, minute)
        self._traffic_in(minute).count(context, duration)

    def count_other_error(self, context: RequestContext) -> None:
        """Counts a failed request that has no row."""
        self._traffic_in(GRAINS["minute"].start(time.time())).count_other_error(context)

    def count_bill(self, bill: Bill) -> None:
        """Counts the charges of a request that was itself counted when it began."""
        now = int(time.time())
        minute = now - now % 60
        self.count_spending(bill.caller, bill.charges)
        if bill.cost is None:
            self._rows[minute, _spender(bill.caller), self._label(bill.model, True)].unpriced_requests += 1
        self._count_charges(_spender(bill.caller), bill.charges, minute)

    def count_spending(self, caller: Caller, charges: list[Charge]) -> None:
        """Adds charges to the spending of each of the caller's accounts."""
        cost = sum(charge.budget_cost for charge in charges)
        if cost > 0:
            spans = current_spans().values()
            for account in accounts_of(caller):
                for span in spans:
                    self.spending[span.table, account] += cost * BILLIONTHS

    def take_batch(self, with_rows: bool = True) -> Batch:
        """Removes and returns all the spending, and as many rows as a store adds up quickly."""
        batch: Batch = defaultdict(Counter)
        for (table, account), amount in self.spending.items():
            batch[table][account] = storable(amount)
        self.spending.clear()
        for key in list(itertools.islice(self._rows, _ROWS_IN_A_BATCH if with_rows else 0)):
            minute, (client, team), model = key
            row = self._rows.pop(key)
            amounts = _amounts(row, client, model)
            team_amounts = _amounts(row, team, client, model) if team else {}
            for grain in GRAINS.values():
                if not is_outdated(grain.table(minute)):
                    batch[grain.table(minute)].update(amounts)
                    if team_amounts:
                        batch[grain.team_table(minute)].update(team_amounts)
        for minute in list(itertools.islice(self._traffic, _MINUTES_IN_A_BATCH if with_rows else 0)):
            amounts = dict(self._traffic.pop(minute).amounts())
            for grain in GRAINS.values():
                if amounts and not is_outdated(grain.table(minute)):
                    batch[grain.traffic_table(minute)].update(amounts)
        for totals in batch.values():
            for name, amount in totals.items():
                totals[name] = storable(amount)
        return dict(batch)

    def _traffic_in(self, minute: int) -> Traffic:
        """Returns a minute's counts. If the store has taken none for a day, the oldest minute makes room."""
        if minute not in self._traffic:
            if len(self._traffic) >= _MOST_MINUTES:
                del self._traffic[next(iter(self._traffic))]
            self._traffic[minute] = Traffic()
        return self._traffic[minute]

    def _count_charges(self, spender: Spender, charges: list[Charge], minute: int) -> None:
        # After a fallback, each model keeps what it billed.
        for charge in charges:
            row = self._rows[minute, spender, self._label(charge.model, charge.was_answered)]
            row.prompt_tokens += charge.usage.prompt
            row.completion_tokens += charge.usage.completion
            row.cached_tokens += charge.usage.cached
            row.cost += (charge.cost or 0) * BILLIONTHS

    def _label(self, model: str, has_answered: bool) -> str:
        """Returns the name to count a model under. Clients choose names, so their number is bounded."""
        if model in self._answering_models:
            return model
        known = self._answering_models if has_answered else self._failing_models
        if len(known) < (_MOST_ANSWERING_MODELS if has_answered else _MOST_FAILING_MODELS):
            known.add(model)
        return model if model in known else "other"


def _spender(caller: Caller) -> Spender:
    return caller.name, caller.client.team if caller.client else None


def _amounts(row: Row, *labels: str) -> dict[str, int]:
    """Returns a row's counters under their stored names: JSON lists of the labels and the counter."""
    counted = {counter: storable(getattr(row, counter)) for counter in COUNTERS}
    return {orjson.dumps([*labels, counter]).decode(): amount for counter, amount in counted.items() if amount}


def storable(amount: float) -> int:
    """Rounds an amount to a whole number that the store can hold."""
    return round(min(amount, _LARGEST_AMOUNT)) if amount > 0 else 0
