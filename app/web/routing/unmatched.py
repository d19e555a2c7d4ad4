"""Answers a path that no route has: under its usual spelling if it has one, and otherwise with a 404."""

from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from app.access.callers import presented_key
from app.secrets import without_vendor_keys
from app.web.console import reply_to_browser
from app.web.exchange import Exchange
from app.web.formats import OPENAI
from app.web.reception import Reception, Rules
from app.web.redaction import QUERY_IN_PATH
from app.web.routing.addresses import DEPLOYMENT, SENT_PATH, own_path, usual_spellings
from converters.errors import NotFound
from converters.redaction import scrubbed

_RULES = Rules(format=OPENAI, is_shared=True, needs_key=False)
_LONGEST_SHOWN_PATH = 200


async def serve_unmatched(scope: Scope, receive: Receive, send: Send) -> None:
    """Routes a request again under its path's usual spelling, or answers 404 if there is none."""
    router = scope["app"].router
    if scope["type"] != "http":
        await router.not_found(scope, receive, send)
        return
    path = own_path(scope)
    if reply := reply_to_browser(path, scope):
        await reply(scope, receive, send)
        return
    mount = scope["path"].removesuffix(path)
    for usual in usual_spellings(path):
        respelled = {"path": mount + usual.path, SENT_PATH: scope["path"], DEPLOYMENT: usual.deployment}
        trial = {**scope, **respelled}
        if any(route.matches(trial)[0] != Match.NONE for route in router.routes):
            scope.update(respelled)
            await router.app(scope, receive, send)
            return
    await serve_not_found(scope, receive, send)


async def serve_not_found(scope: Scope, receive: Receive, send: Send) -> None:
    """Answers 404 in the client's format, counted and logged like any other request."""
    reception: Reception = scope["app"].state.reception
    await reception.serve(not_found, _RULES, scope, receive, send)


async def not_found(exchange: Exchange) -> None:
    """Raises the 404, with advice if the client's base URL looks wrong."""
    route = f"{exchange.scope['method']} {_shown_path(exchange)}"
    sentences = [
        f"The gateway has no such route: {route}.",
        exchange.format.base_url_hint(own_path(exchange.scope)),
        "/docs lists those that it has.",
    ]
    raise NotFound(" ".join(filter(None, sentences)), quoting=route)


def _shown_path(exchange: Exchange) -> str:
    """Returns the path with keys blanked, and then shortened. A key that was cut first would not be recognised."""
    reception: Reception = exchange.scope["app"].state.reception
    path = own_path(exchange.scope)
    for key in [*reception.accounting.secrets.keys, presented_key(exchange.headers, exchange.query.get("key"))]:
        path = scrubbed(path, key)
    path = without_vendor_keys(path)
    return QUERY_IN_PATH.sub("?[redacted]", path)[:_LONGEST_SHOWN_PATH]
