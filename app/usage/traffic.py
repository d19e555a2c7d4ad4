"""Counts of the whole gateway's traffic that are not split by client or model: latency, causes and cache savings."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from app.context import RequestContext
from app.store.records import Table
from app.usage.latency import bucket_of
from app.usage.tables import BILLIONTHS


@dataclass(slots=True)
class Traffic:
    """What happened in one period. Each count is stored under the name `FIELD:KEY`."""

    duration: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    """Answered requests by bucket. Failures are left out, since a flood of quick refusals would look like speed."""
    first_token: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    errors: Counter[str] = field(default_factory=Counter)
    """Failed requests, by cause."""
    cut_short: Counter[str] = field(default_factory=Counter)
    """Requests that have a cause but are no errors: a filter stopped them, or the client left."""
    totals: Counter[str] = field(default_factory=Counter)
    """`other_errors` are those that the usage leaves out. `saving` is what `saving_tokens` saved, in billionths."""

    def count(self, context: RequestContext, duration: float) -> None:
        """Counts a request that the usage counts too."""
        if context.cause:
            causes = self.errors if context.is_error else self.cut_short
            causes[context.cause] += 1
        if context.status < 400:
            self.duration[bucket_of(duration)] += 1
            if context.first_output is not None:
                self.first_token[bucket_of(context.first_output)] += 1
        for charge in context.charges:
            if charge.cache_saving is not None:
                self.totals["saving"] += round(charge.cache_saving * BILLIONTHS)
                self.totals["saving_tokens"] += charge.usage.cached

    def count_other_error(self, context: RequestContext) -> None:
        """Counts a failure that the usage leaves out, such as a wrong key or a wrong path."""
        self.totals["other_errors"] += 1
        if context.cause:
            self.errors[context.cause] += 1

    def amounts(self) -> Iterator[tuple[str, int]]:
        """Yields each count with its stored name."""
        for name in ("duration", "first_token", "errors", "cut_short", "totals"):
            for key, amount in getattr(self, name).items():
                yield f"{name}:{key}", amount

    def add_stored(self, table: Table) -> None:
        """Adds a stored period's counts. Those that only a later version knows are passed over."""
        for stored_name, amount in table.items():
            name, _, key = stored_name.partition(":")
            if name in ("duration", "first_token"):
                getattr(self, name)[int(key)] += int(amount)
            elif name in ("errors", "cut_short", "totals"):
                getattr(self, name)[key] += int(amount)
