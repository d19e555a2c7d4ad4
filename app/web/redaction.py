"""Keeps keys out of the URL that FastAPI records in a request's span."""

import re
from dataclasses import dataclass
from urllib.parse import parse_qsl

from opentelemetry.trace import get_current_span
from starlette.types import ASGIApp, Receive, Scope, Send

from app.access.callers import presented_key
from app.secrets import Secrets

_HARMLESS_PARAMETERS = frozenset({"alt", "api-version", "pageSize", "limit", "order"})
# What a query looks like when its question mark was mistyped or escaped.
QUERY_IN_PATH = re.compile(r"[?&;=].*", re.DOTALL)


@dataclass
class RedactSpanUrl:
    """Middleware that overwrites the path and query in the request's span with versions that hold no key."""

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        span = get_current_span()
        if span.is_recording() and "path" in scope:
            secrets: Secrets = scope["app"].state.reception.accounting.secrets
            own_key = presented_key(dict(scope["headers"]), None)
            path = QUERY_IN_PATH.sub("?REDACTED", scope["path"])
            span.set_attribute("url.path", secrets.blank(path, own_key))
            if scope.get("query_string"):
                span.set_attribute("url.query", secrets.blank(_redacted(scope["query_string"]), own_key))
        await self.app(scope, receive, send)


def _redacted(query: bytes) -> str:
    """Blanks all of a query but what is known to be harmless. A key may be in any other value, or in a name."""
    pairs = parse_qsl(query.decode("latin-1"), keep_blank_values=True)
    shown = []
    for name, value in pairs:
        is_harmless = name in _HARMLESS_PARAMETERS and re.fullmatch(r"[\w.-]*", value)
        shown.append(f"{name}={value}" if is_harmless else "REDACTED")
    return "&".join(shown)
