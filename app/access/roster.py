"""The clients, teams and budgets, from the config or from the store, as an administrator sees them."""

from contextlib import suppress
from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel

from app.access.allowances import Kind, allowances_of
from app.access.callers import KeyStatus, fixed_callers, key_status
from app.access.managed import ClientManager, ManagedClient
from app.access.teams import TeamManager
from app.config.clients import ADMIN_NAME, Budget, Client, Team
from app.config.schema import Config
from app.context import Caller
from app.secrets import Secrets
from app.store.base import StoreError
from app.store.resilient import ResilientStore
from app.usage.ledger import Ledger
from app.usage.tables import BILLIONTHS, TEAM_PREFIX, Period, current_spans
from converters.errors import Conflict, Forbidden, GatewayUnavailable, NotFound

Source = Literal["config", "managed", "admin"]
TeamSource = Literal["config", "managed", "missing"]
_HOW_TO_MANAGE = "Set GATEWAY_ADMIN_KEY (or 'admin_key' in the config) to a long random secret."


class Spent(BaseModel):
    """US dollars at list price, in the current calendar periods in UTC."""

    day: float
    month: float


class ClientView(BaseModel):
    """A client's settings and spending, as an administrator sees them. It never holds the key."""

    name: str
    source: Source
    key_hint: str | None = None
    created: datetime | None = None
    models: list[str]
    requests_per_minute: int | None
    tokens_per_minute: int | None
    budget: Budget | None
    team: str | None
    expires: date | None
    suspended: bool
    status: KeyStatus
    spent: Spent


class TeamView(BaseModel):
    """A team's budget, clients and spending. A `missing` team is gone, though clients still name it."""

    name: str
    source: TeamSource
    budget: Budget | None
    clients: list[str]
    spent: Spent


class BudgetView(BaseModel):
    """Where one budget stands in its current period, in US dollars. The gateway's has an empty name."""

    kind: Kind
    name: str
    usd: float
    per: Period
    spent: float
    reserved: float
    remaining: float
    """What is unspent. It includes what is reserved."""
    renews: datetime


class Roster:
    """Lists clients, teams and budgets with their spending, and hands out the managers that change them."""

    def __init__(self, config: Config, store: ResilientStore, ledger: Ledger) -> None:
        self._config = config
        self._fixed = list(fixed_callers(config).values())
        self._store = store
        self._ledger = ledger
        secrets = Secrets.of(config)
        self._teams = TeamManager(store.records, config.teams, secrets)
        self._manager = ClientManager(store.records, [client.name for client in config.clients], self._teams, secrets)

    def manager(self) -> ClientManager:
        """Returns the manager of stored clients. Raises where a change would have no effect, or would not last."""
        self._require_manageable("Clients")
        return self._manager

    def team_manager(self) -> TeamManager:
        """Returns the manager of stored teams, and raises as `manager` does."""
        self._require_manageable("Teams")
        return self._teams

    async def all(self) -> list[ClientView]:
        """Returns every client with its latest spending: first the config's, then the managed ones."""
        await self._ledger.refresh()
        views = []
        for caller in self._fixed:
            source: Source = "admin" if caller.scope == ADMIN_NAME else "config"
            if caller.client:
                views.append(self._view(caller.client, caller.scope, source))
        return views + [self._managed_view(client) for client in await self._managed_clients()]

    async def view(self, client: ManagedClient) -> ClientView:
        """Returns one managed client with its spending. It never raises, since the reply may hold a new key."""
        with suppress(StoreError):
            await self._ledger.refresh()
        return self._managed_view(client)

    async def teams(self) -> list[TeamView]:
        """Returns every team with its latest spending: the config's, the managed ones, and any that are missing."""
        await self._ledger.refresh()
        views = {}
        for name, team in (await self._all_teams()).items():
            source: TeamSource = "config" if name in self._config.teams else "managed"
            views[name] = self._team_view(name, source, team.budget)
        for caller in await self._callers():
            joined = caller.client.team if caller.client else None
            if joined:
                if joined not in views:
                    views[joined] = self._team_view(joined, "missing", None)
                views[joined].clients.append(caller.name)
        return list(views.values())

    async def team(self, name: str) -> TeamView:
        """Returns one team, or raises if there is none of that name."""
        for view in await self.teams():
            if view.name == name:
                return view
        raise NotFound(f"There is no team named {name!r}.")

    async def remove_team(self, name: str) -> None:
        """Removes a managed team. Raises if it has clients, since they would escape its budget."""
        manager = self.team_manager()
        team = await self.team(name)
        if team.source == "managed" and team.clients:
            raise Conflict(f"The team '{name}' still has clients, such as '{team.clients[0]}'. Move them out first.")
        await manager.remove(name)

    async def budgets(self) -> list[BudgetView]:
        """Returns where each budget stands: the clients', the teams' and the gateway's."""
        allowances = allowances_of(await self._callers(), await self._all_teams(), self._config.budget)
        # A store that refuses writes can still be read.
        with suppress(StoreError):
            await self._ledger.flush(with_rows=False)
        reserved = await self._ledger.read_reserved()
        await self._ledger.refresh()
        views = []
        for allowance in allowances:
            budget = allowance.budget
            spent = self._ledger.spent(allowance.account, budget.per)
            view = BudgetView(
                kind=allowance.kind,
                name=allowance.name,
                usd=budget.usd,
                per=budget.per,
                spent=spent,
                reserved=reserved[allowance.account] / BILLIONTHS,
                remaining=allowance.left_after(spent),
                renews=current_spans()[budget.per].ends,
            )
            views.append(view)
        return views

    def _require_manageable(self, what: str) -> None:
        if not self._config.admin_key:
            raise Forbidden(f"{what} can be managed only with an admin key. {_HOW_TO_MANAGE}", code="admin_key_unset")
        if self._store.state == "memory_only":
            raise GatewayUnavailable("The store could not be opened, so a change would be lost. The log says why.")

    async def _managed_clients(self) -> list[ManagedClient]:
        return await self._manager.all() if self._config.admin_key else []

    async def _all_teams(self) -> dict[str, Team]:
        return await self._teams.all() if self._config.admin_key else self._config.teams

    async def _callers(self) -> list[Caller]:
        return self._fixed + [client.caller() for client in await self._managed_clients()]

    def _managed_view(self, client: ManagedClient) -> ClientView:
        view = self._view(client.settings, client.scope, "managed")
        return view.model_copy(update={"key_hint": client.key_hint, "created": client.created})

    def _view(self, settings: Client, scope: str, source: Source) -> ClientView:
        shown = settings.model_dump(include=set(Client.model_fields))
        return ClientView(**shown, source=source, status=key_status(settings), spent=self._spent(scope))

    def _team_view(self, name: str, source: TeamSource, budget: Budget | None) -> TeamView:
        return TeamView(name=name, source=source, budget=budget, clients=[], spent=self._spent(TEAM_PREFIX + name))

    def _spent(self, account: str) -> Spent:
        return Spent(day=self._ledger.spent(account, "day"), month=self._ledger.spent(account, "month"))
