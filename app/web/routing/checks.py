"""Refuses a model route that declares something which would be ignored, or which could never be supplied.

Model routes skip FastAPI's dependency resolution. A guard written as a dependency would never run, and the route
would answer as if it had passed.
"""

from collections.abc import Iterator, Sequence

from fastapi import FastAPI
from fastapi.routing import RouteContext, iter_route_contexts
from starlette.routing import BaseRoute, Mount, Router

from app.parts import Parts
from app.web.routing.handlers import RouteError, dependency_refusal, wanted_parts


class RouteChecks:
    """Checks an application's model routes when it starts, and again whenever it has gained routes since."""

    def __init__(self, app: FastAPI, parts: Parts) -> None:
        self._app = app
        self._parts = parts
        self._checked_ids: set[int] = set()
        self._checked_count = 0

    def check_all(self) -> None:
        """Raises `RouteError` for the first route that cannot be served as it is declared."""
        router = self._app.router
        if router.dependencies:
            raise dependency_refusal("The gateway's application")
        checked = set()
        for route in _with_inherited_settings(router.routes):
            handler = getattr(route.original_route, "exchange_handler", None)
            if handler is None:
                continue
            if route.dependencies:
                raise dependency_refusal(f"The route {route.path}")
            for name, kind in wanted_parts(handler).items():
                if kind not in self._parts:
                    raise RouteError(
                        f"The route {route.path} has the parameter '{name}', whose type is no part of the gateway. "
                        "Read the request from `exchange.path_params`, `exchange.query` or `exchange.read_json()`."
                    )
            checked.add(id(route.original_route))
        self._checked_ids = checked
        self._checked_count = len(router.routes)

    def check_if_changed(self, route: BaseRoute) -> None:
        """Checks all routes before one of them serves a request, if it or any other was added after the last check."""
        router = self._app.router
        is_unchanged = len(router.routes) == self._checked_count and not router.dependencies
        if not (is_unchanged and id(route) in self._checked_ids):
            self.check_all()


def _with_inherited_settings(routes: Sequence[BaseRoute]) -> Iterator[RouteContext]:
    """Yields each route with the prefix and the dependencies that `include_router` gave it."""
    for route in iter_route_contexts(routes):
        original = route.original_route
        if isinstance(original, Mount) and isinstance(original.app, Router):
            yield from _with_inherited_settings(original.routes)
        else:
            yield route
