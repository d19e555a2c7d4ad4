"""Every client, from the config or from the store, as an administrator sees it."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from app.access.callers import fixed_callers
from app.access.managed import ClientManager, ManagedClient
from app.config.clients import ADMIN_NAME, Budget, Client
from app.config.schema import Config
from app.store.resilient import ResilientStore
from app.usage.ledger import Ledger
from converters.errors import Forbidden, GatewayUnavailable

Source = Literal["config", "managed", "admin"]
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
    spent: Spent


class Roster:
    """Lists all clients with their spending, and hands out the manager that changes them."""

    def __init__(self, config: Config, store: ResilientStore, ledger: Ledger) -> None:
        self._has_admin_key = bool(config.admin_key)
        self._fixed = list(fixed_callers(config).values())
        self._store = store
        self._ledger = ledger
        self._manager = ClientManager(store.records, [client.name for client in config.clients])

    def manager(self) -> ClientManager:
        """Returns the manager of stored clients. Raises where a change would have no effect, or would not last."""
        if not self._has_admin_key:
            raise Forbidden(f"Clients can be managed only with an admin key. {_HOW_TO_MANAGE}", code="admin_key_unset")
        if self._store.state == "memory_only":
            raise GatewayUnavailable("The store could not be opened, so a change would be lost. The log says why.")
        return self._manager

    async def all(self) -> list[ClientView]:
        """Returns every client with its latest spending: first the config's, then the managed ones."""
        await self._ledger.refresh()
        views = []
        for caller in self._fixed:
            source: Source = "admin" if caller.scope == ADMIN_NAME else "config"
            if caller.client:
                views.append(await self._view(caller.client, caller.scope, source))
        if self._has_admin_key:
            views += [await self.view(client) for client in await self._manager.all()]
        return views

    async def view(self, client: ManagedClient) -> ClientView:
        """Returns one managed client with its spending."""
        view = await self._view(client.settings, client.scope, "managed")
        return view.model_copy(update={"key_hint": client.key_hint, "created": client.created})

    async def _view(self, settings: Client, scope: str, source: Source) -> ClientView:
        spent = Spent(day=self._ledger.spent(scope, "day"), month=self._ledger.spent(scope, "month"))
        return ClientView(**settings.model_dump(include=set(Client.model_fields)), source=source, spent=spent)
