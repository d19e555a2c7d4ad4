"""A model route never answers while something that it declares is being ignored."""

from typing import Annotated

import httpx
import pytest
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Security

from app.config.schema import Config
from app.gateway import Gateway
from app.registry import Registry
from app.web.application import create_app
from app.web.exchange import Exchange
from app.web.routes import models
from app.web.routing.handlers import RouteError
from app.web.routing.route_classes import OpenAIRoute
from tests.support.gateway import CLIENT_KEY, usual_config


def deny():
    raise HTTPException(403)


GUARD = [Depends(deny)]


async def item(exchange: Exchange, registry: Registry):
    await exchange.finish({"id": exchange.path_params["id"], "part": type(registry).__name__})


def router_with(handler):
    router = APIRouter(route_class=OpenAIRoute)
    router.get("/items/{id}")(handler)
    return router


async def call(app, path, method="GET"):
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost") as client:
        return await client.request(method, path, headers={"authorization": f"Bearer {CLIENT_KEY}"})


async def start(app):
    async with app.router.lifespan_context(app):
        pass


@pytest.fixture
async def app(upstream):
    gateway = Gateway(Config.model_validate(usual_config(upstream) | {"store": "memory"}))
    yield create_app(gateway)
    await gateway.close()


async def test_an_added_model_route_gets_its_parts_and_path_params_and_only_its_method(app):
    app.include_router(router_with(item), prefix="/mine")
    assert (await call(app, "/mine/items/7")).json() == {"id": "7", "part": "Registry"}
    refused = await call(app, "/mine/items/7", "DELETE")
    assert (refused.status_code, refused.headers["allow"]) == (405, "GET")


@pytest.mark.parametrize(("on_router", "on_route"), [(GUARD, None), (None, GUARD)])
def test_a_dependency_on_a_route_or_its_router_is_refused_where_it_is_declared(on_router, on_route):
    router = APIRouter(route_class=OpenAIRoute, dependencies=on_router)
    with pytest.raises(RouteError, match="/items declares a FastAPI dependency"):
        router.get("/items", dependencies=on_route)(item)


def guard_by_nesting(app):
    outer = APIRouter(dependencies=GUARD)
    outer.include_router(router_with(item))
    app.include_router(outer)


@pytest.mark.parametrize(
    ("add_guard", "path"),
    [
        (lambda app: app.include_router(router_with(item), dependencies=GUARD), "/items/7"),
        (lambda app: app.include_router(models.router, prefix="/team", dependencies=GUARD), "/team/v1/models"),
        (lambda app: app.router.dependencies.extend(GUARD), "/healthz"),
        (guard_by_nesting, "/items/7"),
    ],
)
async def test_an_inherited_dependency_stops_start_up_and_also_a_mounted_app_that_is_serving(app, add_guard, path):
    site = FastAPI()
    site.mount("/llm", app)
    assert (await call(site, "/llm/healthz")).status_code == 200
    add_guard(app)
    with pytest.raises(RouteError, match="dependency"):
        await call(site, f"/llm{path}")
    with pytest.raises(RouteError, match="dependency"):
        await start(app)


async def by_default(exchange: Exchange, registry: Registry = GUARD[0]): ...
async def by_annotation(exchange: Exchange, registry: Annotated[Registry, Security(deny)]): ...
async def with_path_param(exchange: Exchange, id: str): ...
async def untyped(exchange: Exchange, registry): ...
async def keyword_only(exchange: Exchange, *, registry: Registry): ...
async def with_request(request: Request): ...


@pytest.mark.parametrize(
    ("handler", "message"),
    [
        (by_default, "by_default declares a FastAPI dependency"),
        (by_annotation, "by_annotation declares a FastAPI dependency"),
        (with_path_param, "'id'.*exchange.path_params"),
        (untyped, "'registry' the type"),
        (keyword_only, "positional"),
        (with_request, "an Exchange as its first"),
    ],
)
async def test_a_parameter_that_cannot_be_supplied_stops_start_up(app, handler, message):
    app.include_router(router_with(handler))
    with pytest.raises(RouteError, match=message):
        await start(app)


async def test_an_ordinary_route_still_runs_its_dependencies(app):
    app.get("/motto", dependencies=GUARD)(lambda: "exact")
    assert (await call(app, "/motto")).status_code == 403
    assert (await call(app, "/healthz")).status_code == 200


async def test_routes_included_in_another_app_say_to_mount_instead(app):
    site = FastAPI()
    site.include_router(app.router, dependencies=GUARD)
    with pytest.raises(RouteError, match="Mount"):
        await call(site, "/healthz")
