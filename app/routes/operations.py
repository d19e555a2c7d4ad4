"""Routes for operators and orchestrators."""

from prometheus_client import CONTENT_TYPE_LATEST

from app.web.exchange import Exchange


async def health(exchange: Exchange) -> None:
    """Whether the process is alive."""
    await exchange.finish({"status": "ok"})


async def readiness(exchange: Exchange) -> None:
    """Whether a request could be answered now. It costs no tokens."""
    gateway = exchange.gateway
    providers = await gateway.catalog.provider_states() | dict.fromkeys(gateway.config.providers_lacking_keys, "no_key")
    await gateway.store.get(["probe"])
    working = [state == "ok" for state in providers.values()]
    status = "unavailable" if not any(working) else "ok" if all(working) and gateway.store.state == "ok" else "degraded"
    await exchange.reply_json(
        {"status": status, "providers": providers, "store": gateway.store.state}, 200 if any(working) else 503
    )


async def metrics(exchange: Exchange) -> None:
    """Prometheus metrics, summed over the workers."""
    await exchange.reply(exchange.gateway.metrics.exposition(), CONTENT_TYPE_LATEST)
