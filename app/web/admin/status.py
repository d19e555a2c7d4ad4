"""How the gateway is set up, and the state of its store."""

from typing import Annotated

from fastapi import Request
from pydantic import BaseModel

from app.access.admin import Mode, admin_mode
from app.deployment import Deployment
from app.store.resilient import ResilientStore
from app.web.admin.route import admin_router, part
from converters.billing.prices import PRICES_DATE

router = admin_router()


class Status(BaseModel):
    """The gateway's version, the state of its store, and the settings that the console needs."""

    version: str
    mode: Mode
    demo: bool
    capture_bodies: bool
    store: str
    forgets_at_restart: bool
    prices_date: str
    default_model: str | None
    needs_key: bool
    needs_callers_key: bool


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
        forgets_at_restart=deployment.is_demo or config.store == "memory" or store.state == "memory_only",
        prices_date=PRICES_DATE,
        default_model=config.default_model,
        needs_key=config.needs_client_key,
        needs_callers_key=lacks_keys and not config.needs_client_key,
    )
