"""How the gateway is set up, and the state of its store and keys."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from fastapi import Request
from pydantic import BaseModel

from app.access.admin import Mode, admin_mode
from app.deployment import Deployment
from app.dispatch.keys import Rest
from app.store.resilient import ResilientStore
from app.web.admin.route import Listing, admin_router, part
from converters.billing.prices import PRICES_DATE

router = admin_router()
_REASONS = {
    "limit": "The key reached a rate limit, and the upstream said how long to wait.",
    "daily": "The key's daily quota is spent. It is tried every ten minutes, in case the quota has been raised.",
    "busy": "The upstream answered 429 with no delay. The key is used only when no other is ready.",
    "rejected": "The upstream rejected the key as invalid, suspended or out of credit. It is the last to be tried.",
}


class Status(BaseModel):
    """The gateway's version, the state of its store, and the settings that the console needs."""

    version: str
    mode: Mode
    demo: bool
    capture_bodies: bool
    store: str
    prices_date: str
    default_model: str | None
    needs_key: bool
    needs_callers_key: bool


class KeyRest(BaseModel):
    """A pause in the use of a key: for one model, or for all if `model` is null."""

    model: str | None
    cause: Literal["limit", "daily", "busy", "rejected"]
    reason: str
    until: datetime


class KeyState(BaseModel):
    """One provider key, by its label, with its current pauses."""

    label: str
    state: Literal["ready", "resting"]
    rests: list[KeyRest]


class ProviderState(BaseModel):
    """One provider and the state of its keys."""

    name: str
    type: str
    uses_credentials: bool
    keys: list[KeyState]


@router.get("/status", summary="The version, and how the gateway is set up")
async def status(
    request: Request,
    deployment: Annotated[Deployment, part(Deployment)],
    store: Annotated[ResilientStore, part(ResilientStore)],
) -> Status:
    """Describes the running gateway, without any secret."""
    config = deployment.config
    lacks_keys = any(provider.needs_callers_key for provider in config.providers.values())
    return Status(
        version=request.app.version,
        mode=admin_mode(config),
        demo=deployment.is_demo,
        capture_bodies=config.console.capture_bodies,
        store=store.state,
        prices_date=PRICES_DATE,
        default_model=config.default_model,
        needs_key=config.needs_client_key,
        needs_callers_key=lacks_keys and not config.needs_client_key,
    )


@router.get("/providers", summary="Each provider's keys, and why any of them rests")
async def providers(deployment: Annotated[Deployment, part(Deployment)]) -> Listing[ProviderState]:
    """Lists the providers. Keys are shown by their labels."""
    states = []
    for name, backend in deployment.backends.items():
        keys = [_key_state(key.label, rests) for key, rests in (await backend.keys.current_rests()).items()]
        signs_in = backend.config.is_cloud and not keys
        states.append(ProviderState(name=name, type=backend.config.type, uses_credentials=signs_in, keys=keys))
    return Listing(data=states)


def _key_state(label: str, rests: dict[str | None, Rest]) -> KeyState:
    shown = [
        KeyRest(model=model, cause=cause, reason=_REASONS[cause], until=datetime.fromtimestamp(ends, UTC))
        for model, (cause, ends) in rests.items()
    ]
    return KeyState(label=label, state="resting" if rests else "ready", rests=shown)
