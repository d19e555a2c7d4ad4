"""/admin/clients"""

from typing import Annotated

from pydantic import BaseModel, Field

from app.access.changes import ClientChanges
from app.access.managed import ManagedClient, ManagedKeys
from app.access.model_list import ModelListChecker
from app.access.roster import ClientView, Roster
from app.catalog import Catalog
from app.config.clients import Client
from app.deployment import Deployment
from app.registry import Registry
from app.web.admin.route import Listing, admin_router, part
from converters.errors import NotFound

router = admin_router()
TheRoster = Annotated[Roster, part(Roster)]
# Each change is read back before it is answered, so that it holds in this process from the next request on.
TheKeys = Annotated[ManagedKeys, part(ManagedKeys)]


class ClientWithKey(ClientView):
    """A client with its new key, which is shown only this once."""

    key: str


class Revoked(BaseModel):
    """Confirms that a client or a team was removed."""

    name: str
    deleted: bool = True


class ModelList(BaseModel):
    """Names and patterns, as in a client's `models`."""

    models: list[str]


class ModelListCheck(BaseModel):
    """What a client with a list of models could use."""

    chat_model: str | None = Field(description="One that the list allows, the default if possible.")
    warnings: list[str] = Field(description="One for each entry that seems to allow nothing.")


@router.post("/model-lists/check", summary="What a client's list of models would allow")
async def check_model_list(
    given: ModelList,
    registry: Annotated[Registry, part(Registry)],
    deployment: Annotated[Deployment, part(Deployment)],
    catalog: Annotated[Catalog, part(Catalog)],
) -> ModelListCheck:
    """Tries the list against the config and the upstreams' lists. It changes nothing, and calls no model."""
    complete = [name for name, backend in deployment.backends.items() if backend.traits.dialect.lists_every_model]
    checker = ModelListChecker(registry, await catalog.lists_at_hand(), complete)
    warnings = [warning for warning in map(checker.warning, given.models) if warning]
    return ModelListCheck(chat_model=checker.chat_model(given.models), warnings=warnings)


@router.get("/clients")
async def list_clients(roster: TheRoster) -> Listing[ClientView]:
    """Every client, with its limits and what it has spent."""
    return Listing(data=await roster.all())


@router.post("/clients", status_code=201)
async def create_client(settings: Client, roster: TheRoster, keys: TheKeys) -> ClientWithKey:
    """Makes a client. Its key is in this reply, and is never shown again."""
    client, key = await roster.manager().create(settings)
    return ClientWithKey(**dict(await _in_force(client, roster, keys)), key=key)


@router.post("/clients/{name:path}/rotate")
async def rotate_key(name: str, roster: TheRoster, keys: TheKeys) -> ClientWithKey:
    """Gives a client a new key in place of its old one. Its data and its spending stay."""
    client, key = await roster.manager().rotate(name)
    return ClientWithKey(**dict(await _in_force(client, roster, keys)), key=key)


@router.get("/clients/{name:path}")
async def get_client(name: str, roster: TheRoster) -> ClientView:
    """One client."""
    for view in await roster.all():
        if view.name == name:
            return view
    raise NotFound(f"There is no client named {name!r}.")


@router.patch("/clients/{name:path}")
async def change_client(name: str, changes: ClientChanges, roster: TheRoster, keys: TheKeys) -> ClientView:
    """Changes a client's models, limits, budget, team or expiry, or suspends it."""
    client = await roster.manager().change(name, changes.model_dump(exclude_unset=True))
    return await _in_force(client, roster, keys)


@router.delete("/clients/{name:path}")
async def revoke_client(name: str, roster: TheRoster, keys: TheKeys) -> Revoked:
    """Removes a client. Its usage stays in the reports."""
    await roster.manager().revoke(name)
    await keys.watcher.current()
    return Revoked(name=name)


async def _in_force(client: ManagedClient, roster: Roster, keys: ManagedKeys) -> ClientView:
    """Reloads the managed keys, so that the change holds in this process, and describes the client."""
    await keys.watcher.current()
    return await roster.view(client)
