"""Puts the routers and a gateway's parts together as a FastAPI application."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version
from pkgutil import resolve_name

from fastapi import APIRouter, FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Scope

from app.gateway import Gateway
from app.telemetry import log
from app.web import console
from app.web.reception import Reception
from app.web.redaction import RedactSpanUrl
from app.web.routes import ROUTERS
from app.web.routing import docs
from app.web.routing.checks import RouteChecks
from app.web.routing.deferred import DeferredRoutes
from app.web.routing.unmatched import serve_unmatched
from converters.jsonio import Json

_FINAL_ERRORS_SECONDS = 3
# Probes are not counted as in flight, and none takes longer than this.
_PROBE_SECONDS = 15


class _Application(FastAPI):
    def openapi(self) -> Json:
        for route in self.routes:
            if isinstance(route, DeferredRoutes):
                route.build()
        return docs.schema(self)

    def build_middleware_stack(self) -> ASGIApp:
        stack = super().build_middleware_stack()
        # Outermost, because other middleware may answer by itself, as CORS does for a preflight.
        return RedactSpanUrl(stack) if self.state.may_be_traced else stack


def create_app(gateway: Gateway, telemetry: bool = True) -> FastAPI:
    """Returns a FastAPI application that serves the gateway's APIs, admin routes and console.

    Its lifespan starts and closes the gateway. With `telemetry`, FastAPI looks on every request for an OpenTelemetry
    set-up to report to. Model routes run no FastAPI dependencies, so guard them with middleware.
    """

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        app.state.route_checks.check_all()
        with log.in_background():
            gateway.start()
            yield
            # Requests that outlived the grace period have just been cancelled, and still have an error event to send.
            deadline = asyncio.get_running_loop().time() + _FINAL_ERRORS_SECONDS
            while gateway.shared.load.requests and asyncio.get_running_loop().time() < deadline:
                await asyncio.sleep(0.02)
            # A gateway from before a reload may still have records to write, so it goes before the store closes.
            while app.state.retiring:
                await app.state.retiring.pop().retire()
            await app.state.gateway.close()

    app = _Application(
        title="gemini-gateway",
        version=version("gemini-gateway"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        telemetry={"exclude": _is_probe, "tracing": telemetry, "metrics": telemetry, "logs": telemetry},
    )
    app.state.may_be_traced = telemetry
    app.state.retiring = set()
    _serve_with(app, gateway)
    # `include_router` would match each request twice, and build each route again.
    routes = app.router.routes
    routes[:0] = [*_model_routes(routes), *docs.router.routes]
    routes += [DeferredRoutes("/admin", _admin_routes, routes), *console.ROUTES]
    app.router.default = serve_unmatched
    app.state.route_checks = RouteChecks(app, gateway.parts)
    app.state.route_checks.check_all()
    if origins := gateway.config.server.cors_origins:
        everything = ["*"]
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=everything,
            allow_headers=everything,
            expose_headers=everything,
        )
    return app


async def switch_gateway(app: FastAPI, gateway: Gateway) -> None:
    """Gives new requests to this gateway, and retires the earlier one when its last request has ended."""
    earlier: Gateway = app.state.gateway
    _serve_with(app, gateway)
    gateway.start()
    app.state.retiring.add(earlier)
    try:
        await asyncio.sleep(_PROBE_SECONDS)
        while earlier.accounting.in_flight:
            await asyncio.sleep(1)
    finally:
        if earlier in app.state.retiring:
            app.state.retiring.remove(earlier)
            await earlier.retire()


def _model_routes(routes: list[BaseRoute]) -> Iterator[BaseRoute]:
    """Yields the routes that every gateway uses, and for each other router a placeholder that adds it to `routes`."""
    for name, path_text in ROUTERS.items():
        if path_text:
            yield DeferredRoutes(path_text, partial(_routes_of, name), routes)
        else:
            yield from _routes_of(name)


def _routes_of(router_name: str) -> list[BaseRoute]:
    router: APIRouter = resolve_name(f"app.web.routes.{router_name}")
    return router.routes


def _admin_routes() -> list[BaseRoute]:
    """Imports and returns the admin routes."""
    from app.web import admin

    return [route for router in admin.ROUTERS for route in router.routes]


def _serve_with(app: FastAPI, gateway: Gateway) -> None:
    app.state.gateway = gateway
    settings = gateway.config.server
    app.state.reception = Reception(
        settings, gateway.access, gateway.admin, gateway.budgets, gateway.accounting, gateway.parts
    )


def _is_probe(scope: Scope) -> bool:
    path: str = scope["path"]
    return path.endswith(("/healthz", "/readyz", "/metrics"))
