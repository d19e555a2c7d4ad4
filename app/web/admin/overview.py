"""The whole gateway's figures over time, as the console's Overview shows them."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Literal

from fastapi import Query
from pydantic import BaseModel, Field

from app.store.base import StoreError
from app.usage.latency import percentile_ms
from app.usage.ledger import Ledger
from app.usage.reports import PeriodCounts, Question, usage_columns, whole_gateway
from app.usage.tables import BILLIONTHS
from app.web.admin.route import admin_router, part
from converters.causes import describe_cause

router = admin_router()


class Figures(BaseModel):
    """What happened from `start` on. Latency is that of answered requests, to within 5%."""

    start: datetime
    requests: int = Field(description="Those in the usage reports, and every other that failed.")
    errors: int
    prompt_tokens: int
    completion_tokens: int
    cached_tokens: int
    cost: float | None
    unpriced_requests: int
    cache_saving: float | None = Field(description="Dollars that cached input saved. Null if none of that is known.")
    is_saving_partial: bool = Field(description="Some cached input is left out: unpriced, a batch's, or from 0.1.0.")
    median_ms: float | None
    p95_ms: float | None
    median_first_token_ms: float | None
    p95_first_token_ms: float | None


class CauseTotal(BaseModel):
    """How many requests ended for one cause, and what to do about it."""

    cause: str
    title: str
    advice: str
    requests: int
    is_error: bool = Field(description="False for replies that a filter stopped, and for clients that left.")


class Overview(BaseModel):
    """A range's figures, in total and for each period that had traffic, and its causes of failure."""

    total: Figures
    periods: list[Figures]
    causes: list[CauseTotal]


@router.get("/overview", summary="Latency, errors by cause and cache savings, for the whole gateway")
async def overview(
    ledger: Annotated[Ledger, part(Ledger)],
    by: Literal["day", "hour", "minute"] = "day",
    since: Annotated[str, Query(alias="from", description="A day, a month or a time, in UTC")] = "",
    until: Annotated[str, Query(alias="to", description="A day or a month is included whole")] = "",
) -> Overview:
    """Adds up every worker's and replica's counts."""
    # A store that refuses writes can still be read.
    with suppress(StoreError):
        await ledger.flush()
    total, periods = await whole_gateway(ledger.records, Question(by, since, until))
    causes = _causes(total.traffic.errors, is_error=True) + _causes(total.traffic.cut_short, is_error=False)
    return Overview(total=_figures(total), periods=[_figures(period) for period in periods], causes=causes)


def _figures(period: PeriodCounts) -> Figures:
    usage = usage_columns(period.usage)
    traffic = period.traffic
    usage["requests"] += traffic.totals["other_errors"]
    usage["errors"] += traffic.totals["other_errors"]
    is_partial = traffic.totals["saving_tokens"] < usage["cached_tokens"]
    is_unknown = is_partial and not traffic.totals["saving_tokens"]
    return Figures(
        **usage,
        start=datetime.fromtimestamp(period.start, UTC),
        cache_saving=None if is_unknown else traffic.totals["saving"] / BILLIONTHS,
        is_saving_partial=is_partial,
        median_ms=percentile_ms(traffic.duration, 50),
        p95_ms=percentile_ms(traffic.duration, 95),
        median_first_token_ms=percentile_ms(traffic.first_token, 50),
        p95_first_token_ms=percentile_ms(traffic.first_token, 95),
    )


def _causes(counts: Counter[str], is_error: bool) -> list[CauseTotal]:
    totals = []
    for cause, requests in counts.most_common():
        title, advice = describe_cause(cause)
        totals.append(CauseTotal(cause=cause, title=title, advice=advice, requests=requests, is_error=is_error))
    return totals
