"""Routes for operators and orchestrators."""

import asyncio

from fastapi import APIRouter
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from app.access.budgets import Budgets
from app.catalog import Catalog
from app.dispatch.health import READINESS_SECONDS
from app.store.resilient import ResilientStore
from app.telemetry.budget_gauge import BudgetGauge
from app.telemetry.metrics import Metrics
from app.web.exchange import Exchange
from app.web.routing.route_classes import GuardedProbeRoute, ProbeRoute
from providers.scheduling import timeout_excluding_pauses

probes = APIRouter(route_class=ProbeRoute, tags=["Operations"])
router = APIRouter(route_class=GuardedProbeRoute, tags=["Operations"])


@probes.get("/healthz")
async def health(exchange: Exchange) -> None:
    """Whether the process is alive."""
    await exchange.finish({"status": "ok"})


@probes.get("/readyz")
async def readiness(exchange: Exchange, catalog: Catalog, store: ResilientStore) -> None:
    """Whether a request could be answered now. It costs no tokens."""
    providers, store_state = await asyncio.gather(catalog.provider_states(), _store_state(store))
    working = [state == "ok" for state in providers.values()]
    if not any(working):
        status = "unavailable"
    elif all(working) and store_state == "ok":
        status = "ok"
    else:
        status = "degraded"
    report = {"status": status, "providers": providers, "store": store_state}
    await exchange.reply_json(report, 200 if any(working) else 503)


async def _store_state(store: ResilientStore) -> str:
    try:
        async with timeout_excluding_pauses(READINESS_SECONDS):
            await store.check()
    except TimeoutError:
        return "slow"
    return store.state


@router.get("/metrics")
async def metrics(exchange: Exchange, counts: Metrics, budgets: Budgets) -> None:
    """Prometheus metrics, summed over the workers."""
    gauge = generate_latest(BudgetGauge(await budgets.remaining()))
    await exchange.reply(counts.exposition() + gauge, CONTENT_TYPE_LATEST)
