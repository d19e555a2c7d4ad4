"""Prices the upstream calls that a request makes."""

import time
from dataclasses import dataclass

from app.context import Charge, RequestContext, total_cost
from app.registry import Target
from converters.billing.cost import DECIMALS, Tariff
from converters.billing.prices import Price, dearest_price
from converters.billing.receipt import Receipt
from converters.billing.tokens import count_characters, rough_tokens
from converters.billing.usage import Usage
from converters.errors import reading_reply
from converters.jsonio import Json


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
        if receipt.filter_reason:
            self.context.note_filtered(receipt.filter_reason)
        if receipt.stated_cost is not None and self.target.price:
            self.context.adjustments.note("usage.cost", "configured_price")

    def bill_gemini(self, receipt: Receipt, streamed_request: Json | None = None) -> Usage:
        """Records one Gemini call and returns its usage. Given a stream's request, it estimates missing counts."""
        with reading_reply():
            usage = receipt.gemini_usage(streamed_request)
        self.bill(usage, receipt)
        return usage

    def bill_abandoned(self, body: Json) -> None:
        """Records the estimated input of a call that was given up before it answered. The upstream may bill it."""
        usage = Usage(prompt=rough_tokens(count_characters(body)))
        charge = self._charge(usage, Receipt())
        charge.was_answered = False
        self.context.usage += usage
        self.context.charges.append(charge)

    def cost_with(self, usage: Usage, receipt: Receipt) -> float | None:
        """Returns what the request will have cost, once a call that is still open is billed like this."""
        return total_cost([*self.context.charges, self._charge(usage, receipt)])

    def _charge(self, usage: Usage, receipt: Receipt) -> Charge:
        target = self.target
        now = time.time()
        cost = self.tariff.cost(target.model, target.price, usage, receipt, now)
        if cost is not None:
            charge = Charge(target.model, usage, round(cost, DECIMALS))
            if usage.cached:
                charge.cache_saving = self._cache_saving(cost, usage, receipt, now)
            return charge
        if not self.tariff.is_google:
            return Charge(target.model, usage, None)
        assumed = self.tariff.cost(target.model, dearest_price(target.profile.kind, now), usage, receipt, now)
        return Charge(target.model, usage, None, assumed or 0)

    def _cache_saving(self, cost: float, usage: Usage, receipt: Receipt, now: float) -> float | None:
        """Returns what cached input saved. A cost that the upstream states does not tell that."""
        if receipt.stated_cost is not None and self.target.price is None:
            return None
        uncached = self.tariff.cost(self.target.model, self.target.price, usage, receipt, now, ignores_cache=True)
        return max((uncached or 0) - cost, 0)


def budget_price(target: Target, tariff: Tariff) -> Price:
    """Returns the price at which budgets will be charged for a target, as far as that is known in advance."""
    now = time.time()
    price = target.price or tariff.price(target.model, now)
    if price:
        return price
    if tariff.is_google:
        return dearest_price(target.profile.kind, now)
    return Price(input=0)
