"""The classes of the model routes, one for each set of rules.

They skip FastAPI's request objects and dependency resolution, which would double the cost of a small request. A route
that declares a dependency is refused: see checks.py.
"""

from functools import update_wrapper
from typing import Any, ClassVar

from fastapi.routing import APIRoute
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from app.web.formats import ANTHROPIC, GEMINI, OPENAI
from app.web.reception import Reception, Rules
from app.web.routing.handlers import Handler, RouteError, dependency_refusal
from app.web.routing.unmatched import serve_not_found


class ExchangeRoute(APIRoute):
    """A route whose handler gets an `Exchange`, so that it can choose late between JSON, a stream and an error."""

    rules: ClassVar[Rules]

    def __init__(self, path: str, endpoint: Handler, **settings: Any) -> None:
        if settings.get("dependencies"):
            raise dependency_refusal(f"The route {path}")
        self.exchange_handler = endpoint
        super().__init__(path, _without_parameters(endpoint), **settings)
        self.declared_methods = sorted(self.methods or ())
        if "GET" in self.declared_methods:
            self.methods = {*self.declared_methods, "HEAD"}

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        state = scope["app"].state
        try:
            reception: Reception = state.reception
        except AttributeError:
            raise RouteError("The gateway's routes work only in the application from create_app. Mount that.") from None
        state.route_checks.check_if_changed(self)
        allowed = None
        if scope["method"] not in (self.methods or ()):
            # A route from `include_router` is not in the application's own list.
            allowed = methods_for_path(scope) or self.declared_methods
        if allowed == ["GET"] and ":" in scope["path_params"].get("model", ""):
            # A `:method` that the gateway lacks, which only looks like the end of a model's name.
            await serve_not_found(scope, receive, send)
            return
        await reception.serve(self.exchange_handler, self.rules, scope, receive, send, allowed)


class OpenAIRoute(ExchangeRoute):
    """A route of OpenAI's API."""

    rules = Rules(format=OPENAI)


class GeminiRoute(ExchangeRoute):
    """A route of Gemini's API."""

    rules = Rules(format=GEMINI)


class AnthropicRoute(ExchangeRoute):
    """A route of Anthropic's API."""

    rules = Rules(format=ANTHROPIC)


class TicketRoute(ExchangeRoute):
    """A Gemini route that asks for no key, because its handler checks a secret in the address."""

    rules = Rules(format=GEMINI, needs_key=False)


class SharedRoute(ExchangeRoute):
    """A route that several APIs have at the same path. It answers in the format that each request suggests."""

    rules = Rules(format=OPENAI, is_shared=True)


class ProbeRoute(ExchangeRoute):
    """A health probe, which needs no key and is neither counted nor logged."""

    rules = Rules(format=OPENAI, is_probe=True, needs_key=False)


class GuardedProbeRoute(ExchangeRoute):
    """A probe that needs a key: the admin key if there is one, and otherwise a client's."""

    rules = Rules(format=OPENAI, is_probe=True, is_for_admin=True)


def _without_parameters(handler: Handler) -> Handler:
    """Returns a stand-in with only the handler's name and docstring. FastAPI would take its parameters for fields."""

    async def endpoint() -> None:
        raise RuntimeError("An ExchangeRoute calls its handler itself.")

    update_wrapper(endpoint, handler, assigned=("__module__", "__name__", "__qualname__", "__doc__"), updated=())
    del endpoint.__wrapped__  # type: ignore[attr-defined]
    return endpoint


def methods_for_path(scope: Scope) -> list[str]:
    """Returns the methods that the application's routes declare for the request's path."""
    routes = [route for route in scope["app"].routes if isinstance(route, APIRoute)]
    on_path = [route for route in routes if route.matches(scope)[0] != Match.NONE]
    declared = [getattr(route, "declared_methods", sorted(route.methods or ())) for route in on_path]
    return list(dict.fromkeys(method for methods in declared for method in methods))
