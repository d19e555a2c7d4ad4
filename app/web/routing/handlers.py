"""A route's handler: the parts that it asks for, and the wire types that describe it on /docs."""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, get_type_hints

from fastapi.params import Depends

from app.parts import Parts
from app.web.exchange import Exchange

Handler = Callable[..., Awaitable[None]]
H = TypeVar("H", bound=Handler)


class RouteError(TypeError):
    """A model route is declared in a way that the gateway cannot serve."""


@dataclass(frozen=True)
class Shapes:
    """The types that describe a handler's request and reply on /docs."""

    request: Any = None
    reply: Any = None
    media_type: str = "application/json"


def shapes(request: Any = None, reply: Any = None, media_type: str = "application/json") -> Callable[[H], H]:
    """Names the wire types of a handler's request and reply."""

    def mark(handler: H) -> H:
        vars(handler)["shapes"] = Shapes(request, reply, media_type)
        return handler

    return mark


def shapes_of(handler: Handler) -> Shapes:
    """Returns the types that `@shapes` gave a handler, or empty ones."""
    return getattr(handler, "shapes", Shapes())


def call_handler(handler: Handler, exchange: Exchange, parts: Parts) -> Awaitable[None]:
    """Calls a handler with the exchange and the parts that it asks for."""
    return handler(exchange, *[parts[kind] for kind in wanted_parts(handler).values()])


@cache
def wanted_parts(handler: Handler) -> dict[str, type]:
    """Returns the type of each parameter after the exchange. Raises `RouteError` for one that cannot name a part."""
    subject = f"The handler {handler.__name__}"
    hints = get_type_hints(handler, include_extras=True)
    parameters = list(inspect.signature(handler).parameters.values())
    for parameter in parameters:
        markers = [parameter.default, *getattr(hints.get(parameter.name), "__metadata__", ())]
        if any(isinstance(marker, Depends) for marker in markers):
            raise dependency_refusal(subject)
        if parameter.kind not in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            raise RouteError(f"{subject} must take '{parameter.name}' as a plain positional parameter.")
    if not parameters or hints.get(parameters[0].name, Exchange) is not Exchange:
        raise RouteError(f"{subject} must take an Exchange as its first parameter.")
    for parameter in parameters[1:]:
        if parameter.name not in hints:
            raise RouteError(f"{subject} must give '{parameter.name}' the type of one of the gateway's parts.")
    return {parameter.name: hints[parameter.name] for parameter in parameters[1:]}


def dependency_refusal(subject: str) -> RouteError:
    """Returns the error for a route, handler or application that declares a FastAPI dependency."""
    return RouteError(
        f"{subject} declares a FastAPI dependency, which the gateway's model routes would never run. "
        "Use middleware, or declare the dependency on ordinary FastAPI routes only."
    )
