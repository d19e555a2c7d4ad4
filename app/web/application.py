"""Puts the routes together as an ASGI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Route as PathRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from app.gateway import Gateway
from app.routes.table import NOT_FOUND, ROUTES
from app.web.endpoint import Endpoint, Route
from app.web.openapi import openapi_document

_LAST_WORDS_SECONDS = 3


def create_app(gateway: Gateway) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        # Requests that outlived the grace period have just been cancelled, and still have an error event to send.
        deadline = asyncio.get_running_loop().time() + _LAST_WORDS_SECONDS
        while gateway.in_flight and asyncio.get_running_loop().time() < deadline:
            await asyncio.sleep(0.02)
        await gateway.close()

    api = FastAPI(title="gemini-gateway", lifespan=lifespan, redoc_url=None)
    api.openapi = cache(lambda: openapi_document(ROUTES))  # type: ignore[method-assign]
    by_path: dict[str, dict[str, Route]] = {}
    for route in (*ROUTES, *NOT_FOUND):
        by_path.setdefault(route.path, {})[route.method] = route
    endpoints = {path: Endpoint(gateway, routes) for path, routes in by_path.items()}
    api.router.routes.extend(PathRoute(path, endpoint) for path, endpoint in endpoints.items())
    fixed_paths = {path: endpoint for path, endpoint in endpoints.items() if "{" not in path}

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        """A path with no parameters needs no router."""
        endpoint = fixed_paths.get(scope["path"].rstrip("/")) if scope["type"] == "http" else None
        await (endpoint or api)(scope, receive, send)

    if origins := gateway.config.server.cors_origins:
        return CORSMiddleware(
            app, allow_origins=origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
    return app
