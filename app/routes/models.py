"""The model list, in either format."""

from app.web.exchange import Exchange
from converters.errors import ModelNotFound
from converters.jsonio import Json
from converters.models import ListedModel


async def list_models(exchange: Exchange) -> None:
    """The names in the config, and the upstream's models that they let through."""
    models = await exchange.gateway.catalog.listing(exchange.context.caller)
    entries = [_entry(exchange, model) for model in models]
    await exchange.finish({"models": entries} if _wants_gemini(exchange) else {"object": "list", "data": entries})


async def get_model(exchange: Exchange) -> None:
    """One model."""
    name = exchange.scope["path_params"]["model"].removeprefix("models/")
    model = await exchange.gateway.catalog.describe(name, exchange.context.caller)
    if model is None:
        raise ModelNotFound(f"The model '{name[:200]}' is not one that this gateway offers you.", param="model")
    await exchange.finish(_entry(exchange, model))


def _entry(exchange: Exchange, model: ListedModel) -> Json:
    return model.for_gemini() if _wants_gemini(exchange) else model.for_openai()


def _wants_gemini(exchange: Exchange) -> bool:
    """Google's SDK asks under /v1 by default, and only its way of sending the key sets it apart."""
    return exchange.wire == "gemini" or (
        b"x-goog-api-key" in exchange.headers and b"authorization" not in exchange.headers
    )
