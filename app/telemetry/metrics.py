"""Prometheus metrics."""

import os
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

from app.context import Bill, Charge, RequestContext

WORKERS_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_MOST_UNCONFIGURED_MODELS = 32
_SECONDS = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 180, 600)


class Metrics:
    """The gateway's counters and histograms.

    Clients choose model names, so a name becomes a label only once an upstream has answered to it, up to a bound.
    """

    def __init__(self, configured_models: Iterable[str]) -> None:
        self.name_models(configured_models)
        self._registry = CollectorRegistry()
        self._has_other_workers = WORKERS_FOLDER_VARIABLE in os.environ
        self._unpublished: defaultdict[Counter, float] = defaultdict(float)
        """A lone process adds to its counters only when they are read, which saves 2% of a small request."""
        self._in_flight_count = 0
        self._in_flight = Gauge(
            "gateway_requests_in_flight", "Requests being served", registry=self._registry, multiprocess_mode="livesum"
        )
        self.dropped_log_lines = self._counter("dropped_log_lines", "Request lines that the log had no room for")
        # Looking a series up costs more than counting in it.
        self._requests = cache(self._counter("requests", "Requests", "route", "client", "model", "status").labels)
        self._tokens = cache(self._counter("tokens", "Tokens billed upstream", "client", "model", "kind").labels)
        self._cost = cache(self._counter("cost_dollars", "Estimated cost at list price", "client", "model").labels)
        self._unpriced = cache(self._counter("unpriced_calls", "Calls of unknown cost", "client", "model").labels)
        self._attempts = cache(self._counter("upstream_attempts", "Upstream calls", "provider", "key", "status").labels)
        self._adjusted = cache(self._counter("adjusted_requests", "Requests that were changed", "model").labels)
        self._duration = cache(self._histogram("request_duration", "Time to the end of the reply").labels)
        self._first_token = cache(self._histogram("first_token", "Time to a stream's first output").labels)

    def name_models(self, configured_models: Iterable[str]) -> None:
        self._models = set(configured_models)
        self._most_models = len(self._models) + _MOST_UNCONFIGURED_MODELS

    def count_in_flight(self, change: int) -> None:
        self._in_flight_count += change
        if self._has_other_workers:
            self._in_flight.set(self._in_flight_count)

    def count_attempt(self, provider: str, key_label: str, status: int) -> None:
        self._unpublished[self._attempts(provider, key_label, status)] += 1
        if self._has_other_workers:
            self._publish()

    def count_request(self, context: RequestContext, duration: float) -> None:
        model = self._model_label(context.served_model, context.model_answered)
        client = context.caller.name
        self._unpublished[self._requests(context.route, client, model, context.status)] += 1
        self._duration(context.route, model).observe(duration)
        if context.first_output is not None:
            self._first_token(context.route, model).observe(context.first_output)
        if context.adjustments:
            self._unpublished[self._adjusted(model)] += 1
        self._count_charges(client, context.charges)

    def count_bill(self, bill: Bill) -> None:
        """Counts the tokens and cost of work whose request ended earlier."""
        self._count_charges(bill.caller.name, bill.charges)

    def _count_charges(self, client: str, charges: list[Charge]) -> None:
        """Counts each charge under the model that billed it. After a fallback or a verdict, a request has several."""
        for charge in charges:
            charged_model = self._model_label(charge.model, charge.was_answered)
            for kind in ("prompt", "completion", "cached", "reasoning"):
                count = getattr(charge.usage, kind)
                if count > 0:
                    self._unpublished[self._tokens(client, charged_model, kind)] += count
            if charge.cost is None:
                self._unpublished[self._unpriced(client, charged_model)] += 1
            else:
                self._unpublished[self._cost(client, charged_model)] += charge.cost
        if self._has_other_workers:
            self._publish()

    def exposition(self) -> bytes:
        self._publish()
        if not self._has_other_workers:
            self._in_flight.set(self._in_flight_count)
            return generate_latest(self._registry)
        every_worker = CollectorRegistry()
        multiprocess.MultiProcessCollector(every_worker)  # type: ignore[no-untyped-call]
        return generate_latest(every_worker)

    def _publish(self) -> None:
        while self._unpublished:
            counter, amount = self._unpublished.popitem()
            counter.inc(amount)

    def _model_label(self, model: str | None, has_answered: bool) -> str:
        if model and has_answered and len(self._models) < self._most_models:
            self._models.add(model)
        if not model:
            return "none"
        return model if model in self._models else "other"

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"gateway_{name}", meaning, labels, registry=self._registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(
            f"gateway_{name}_seconds", meaning, ("route", "model"), registry=self._registry, buckets=_SECONDS
        )
