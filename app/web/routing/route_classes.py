"""The route classes. FastAPI's request objects and dependency resolution would double the cost of a small request."""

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
    """Gives its handler an Exchange, so that the choice between JSON, a stream and an error status can come late."""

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
    rules = Rules(format=OPENAI)


class GeminiRoute(ExchangeRoute):
    rules = Rules(format=GEMINI)


class AnthropicRoute(ExchangeRoute):
    rules = Rules(format=ANTHROPIC)


class TicketRoute(ExchangeRoute):
    """Its handler checks a secret in the address, so it asks for no key."""

    rules = Rules(format=GEMINI, needs_key=False)


class SharedRoute(ExchangeRoute):
    rules = Rules(format=OPENAI, is_shared=True)


class ProbeRoute(ExchangeRoute):
    rules = Rules(format=OPENAI, is_probe=True, needs_key=False)


class GuardedProbeRoute(ExchangeRoute):
    rules = Rules(format=OPENAI, is_probe=True, is_for_admin=True)


def _without_parameters(handler: Handler) -> Handler:
    """What FastAPI is shown of a handler: its name and description. It would take the parameters for request fields."""

    async def endpoint() -> None:
        raise RuntimeError("An ExchangeRoute calls its handler itself.")

    update_wrapper(endpoint, handler, assigned=("__module__", "__name__", "__qualname__", "__doc__"), updated=())
    del endpoint.__wrapped__  # type: ignore[attr-defined]
    return endpoint


def methods_for_path(scope: Scope) -> list[str]:
    routes = [route for route in scope["app"].routes if isinstance(route, APIRoute)]
    on_path = [route for route in routes if route.matches(scope)[0] != Match.NONE]
    declared = [getattr(route, "declared_methods", sorted(route.methods or ())) for route in on_path]
    return list(dict.fromkeys(method for methods in declared for method in methods))
