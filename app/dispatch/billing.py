"""Prices the upstream calls that a request makes."""

import time
from dataclasses import dataclass

from app.context import Charge, RequestContext, total_cost
from app.registry import Target
from converters.billing.cost import DECIMALS, Tariff
from converters.billing.receipt import Receipt
from converters.billing.usage import Usage


@dataclass(slots=True)
class Meter:
    """Prices one request's calls to one target, and adds them to the request's charges."""

    context: RequestContext
    target: Target
    tariff: Tariff

    def bill(self, usage: Usage, receipt: Receipt) -> None:
        """Records one call, whether or not its reply is used."""
        self.context.usage += usage
        if usage.total or receipt.has_answer or receipt.stated_cost:
            self.context.charges.append(self._charge(usage, receipt))
        if receipt.stated_cost is not None and self.target.price:
            self.context.adjustments.note("usage.cost", "configured_price")

    def cost_with(self, usage: Usage, receipt: Receipt) -> float | None:
        """Returns what the request will have cost, once a call that is still open is billed like this."""
        return total_cost([*self.context.charges, self._charge(usage, receipt)])

    def _charge(self, usage: Usage, receipt: Receipt) -> Charge:
        cost = self.tariff.cost(self.target.model, self.target.price, usage, receipt, time.time())
        if cost is not None:
            cost = round(cost, DECIMALS)
        return Charge(self.target.model, usage, cost)
