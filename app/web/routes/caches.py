"""Gemini's cached contents."""

from collections.abc import Awaitable

from fastapi import APIRouter

from app.archives.resources import Resource
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.upstream import Upstream
from app.flows.resources.caches import CacheFlow
from app.flows.resources.files import FileFlow
from app.flows.resources.lists import gemini_page
from app.web.exchange import Exchange
from app.web.google.reading import read_google_request
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import GeminiRoute
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.resources.names import model_name
from converters.wire.files import CachedContent, CacheExpiry

router = APIRouter(route_class=GeminiRoute, tags=["Gemini"])
_LONGEST_PAGE = 1000


@router.post("/v1beta/cachedContents")
@router.post("/v1/cachedContents")
@shapes(CachedContent)
async def create_cache(exchange: Exchange, dispatcher: Dispatcher, caches: CacheFlow) -> None:
    """Makes a cache for one model."""
    request = await read_google_request(exchange)
    model = request.body.get("model")
    if not isinstance(model, str | None):
        raise InvalidRequest("'model' must be a string.", param="model")
    if model:
        model = model_name(model)

    def create(upstream: Upstream) -> Awaitable[Json]:
        return caches.create(upstream, request.body_for(upstream))

    # A cache that a fallback made would be of no use to the model that was asked for.
    cache = await dispatcher.run(exchange.context, model, "caches", create, falls_back=False, reserves=False)
    await exchange.finish(cache)


@router.get("/v1beta/cachedContents")
@router.get("/v1/cachedContents")
async def list_caches(exchange: Exchange, dispatcher: Dispatcher, files: FileFlow) -> None:
    """The caller's caches, newest first."""
    await dispatcher.admit(exchange.context, spends=False)
    owner = exchange.context.caller.scope
    page = await gemini_page(files.resource_index, owner, ("cache",), exchange.query, _LONGEST_PAGE)
    caches = [resource.fields["gemini"] for resource in page.resources]
    await exchange.finish({"cachedContents": caches, **page.gemini_token()})


@router.get("/v1beta/cachedContents/{id}")
@router.get("/v1/cachedContents/{id}")
async def get_cache(exchange: Exchange, dispatcher: Dispatcher, caches: CacheFlow) -> None:
    """One cache, without its content."""
    resource = await _requested_cache(exchange, dispatcher, caches)
    await exchange.finish(await caches.refreshed(exchange.context, resource))


@router.patch("/v1beta/cachedContents/{id}")
@router.patch("/v1/cachedContents/{id}")
@shapes(CacheExpiry)
async def update_cache(exchange: Exchange, dispatcher: Dispatcher, caches: CacheFlow) -> None:
    """Changes when a cache expires."""
    request = await exchange.read_json()
    resource = await _requested_cache(exchange, dispatcher, caches)
    await exchange.finish(await caches.update(exchange.context, resource, request, exchange.query))


@router.delete("/v1beta/cachedContents/{id}")
@router.delete("/v1/cachedContents/{id}")
async def delete_cache(exchange: Exchange, dispatcher: Dispatcher, caches: CacheFlow, files: FileFlow) -> None:
    """Deletes a cache."""
    await files.delete(exchange.context, await _requested_cache(exchange, dispatcher, caches))
    await exchange.finish({})


async def _requested_cache(exchange: Exchange, dispatcher: Dispatcher, caches: CacheFlow) -> Resource:
    await dispatcher.admit(exchange.context, spends=False)
    return await caches.find(exchange.context, exchange.path_params["id"])
