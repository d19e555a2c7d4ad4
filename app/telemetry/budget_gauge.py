"""The gauge of what is left of each budget.

It is worked out from the store's totals at each scrape, so that any worker can answer for all of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from prometheus_client.metrics_core import GaugeMetricFamily
from prometheus_client.registry import Collector


@dataclass
class BudgetGauge(Collector):
    """Gives Prometheus the `remaining` dollars, which are keyed by each budget's kind and name."""

    remaining: Mapping[tuple[str, str], float]

    def collect(self) -> list[GaugeMetricFamily]:
        if not self.remaining:
            return []
        meaning = "What is unspent of a budget in its current period"
        gauge = GaugeMetricFamily("gateway_budget_remaining_dollars", meaning, labels=["kind", "name"])
        for labels, dollars in self.remaining.items():
            gauge.add_metric(labels, dollars)
        return [gauge]
