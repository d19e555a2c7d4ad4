"""A route's handler: the parts that it asks for, and the wire types that describe it on /docs."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, get_type_hints

from app.web.exchange import Exchange

Handler = Callable[..., Awaitable[None]]
Parts = Mapping[type, object]
H = TypeVar("H", bound=Handler)


@dataclass(frozen=True)
class Shapes:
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
    return getattr(handler, "shapes", Shapes())


def call_handler(handler: Handler, exchange: Exchange, parts: Parts) -> Awaitable[None]:
    return handler(exchange, *[parts[kind] for kind in _wanted_parts(handler)])


@cache
def _wanted_parts(handler: Handler) -> list[type]:
    return [kind for name, kind in get_type_hints(handler).items() if name not in ("exchange", "return")]
