"""Prices the time for which Gemini stores a context cache."""

from itertools import pairwise
from typing import NamedTuple

from converters.billing.cost import DECIMALS
from converters.billing.prices import PRICE_CHANGES, dearest_storage_rate, list_price


class StorageCost(NamedTuple):
    """What storing a cache costs, in US dollars."""

    dollars: float
    is_known: bool
    """False if the model has no storage rate. `dollars` is then at the dearest one, and only budgets are charged it."""


def storage_cost(model: str, configured_rate: float | None, tokens: int, start: float, end: float) -> StorageCost:
    """Returns the cost of storing tokens between two Unix times. Each stretch has the list price of its own date."""
    if end <= start:
        return StorageCost(0, True)
    dollars = 0.0
    is_known = True
    changes = [change for change in PRICE_CHANGES if start < change < end]
    for since, until in pairwise([start, *changes, end]):
        rate = configured_rate
        if rate is None and (price := list_price(model, since)):
            rate = price.cache_storage
        if rate is None:
            rate = dearest_storage_rate(since)
            is_known = False
        dollars += rate * tokens / 1e6 * (until - since) / 3600
    return StorageCost(round(dollars, DECIMALS), is_known)
