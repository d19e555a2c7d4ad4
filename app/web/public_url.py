"""The gateway's address as its client sees it, for a link that must lead back here."""

import re
from urllib.parse import quote

from app.web.exchange import Exchange

_HOST = re.compile(r"[\w.-]+(:[0-9]{1,5})?|\[[0-9A-Fa-f:.]+\](:[0-9]{1,5})?", re.ASCII)
_SCHEME = re.compile("https?")
_PREFIX = re.compile(r"(/[\w.~%-]+)*/?", re.ASCII)
_PORT = re.compile("[0-9]{1,5}")


def public_url(exchange: Exchange) -> str:
    """Returns the gateway's base URL as the client sees it, from the request's Host and forwarding headers.

    The headers are trusted, because the link goes only to whoever sent them.
    """
    scope = exchange.scope
    forwarded = _forwarded(exchange)
    scheme = _first(_SCHEME, forwarded.get("proto"), _nearest_client(exchange, b"x-forwarded-proto"))
    host = _first(_HOST, forwarded.get("host"), _nearest_client(exchange, b"x-forwarded-host"))
    host = host or _first(_HOST, _nearest_client(exchange, b"host")) or "localhost"
    port = _first(_PORT, _nearest_client(exchange, b"x-forwarded-port"))
    if port not in ("", "80", "443") and not re.search(":[0-9]+$", host):
        host += f":{port}"
    stripped = _first(_PREFIX, _nearest_client(exchange, b"x-forwarded-prefix")).rstrip("/")
    mounted = quote(scope.get("root_path", "")).rstrip("/")
    # A server that has been told the proxy's prefix already has it in the root path.
    prefix = mounted if f"{mounted}/".startswith(f"{stripped}/") else stripped + mounted
    return f"{scheme or scope['scheme']}://{host}{prefix}"


def _nearest_client(exchange: Exchange, name: bytes) -> str:
    """Returns a header's first value. In a chain of proxies, that is from the one nearest to the client."""
    values = (value for header, value in exchange.scope["headers"] if header == name)
    first: bytes = next(values, b"")
    return first.decode("latin-1").partition(",")[0].strip()


def _forwarded(exchange: Exchange) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in _nearest_client(exchange, b"forwarded").split(";"))
    return {name.strip().lower(): value.strip().strip('"') for name, _, value in pairs}


def _first(pattern: re.Pattern[str], *values: str | None) -> str:
    """Returns the first value that matches the pattern, or an empty string."""
    return next((value for value in values if value and pattern.fullmatch(value)), "")
