"""Routes that are built when they are first wanted."""

from collections.abc import Callable
from typing import Any

from starlette.datastructures import URLPath
from starlette.routing import BaseRoute, Match, NoMatchFound
from starlette.types import Scope


class DeferredRoutes(BaseRoute):
    """A placeholder in a router's list that builds the real routes when a path with `path_text` is first asked for.

    It matches nothing. It inserts the routes right behind itself, where the router's loop reaches them next.
    """

    def __init__(self, path_text: str, build: Callable[[], list[BaseRoute]], routes: list[BaseRoute]) -> None:
        self._path_text = path_text
        self._build = build
        self._routes = routes
        self._is_built = False

    def build(self) -> None:
        """Inserts the real routes, unless that has been done."""
        if not self._is_built:
            behind = self._routes.index(self) + 1
            self._routes[behind:behind] = self._build()
            self._is_built = True

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        if not self._is_built and self._path_text in scope["path"]:
            self.build()
        return Match.NONE, {}

    def url_path_for(self, name: str, /, **path_params: Any) -> URLPath:
        self.build()
        raise NoMatchFound(name, path_params)
