"""The model list, in each format."""

from fastapi import APIRouter

from app.catalog import Catalog
from app.web.exchange import Exchange
from app.web.formats import OPENAI
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import GeminiRoute, SharedRoute
from converters.errors import ModelNotFound
from converters.responses.codex import CODEX_NAMES, codex_catalogue
from converters.wire.openai import Model, ModelList

router = APIRouter(route_class=SharedRoute, tags=["OpenAI"])
gemini_router = APIRouter(route_class=GeminiRoute, tags=["Gemini"])


@router.get("/v1/models")
@gemini_router.get("/v1beta/models")
@shapes(reply=ModelList)
async def list_models(exchange: Exchange, catalog: Catalog) -> None:
    """The names in the config, and the upstream's models that they let through."""
    caller = exchange.context.caller
    models = await catalog.listing(caller)
    listing = exchange.format.model_list(models, exchange.query)
    # Codex adds this parameter. Its catalogue is many times the size of the list, so nobody else gets it.
    if exchange.format is OPENAI and "client_version" in exchange.query:
        described = [await catalog.describe(name, caller) for name in CODEX_NAMES]
        listing["models"] = codex_catalogue(models, [model for model in described if model])
    await exchange.finish(listing)


@router.get("/v1/models/{model:path}")
@gemini_router.get("/v1beta/models/{model:path}")
@shapes(reply=Model)
async def get_model(exchange: Exchange, catalog: Catalog) -> None:
    """One model."""
    name = exchange.path_params["model"].removeprefix("models/")
    if not name:
        # The list's path with a slash at its end.
        await list_models(exchange, catalog)
        return
    model = await catalog.describe(name, exchange.context.caller)
    if model is None:
        raise ModelNotFound(
            f"The model '{name[:200]}' is not one that this gateway offers you.", param="model", quoting=name[:200]
        )
    await exchange.finish(exchange.format.model(model))
