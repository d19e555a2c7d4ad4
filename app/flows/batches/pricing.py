"""What a batch is likely to cost, and what each of its results did cost."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

from app.archives.batches import BatchRecord
from converters.batches.lines import CHAT, EMBEDDINGS, RESPONSES
from converters.billing.cost import Tariff
from converters.billing.estimates import CostEstimator, RequestSize
from converters.billing.prices import TIER_FACTORS, Price, dearest_price
from converters.billing.receipt import Receipt
from converters.billing.tokens import rough_tokens
from converters.billing.usage import Usage
from converters.profiles import profile_for

_ONLINE_ROUTES = {CHAT: "chat_completions", RESPONSES: "create_response", EMBEDDINGS: "embeddings"}
"""The routes under which the estimator knows each endpoint's online requests."""


@dataclass(frozen=True)
class BatchPricing:
    """Prices one batch at the batch tier, by the prices of the day on which it was made."""

    record: BatchRecord
    tariff: Tariff

    def cost(self, usage: Usage, receipt: Receipt) -> float | None:
        """Returns what one result cost, or None if that is not known."""
        return self._cost_at(self._configured_price(), usage, receipt)

    def assumed_cost(self, usage: Usage, receipt: Receipt) -> float:
        """Returns what budgets are charged for a result whose cost is not known."""
        return self._cost_at(self._dearest_price(), usage, receipt) or 0

    def input_cost(self) -> float:
        """Returns the cost of the batch's input alone, judged by its size."""
        price = self._budget_price()
        return rough_tokens(self.record.tracking.characters) * price.input / 1e6 * _discount(price)

    def estimate(self, estimator: CostEstimator) -> float:
        """Returns the likely cost of the whole batch."""
        price = self._budget_price()
        each = estimator.estimate(self._kinds(), self._mean_size(), price) * _discount(price)
        return max(each * self.record.tracking.requests, self.input_cost())

    def teach(self, estimator: CostEstimator, mean_cost: float) -> None:
        """Tells the estimator what one of the batch's requests really cost, for the batches that follow."""
        if self.record.tracking.requests:
            price = self._budget_price()
            batch_kinds = self._kinds()[::2]
            estimator.observe(batch_kinds, self._mean_size(), price, mean_cost / _discount(price))

    def _kinds(self) -> list[Hashable]:
        """Returns the groups of like requests: the owner's before anyone's, and in each, batched before online."""
        batch = self.record.batch
        owner = self.record.resource.owner
        batched = ("batch", batch.endpoint, batch.model)
        online = (_ONLINE_ROUTES[batch.endpoint], batch.model)
        return [(*batched, owner), (*online, owner), batched, online]

    def _mean_size(self) -> RequestSize:
        tracking = self.record.tracking
        return RequestSize(tracking.characters // tracking.requests)

    def _cost_at(self, price: Price | None, usage: Usage, receipt: Receipt) -> float | None:
        batch = self.record.batch
        return replace(self.tariff, tier="batch").cost(batch.model, price, usage, receipt, batch.created_at)

    def _budget_price(self) -> Price:
        batch = self.record.batch
        return self._configured_price() or self.tariff.price(batch.model, batch.created_at) or self._dearest_price()

    def _configured_price(self) -> Price | None:
        fields = self.record.job.price
        return Price(**fields) if fields else None

    def _dearest_price(self) -> Price:
        batch = self.record.batch
        return dearest_price(self.record.tracking.model_kind or profile_for(batch.model).kind, batch.created_at)


def _discount(price: Price) -> float:
    return TIER_FACTORS["batch"] if price.has_tiers else 1
