"""Clients that live in the store, so that they can be made, changed and revoked while the gateway runs."""

import secrets
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel, ValidationError

from app.access.digests import secret_digest
from app.config.clients import ADMIN_NAME, Client
from app.context import ANONYMOUS, Caller
from app.registry import allowed_models
from app.store.records import Records, Table
from app.store.watching import Watcher
from app.telemetry.log import warn
from converters.errors import Conflict, GatewayUnavailable, InvalidRequest, NotFound
from converters.jsonio import Json

KEY_PREFIX = "sk-gw-"
MOST_CLIENTS = 5000
_TABLE = "clients"
_LONGEST_NAME = 100
_READ_SECONDS = 2
_MOST_TRIES = 20
_SCOPE_PREFIX = "managed:"
_LATER_SETTINGS = ("team", "expires", "suspended")


class ManagedClient(BaseModel):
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
    """This process's copy of the managed clients, by key and by scope."""

    def __init__(self, records: Records) -> None:
        self.watcher = Watcher(self._read, _READ_SECONDS)
        self._records = records
        self._table: Table = {}
        self._callers: dict[str, Caller] = {}
        """Each is here twice: under its key's digest, and under its scope."""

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
        if digest_or_scope not in self._callers:
            # Another process may have made it a moment ago.
            await self.watcher.current()
        if digest_or_scope not in self._callers and self.watcher.is_failing:
            raise GatewayUnavailable("The key cannot be checked, because the gateway's store is down.", retry_after=1)
        return self._callers.get(digest_or_scope)

    async def _read(self) -> None:
        """Reads the clients' table, and rebuilds the copy if it has changed."""
        [table] = await self._records.read([_TABLE])
        if table != self._table:
            by_digest = {client.key_digest: _caller(client) for client in _readable(table)}
            self._callers = by_digest | {caller.scope: caller for caller in by_digest.values()}
            self._table = table


class ClientManager:
    """Changes the managed clients. `fixed_names` belong to the config."""

    def __init__(self, records: Records, fixed_names: Collection[str]) -> None:
        self._records = records
        self._fixed_names = {*fixed_names, ADMIN_NAME, ANONYMOUS.name}

    async def all(self) -> list[ManagedClient]:
        """Returns every managed client that can be read, sorted by name."""
        [table] = await self._records.read([_TABLE])
        return sorted(_readable(table), key=lambda client: client.settings.name.casefold())

    async def create(self, settings: Client) -> tuple[ManagedClient, str]:
        """Stores a new client, and returns it with its key. The key itself is kept nowhere."""
        name = settings.name
        _require_good_name(name)
        [table] = await self._records.read([_TABLE])
        if len(table) >= MOST_CLIENTS and name not in table:
            raise InvalidRequest(f"The gateway is at its limit of {MOST_CLIENTS} managed clients. Revoke one first.")
        key = _new_key()
        now = datetime.now(UTC).replace(microsecond=0)
        client = ManagedClient(id=secrets.token_hex(12), settings=settings, created=now).with_key(key)
        if name in self._fixed_names or not await self._records.swap(_TABLE, name, None, client.stored_form()):
            raise Conflict(f"The name '{name}' is in use. Choose another.", param="name")
        return client, key

    async def change(self, name: str, changes: Json) -> ManagedClient:
        """Changes some of a client's settings, and returns the client.

        `changes` must be valid; None removes a limit.
        """

        def changed(client: ManagedClient) -> ManagedClient:
            return client.model_copy(update={"settings": Client.model_validate(client.settings.model_dump() | changes)})

        return await self._update(name, changed)

    async def rotate(self, name: str) -> tuple[ManagedClient, str]:
        """Replaces a client's key, and returns the client with the new key."""
        key = _new_key()
        return await self._update(name, lambda client: client.with_key(key)), key

    async def revoke(self, name: str) -> None:
        """Removes a client, so that its key stops working."""
        for _ in range(_MOST_TRIES):
            if await self._records.swap(_TABLE, name, await self._stored(name), None):
                return
        raise _contested(name)

    async def _update(self, name: str, change: Callable[[ManagedClient], ManagedClient]) -> ManagedClient:
        """Applies `change` to a stored client, and returns the result.

        It starts again if another change came between. Otherwise a revoked key could be written back.
        """
        for _ in range(_MOST_TRIES):
            stored = await self._stored(name)
            client = change(ManagedClient.model_validate_json(stored))
            if await self._records.swap(_TABLE, name, stored, client.stored_form()):
                return client
        raise _contested(name)

    async def _stored(self, name: str) -> bytes:
        """Returns a client's stored JSON. Raises if the name is unknown or belongs to the config."""
        if name.isprintable():
            [stored] = await self._records.get(_TABLE, [name])
            if stored:
                return stored
        if name in self._fixed_names:
            raise Conflict(f"The client '{name}' comes from the config file, so change it there.")
        raise NotFound(f"There is no client named {name!r}.")


def _require_good_name(name: str) -> None:
    if not name.isprintable() or name != name.strip() or len(name) > _LONGEST_NAME:
        rule = f"up to {_LONGEST_NAME} printable characters, with no space at either end"
        raise InvalidRequest(f"'name' must be {rule}.", param="name")
    if name in (".", ".."):
        raise InvalidRequest("'name' cannot be '.' or '..', because no URL could address it.", param="name")


def _readable(table: Table) -> list[ManagedClient]:
    """Parses the stored clients, and skips with a warning any that cannot be read."""
    clients = []
    for name, stored in table.items():
        try:
            clients.append(ManagedClient.model_validate_json(stored))
        except ValidationError:
            warn(f"The stored client {name!r} cannot be read, so its key is refused. A newer gateway may have made it.")
    return clients


def _caller(client: ManagedClient) -> Caller:
    settings = client.settings
    return Caller(settings.name, client.scope, settings, allowed_models(settings.models))


def _contested(name: str) -> Conflict:
    return Conflict(f"The client '{name}' is being changed by others at this moment. Try again.")


def _new_key() -> str:
    return KEY_PREFIX + secrets.token_hex(32)
