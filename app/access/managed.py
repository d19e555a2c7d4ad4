"""Clients that live in the store, so that they can be made, changed and revoked while the gateway runs."""

from collections.abc import Collection
from datetime import UTC, datetime
from secrets import token_hex
from typing import Self

from app.access.digests import secret_digest
from app.access.stored import Stored, StoredTable, readable, with_changes
from app.access.teams import TEAMS_TABLE, ManagedTeam, TeamManager
from app.config.clients import ADMIN_NAME, Client, Team
from app.context import ANONYMOUS, Caller
from app.registry import allowed_models
from app.secrets import Secrets
from app.store.records import Records, Table
from app.store.watching import Watcher
from converters.errors import GatewayUnavailable, InvalidRequest
from converters.jsonio import Json

KEY_PREFIX = "sk-gw-"
MOST_CLIENTS = 5000
_TABLE = "clients"
_READ_SECONDS = 2
_SCOPE_PREFIX = "managed:"
_LATER_SETTINGS = ("team", "expires", "suspended")


class ManagedClient(Stored):
    """A managed client as it is stored, with a hash in place of its key.

    The key is 256 random bits, so a plain hash of it cannot be reversed.
    """

    id: str
    """Names its stored data and its spending, so that a later client of the same name inherits neither."""
    settings: Client
    created: datetime
    key_digest: str = ""
    key_hint: str = ""

    @property
    def scope(self) -> str:
        return _SCOPE_PREFIX + self.id

    def caller(self) -> Caller:
        settings = self.settings
        return Caller(settings.name, self.scope, settings, allowed_models(settings.models))

    def with_key(self, key: str) -> Self:
        """Returns a copy that answers to `key`, of which it keeps only the digest and the last four characters."""
        return self.model_copy(update={"key_digest": secret_digest(key), "key_hint": key[-4:]})

    def stored_form(self) -> bytes:
        """Returns the JSON to store. Raises if a model's name is not printable."""
        if not all(model.isprintable() for model in self.settings.models):
            raise InvalidRequest("'models' must hold names of printable characters.", param="models")
        # Version 0.1.0 may share the store, and refuses a client with settings that it does not know.
        unused = {name for name in _LATER_SETTINGS if not getattr(self.settings, name)}
        return self.model_dump_json(exclude={"settings": unused}).encode()


class ManagedKeys:
    """This process's copy of the managed clients, by key and by scope, and of the managed teams."""

    def __init__(self, records: Records) -> None:
        self.watcher = Watcher(self._read, _READ_SECONDS)
        self.callers: list[Caller] = []
        self.teams: dict[str, Team] = {}
        self._records = records
        self._tables: list[Table] = []
        self._index: dict[str, Caller] = {}
        """Each caller is here twice: under its key's digest, and under its scope."""

    async def find(self, key: str) -> Caller | None:
        """Returns the caller that has this key, or None. Raises for an unknown key while the store is down."""
        if not key.startswith(KEY_PREFIX):
            return None
        return await self._look_up(secret_digest(key))

    async def find_scope(self, scope: str) -> Caller | None:
        """Returns the caller that has this scope, or None. Raises for an unknown one while the store is down."""
        if not scope.startswith(_SCOPE_PREFIX):
            return None
        return await self._look_up(scope)

    async def _look_up(self, digest_or_scope: str) -> Caller | None:
        await self.watcher.recent()
        if digest_or_scope not in self._index:
            # Another process may have made it a moment ago.
            await self.watcher.current()
        if digest_or_scope not in self._index and self.watcher.is_failing:
            raise GatewayUnavailable("The key cannot be checked, because the gateway's store is down.", retry_after=1)
        return self._index.get(digest_or_scope)

    async def _read(self) -> None:
        """Reads the tables, and rebuilds the copy if they have changed."""
        # A team is made before its clients, so in this order no client is seen without its team.
        tables = await self._records.read([_TABLE, TEAMS_TABLE])
        if tables == self._tables:
            return
        clients, teams = tables
        by_digest = {each.key_digest: each.caller() for each in readable(clients, ManagedClient, "client").values()}
        self.callers = list(by_digest.values())
        self.teams = {name: team.settings for name, team in readable(teams, ManagedTeam, "team").items()}
        self._index = by_digest | {caller.scope: caller for caller in self.callers}
        self._tables = tables


class ClientManager:
    """Changes the managed clients. `fixed_names` belong to the config."""

    def __init__(self, records: Records, fixed_names: Collection[str], teams: TeamManager, secrets: Secrets) -> None:
        taken = {*fixed_names, ADMIN_NAME, ANONYMOUS.name}
        self._table = StoredTable(records, _TABLE, ManagedClient, "client", taken, secrets)
        self._teams = teams

    async def all(self) -> list[ManagedClient]:
        """Returns every managed client that can be read, sorted by name."""
        return list((await self._table.all()).values())

    async def create(self, settings: Client) -> tuple[ManagedClient, str]:
        """Stores a new client, and returns it with its key. The key itself is kept nowhere."""
        await self._teams.require_known(settings.team)
        key = _new_key()
        now = datetime.now(UTC).replace(microsecond=0)
        client = ManagedClient(id=token_hex(12), settings=settings, created=now).with_key(key)
        await self._table.create(settings.name, client, MOST_CLIENTS)
        return client, key

    async def change(self, name: str, changes: Json) -> ManagedClient:
        """Applies valid changes to a client's settings, and returns the client."""
        await self._teams.require_known(changes.get("team"))

        def changed(client: ManagedClient) -> ManagedClient:
            return client.model_copy(update={"settings": with_changes(client.settings, changes)})

        return await self._table.update(name, changed)

    async def rotate(self, name: str) -> tuple[ManagedClient, str]:
        """Replaces a client's key, and returns the client with the new key."""
        key = _new_key()
        return await self._table.update(name, lambda client: client.with_key(key)), key

    async def revoke(self, name: str) -> None:
        """Removes a client, so that its key stops working."""
        await self._table.remove(name)


def _new_key() -> str:
    return KEY_PREFIX + token_hex(32)
