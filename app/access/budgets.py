"""Each client's dollars a day or a month."""

from app.context import Caller, Charge, RequestContext
from app.telemetry.log import warn
from app.usage.ledger import Ledger
from app.usage.tables import current_spans
from converters.errors import QuotaSpent

_MOST_WARNINGS = 256


class Budgets:
    """Refuses the requests of a client that has spent its budget."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._unpriced_models: set[str] = set()

    async def admit(self, context: RequestContext) -> None:
        """Raises if the client's budget is spent. A cost is known only afterwards, so any that is left will do."""
        client = context.caller.client
        if not client or not client.budget:
            return
        budget = client.budget
        if await self._ledger.spent(context.caller.scope, budget.per) >= budget.usd:
            amount = f"{budget.usd:,.6f}".rstrip("0").rstrip(".")
            renewal = current_spans()[budget.per].ends
            raise QuotaSpent(
                f"The client '{client.name}' has spent its budget of ${amount} a {budget.per}. "
                f"It starts afresh on {renewal:%Y-%m-%d} at 00:00 UTC."
            )

    def warn_of_unpriced(self, caller: Caller, charges: list[Charge]) -> None:
        """Tells the operator, once for each model, that a budget did not hold for it."""
        client = caller.client
        if not client or not client.budget:
            return
        for charge in charges:
            is_new = charge.model not in self._unpriced_models and len(self._unpriced_models) < _MOST_WARNINGS
            if charge.cost is None and is_new:
                self._unpriced_models.add(charge.model)
                warn(f"The model {charge.model!r} has no price, so it counts against no budget. Give it a 'price'.")
