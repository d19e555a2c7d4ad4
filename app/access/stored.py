"""A table of settings that administrators change while the gateway runs: the managed clients, or the managed teams."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import BaseModel, ValidationError

from app.config.section import Section
from app.secrets import Secrets
from app.store.records import Records, Table
from app.telemetry.log import warn
from converters.errors import Conflict, InvalidRequest, NotFound
from converters.jsonio import Json

_LONGEST_NAME = 100
_MOST_TRIES = 20


class Stored(BaseModel):
    """One record of such a table."""

    def stored_form(self) -> bytes:
        """Returns the JSON to store."""
        return self.model_dump_json().encode()


Record = TypeVar("Record", bound=Stored)
Settings = TypeVar("Settings", bound=Section)


@dataclass(frozen=True)
class StoredTable(Generic[Record]):
    """Makes, changes and removes named records, safely against other processes that do the same."""

    records: Records
    table: str
    model: type[Record]
    noun: str
    """What messages call a record, such as "client"."""
    fixed_names: Collection[str]
    """The names that belong to the config."""
    secrets: Secrets

    async def all(self) -> dict[str, Record]:
        """Returns every record that can be read, in the order of their names."""
        [table] = await self.records.read([self.table])
        found = readable(table, self.model, self.noun)
        return {name: found[name] for name in sorted(found, key=str.casefold)}

    async def create(self, name: str, record: Record, most: int) -> None:
        """Stores a new record. Raises if the name is bad or in use, or if the table already has `most` records."""
        _require_good_name(name)
        if self.secrets.is_key_in(name):
            raise InvalidRequest("'name' holds a key, and names are shown in logs and reports.", param="name")
        [table] = await self.records.read([self.table])
        if len(table) >= most and name not in table:
            raise InvalidRequest(f"The gateway is at its limit of {most} managed {self.noun}s. Remove one first.")
        is_taken = name in self.fixed_names or name in table
        if is_taken or not await self.records.swap(self.table, name, None, record.stored_form()):
            raise Conflict(f"The name '{name}' is in use. Choose another.", param="name")

    async def update(self, name: str, change: Callable[[Record], Record]) -> Record:
        """Applies `change` to a record, and returns the result.

        It starts again if another change came between. Otherwise a revoked key could be written back.
        """
        for _ in range(_MOST_TRIES):
            stored = await self._stored(name)
            try:
                record = self.model.model_validate_json(stored)
            except ValidationError:
                raise Conflict(_unreadable(self.noun, name)) from None
            record = change(record)
            if await self.records.swap(self.table, name, stored, record.stored_form()):
                return record
        raise self._contested(name)

    async def remove(self, name: str) -> None:
        for _ in range(_MOST_TRIES):
            if await self.records.swap(self.table, name, await self._stored(name), None):
                return
        raise self._contested(name)

    async def _stored(self, name: str) -> bytes:
        """Returns a record's JSON. Raises if the name is unknown or belongs to the config."""
        if name.isprintable():
            [stored] = await self.records.get(self.table, [name])
            if stored:
                return stored
        if name in self.fixed_names:
            raise Conflict(f"The {self.noun} '{name}' comes from the config file, so change it there.")
        raise NotFound(f"There is no {self.noun} named {name!r}.")

    def _contested(self, name: str) -> Conflict:
        return Conflict(f"The {self.noun} '{name}' is being changed by others at this moment. Try again.")


def readable(table: Table, model: type[Record], noun: str) -> dict[str, Record]:
    """Parses a table's records, and skips with a warning any that cannot be read."""
    found = {}
    for name, stored in table.items():
        try:
            found[name] = model.model_validate_json(stored)
        except ValidationError:
            warn(_unreadable(noun, name))
    return found


def with_changes(settings: Settings, changes: Json) -> Settings:
    """Returns the settings with valid `changes` laid over them. None removes a limit.

    A budget may be given in part, and keeps the rest.
    """
    current = settings.model_dump()
    if changes.get("budget") is not None:
        budget = (current["budget"] or {}) | changes["budget"]
        if "usd" not in budget:
            raise InvalidRequest("There is no budget to change yet, so give its amount too.", param="budget.usd")
        changes = changes | {"budget": budget}
    return settings.model_validate(current | changes)


def _unreadable(noun: str, name: str) -> str:
    return f"The stored {noun} {name!r} cannot be read, so it is not in force. A newer gateway may have made it."


def _require_good_name(name: str) -> None:
    if not name.isprintable() or name != name.strip() or len(name) > _LONGEST_NAME:
        rule = f"up to {_LONGEST_NAME} printable characters, with no space at either end"
        raise InvalidRequest(f"'name' must be {rule}.", param="name")
    if name in (".", ".."):
        raise InvalidRequest("'name' cannot be '.' or '..', because no URL could address it.", param="name")
