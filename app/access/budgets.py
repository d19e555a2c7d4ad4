"""Holds work to the budgets of its client, its team and the whole gateway.

Work is let in while what is spent and reserved is under each budget. It then reserves an estimate of its cost, and
when it ends, the real cost takes the reservation's place.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Hashable
from contextlib import asynccontextmanager, suppress

from app.access.allowances import Allowance, allowances_of, dollars
from app.access.callers import fixed_callers
from app.access.managed import ManagedKeys
from app.config.clients import Team
from app.config.schema import Config
from app.context import Caller, Charge, RequestContext
from app.store.base import StoreError
from app.telemetry.log import warn
from app.usage.holds import place_hold, remove_hold
from app.usage.ledger import Ledger
from app.usage.reservations import Reservation
from app.usage.tables import BILLIONTHS, current_spans
from app.usage.tally import storable
from converters.billing.cost import plain_decimal
from converters.billing.estimates import CostEstimator
from converters.billing.prices import Price
from converters.errors import BudgetReserved, GatewayUnavailable, QuotaSpent

REMAINING_HEADER = "x-gateway-budget-remaining"
_WARNING_LEVELS = (100, 80)
_MOST_WARNINGS = 16_384
_RETRY_SECONDS = 2
_SCRAPE_WAIT_SECONDS = 0.5
_SETTLING_WAIT_SECONDS = 5
_RETRY_AFTER_HOLD_SECONDS = 60


class Budgets:
    """Reserves and settles the cost of work, and refuses work that a budget has no room for."""

    def __init__(self, config: Config, ledger: Ledger, estimator: CostEstimator, managed: ManagedKeys) -> None:
        self._config = config
        self._ledger = ledger
        self._estimator = estimator
        self._managed = managed
        self.holds_are_checked = asyncio.Event()
        """Clear while the settler's first round may yet free the holds of work that ended before start-up."""
        self.holds_are_checked.set()
        self._warnings_given: set[Hashable] = set()

    def allowances(self, caller: Caller) -> list[Allowance]:
        """Returns the budgets that apply to a caller, narrowest first."""
        client = caller.client
        if not (self._config.budget or (client and (client.budget or client.team))):
            return []
        teams = {}
        if client and client.team:
            teams[client.team] = self._team(client.team)
        return allowances_of([caller], teams, self._config.budget)

    async def remaining(self) -> dict[tuple[str, str], float]:
        """Returns the unspent dollars of every budget, by its kind and name.

        A store that is down or slow does not hold it up. It then gives the last totals, or nothing if there are none.
        """
        config = self._config
        callers = list(fixed_callers(config).values())
        teams = config.teams
        if config.admin_key:
            await _wait_briefly(self._managed.watcher.recent())
            # The config's come last, so that they win where a name is used twice.
            callers = self._managed.callers + callers
            teams = self._managed.teams | teams
        allowances = allowances_of(callers, teams, config.budget)
        if allowances:
            await _wait_briefly(self._ledger.catch_up())
        if not self._ledger.has_read_totals:
            return {}
        return {(allowance.kind, allowance.name): self._left(allowance) for allowance in allowances}

    async def note_caller(self, context: RequestContext) -> None:
        """Notes whether a budget applies to the request's caller. If one does, the reply will say what is left."""
        if self.allowances(context.caller):
            context.has_budget = True
            await self._ledger.catch_up()
            self._show_remaining(context)

    async def require_unspent(self, context: RequestContext) -> None:
        """Raises if one of the caller's budgets is spent. This is for work that costs nothing yet, like an upload."""
        allowances = self.allowances(context.caller)
        if allowances:
            await self._ledger.catch_up()
            self._require_unspent(allowances)

    @asynccontextmanager
    async def reserving(
        self, context: RequestContext, model: str, price: Price, may_refuse: bool = True
    ) -> AsyncIterator[None]:
        """Reserves the likely cost of a model call for the length of the block, and settles the real one after it."""
        kinds = [(context.route, model, context.caller.scope), (context.route, model)]
        earlier_charges = len(context.charges)
        allowances = self.allowances(context.caller)
        reservation = _reservation(allowances, self._estimator.estimate(kinds, context.size, price))
        if may_refuse:
            await self._reserve(context, allowances, reservation)
        else:
            self._ledger.reservations.add(reservation)
            self._ledger.reservations.grant(reservation)
        try:
            yield
            charges = context.charges[earlier_charges:]
            if charges:
                self._estimator.observe(kinds, context.size, price, sum(charge.budget_cost for charge in charges))
        finally:
            self._settle(context, reservation)

    async def require_storage(self, context: RequestContext, storage: float) -> None:
        """Raises if storing a cache costs more than is left of one of the caller's budgets."""
        allowances = self.allowances(context.caller)
        if allowances:
            await self._ledger.catch_up()
            self._require_unspent(allowances, storage, "the cache's storage")

    @asynccontextmanager
    async def reserving_storage(self, context: RequestContext, storage: float, other: float = 0) -> AsyncIterator[None]:
        """Like `reserving`, for a cache's storage and its `other` costs. The storage must fit in what is left."""
        allowances = self.allowances(context.caller)
        if not allowances or not storage + other:
            yield
            return
        await self.require_storage(context, storage)
        reservation = _reservation(allowances, storage + other)
        await self._reserve(context, allowances, reservation, storage)
        try:
            yield
        finally:
            self._settle(context, reservation)

    async def hold(self, context: RequestContext, name: str, estimate: float, least: float, expires: float) -> None:
        """Reserves the cost of work that outlives its request, until `release_hold` is called with the same name.

        The work is refused if `least`, which it is sure to cost, is more than is left.
        """
        allowances = self.allowances(context.caller)
        if not allowances:
            return
        # This reservation puts work that starts at the same moment in order, until the hold can be read.
        reservation = _reservation(allowances, estimate)
        await self._reserve(context, allowances, reservation, least)
        try:
            await self._ledger.refresh()
            self._require_room(allowances, least, Counter(), Counter())
            await place_hold(self._ledger.records, name, reservation.accounts, reservation.amount, expires)
            await self._ledger.refresh()
        except StoreError:
            await self._take_back(name)
            raise GatewayUnavailable("The cost cannot be reserved, because the store is down.", retry_after=2) from None
        except asyncio.CancelledError:
            await asyncio.shield(self._take_back(name))
            raise
        finally:
            self._ledger.release(reservation)

    async def restore_hold(self, caller: Caller, name: str, estimate: float, expires: float) -> None:
        """Places a hold, if it is missing, for work that is already running and so cannot be refused."""
        allowances = self.allowances(caller)
        if allowances:
            reservation = _reservation(allowances, estimate)
            await place_hold(self._ledger.records, name, reservation.accounts, reservation.amount, expires)
            await self._ledger.refresh()

    async def release_hold(self, name: str) -> None:
        """Frees a hold, once its work's cost has been recorded or the work was never started. It can be repeated."""
        await remove_hold(self._ledger.records, name)
        await self._ledger.refresh()

    def warn(self, caller: Caller, charges: list[Charge]) -> None:
        """Tells the operator, once each, of a budget that is 80% or wholly spent, and of a model with no price."""
        allowances = self.allowances(caller)
        for allowance in allowances:
            budget = allowance.budget
            spent = self._spent(allowance)
            level = next((level for level in _WARNING_LEVELS if spent * 100 >= budget.usd * level), None)
            if level and self._is_news((allowance.account, current_spans()[budget.per].table, budget.usd, level)):
                warn(f"{allowance.owner} has reached {level}% of its {allowance}: {dollars(spent)} is spent.")
        for charge in charges:
            if allowances and charge.cost is None and self._is_news(charge.model):
                effect = "counts against no budget"
                if charge.assumed_cost:
                    effect = "is charged to budgets at the dearest price of its kind"
                lack = "price" if charge.usage.total or not charge.assumed_cost else "price for 'cache_storage'"
                warn(f"The model {charge.model!r} has no {lack}, so it {effect}. Give it a 'price'.")

    def _team(self, name: str) -> Team:
        """Returns a team's settings. One that is gone, though a managed client still names it, has no budget."""
        team = self._config.teams.get(name) or self._managed.teams.get(name)
        if team:
            return team
        if self._is_news(("missing team", name)):
            warn(f"The team {name!r} no longer exists, so its clients have no team budget. Add it, or move them.")
        return Team()

    async def _take_back(self, name: str) -> None:
        """Removes the hold of work that will not start. It would otherwise tie the money up until it expires."""
        with suppress(StoreError):
            await self.release_hold(name)

    async def _reserve(
        self, context: RequestContext, allowances: list[Allowance], reservation: Reservation, least: float = 0
    ) -> None:
        """Gets a reservation granted, or raises if a budget has no room. The caller releases a granted one."""
        ledger = self._ledger
        await ledger.catch_up()
        if not self.holds_are_checked.is_set():
            await self._wait_for_settling(allowances, least)
        # What this process knows may already rule the work out, and the store is then spared the write.
        self._require_room(allowances, least, ledger.reservations.asked, Counter())
        try:
            await ledger.reserve(reservation)
            self._require_room(allowances, least, ledger.reservations.granted, ledger.reservations.others)
        except BaseException:
            ledger.release(reservation)
            # The write has brought the other processes' spending, which may be the reason for the refusal.
            self._show_remaining(context)
            raise
        ledger.reservations.grant(reservation)

    async def _wait_for_settling(self, allowances: list[Allowance], least: float) -> None:
        """Waits a little if holds leave no room. Their work may have ended while the gateway was stopped."""
        for allowance in allowances:
            held = self._ledger.held[allowance.account] / BILLIONTHS
            if held and self._left(allowance) - held <= least:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.holds_are_checked.wait(), _SETTLING_WAIT_SECONDS)
                return

    def _settle(self, context: RequestContext, reservation: Reservation) -> None:
        """Puts a request's real cost in the place of its reservation."""
        self._ledger.spend(context)
        self._ledger.release(reservation)
        self._show_remaining(context)
        self.warn(context.caller, context.charges)

    def _require_unspent(self, allowances: list[Allowance], least: float = 0, part: str = "the input") -> None:
        for allowance in allowances:
            left = allowance.budget.usd - self._spent(allowance)
            if left > 0 and left >= least:
                continue
            renewal = f"It starts afresh on {current_spans()[allowance.budget.per].ends:%Y-%m-%d} at 00:00 UTC."
            if left <= 0:
                raise QuotaSpent(f"{allowance.owner} has spent its {allowance}. {renewal}", cause="budget_spent")
            shortfall = f"has {dollars(left)} left of its {allowance}, and {part} alone costs {dollars(least)}"
            raise QuotaSpent(f"{allowance.owner} {shortfall}. {renewal}", cause="budget_spent")

    def _require_room(self, allowances: list[Allowance], least: float, own: Counter[str], others: Counter[str]) -> None:
        """Raises unless each budget has room, beside its holds and these reservations."""
        self._require_unspent(allowances, least)
        for allowance in allowances:
            account = allowance.account
            unheld = allowance.budget.usd - self._spent(allowance) - self._ledger.held[account] / BILLIONTHS
            free = unheld - (own[account] + others[account]) / BILLIONTHS
            if free > 0 and free >= least:
                continue
            if unheld > 0 and unheld >= least:
                holders, wait = "requests", _RETRY_SECONDS
            else:
                holders, wait = "batches", _RETRY_AFTER_HOLD_SECONDS
            raise BudgetReserved(
                f"{allowance.owner} has reserved what is left of its {allowance} for {holders} that are still running. "
                "Try again when they have ended.",
                retry_after=wait,
            )

    def _show_remaining(self, context: RequestContext) -> None:
        # A team's budget may have been removed while the request ran.
        allowances = self.allowances(context.caller)
        if allowances:
            context.reply_headers[REMAINING_HEADER] = plain_decimal(min(map(self._left, allowances)))

    def _left(self, allowance: Allowance) -> float:
        return allowance.left_after(self._spent(allowance))

    def _spent(self, allowance: Allowance) -> float:
        return self._ledger.spent(allowance.account, allowance.budget.per)

    def _is_news(self, subject: Hashable) -> bool:
        """Whether the operator has yet to be warned of this. From now on they have been."""
        if subject in self._warnings_given:
            return False
        if len(self._warnings_given) >= _MOST_WARNINGS:
            self._warnings_given.clear()
        self._warnings_given.add(subject)
        return True


async def _wait_briefly(reading: Awaitable[None]) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(reading, _SCRAPE_WAIT_SECONDS)


def _reservation(allowances: list[Allowance], estimate: float) -> Reservation:
    # It is never 0, so that writing it also reads the other processes' totals.
    return Reservation([allowance.account for allowance in allowances], max(storable(estimate * BILLIONTHS), 1))
