"""The `store` setting's Redis URLs: one server, a cluster, or Sentinel."""

import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

REDIS_SCHEMES = tuple(f"{base}{kind}://" for base in ("redis", "rediss") for kind in ("", "+cluster", "+sentinel"))
Node = tuple[str, int]
_BAD_HOST = "has no valid host and port. In a password, write / as %2F, ? as %3F and # as %23"
_BAD_OPTION = "has an option after '?' that redis-py does not accept. Correct or remove it"
# The gateway does its own waiting and retrying. A health check is a PING, which a Redis that cannot save refuses.
# Values are always read as bytes.
_SUPERSEDED = ("timeout", "retry_on_timeout", "retry_on_error", "health_check_interval", "decode_responses")
_TIMEOUT_SECONDS = 1.5
_CONNECTIONS = 32
_REDIS_PORT = 6379
_SENTINEL_PORT = 26379


@dataclass(frozen=True)
class RedisAddress:
    """A parsed Redis URL: where the servers are, and how to connect to them."""

    nodes: list[Node]
    """The server, some of the cluster's nodes, or the sentinels."""
    is_cluster: bool
    """Whether the URL says so. A cluster behind a plain URL is detected on connecting."""
    service: str | None
    """The name by which the sentinels know the primary."""
    timeout: float
    connections: int
    options: dict[str, Any] = field(repr=False)
    """For redis-py's connections."""
    sentinel_login: dict[str, str] = field(repr=False)


def parse_redis_url(url: str) -> RedisAddress:
    """Reads a URL with one of REDIS_SCHEMES, and opens nothing. No ValueError quotes it: it may hold a password."""
    scheme, _, rest = url.partition("://")
    base, _, kind = scheme.partition("+")
    authority, path, query = re.findall(r"([^/?#]*)([^?#]*)([^#]*)", rest)[0]
    login, at, hosts = authority.rpartition("@")
    default_port = _SENTINEL_PORT if kind == "sentinel" else _REDIS_PORT
    nodes = [_node(host, default_port) for host in hosts.split(",")]
    if len(nodes) > 1 and not kind:
        raise ValueError(f"names several hosts, so it must start with {base}+cluster:// or {base}+sentinel://")
    service = None
    if kind == "sentinel":
        named = re.fullmatch(r"/([^/]+)(/\d*/?)?", path)
        if not named:
            raise ValueError("must name the primary, as in redis+sentinel://HOST:PORT,HOST:PORT/NAME/0")
        service = unquote(named[1])
        path = named[2] or ""
    if not re.fullmatch(r"/?\d*/?", path):
        raise ValueError("must end in a database number, as in redis://HOST:PORT/0")
    options = _options(f"{base}://{login}{at}{path}{query}", has_sentinels=bool(service))
    if kind == "cluster" and options.get("db"):
        raise ValueError("must use database 0, the only one that a cluster has")
    if not hosts and "host" in options:
        nodes = [_node(f"{options['host']}:{options.get('port', '')}", _REDIS_PORT)]
    sentinel_login = {
        name: options.pop(f"sentinel_{name}") for name in ("username", "password") if f"sentinel_{name}" in options
    }
    timeout = options.pop("socket_timeout", None) or _TIMEOUT_SECONDS
    connections = options.pop("max_connections", None) or _CONNECTIONS
    options = {name: value for name, value in options.items() if name not in ("host", "port", *_SUPERSEDED)}
    # redis-py's own timers would count the gateway's pauses.
    options = {"socket_timeout": None, "socket_connect_timeout": None} | options
    return RedisAddress(nodes, kind == "cluster", service, timeout, connections, options, sentinel_login)


def _node(host: str, default_port: int) -> Node:
    """Parses `host` or `host:port`. An empty host is localhost."""
    try:
        parts = urlsplit(f"//{host.strip()}")
        if parts.port != 0:
            return unquote(parts.hostname or "localhost"), parts.port or default_port
    except ValueError:
        pass
    raise ValueError(_BAD_HOST)


def _options(url: str, has_sentinels: bool) -> dict[str, Any]:
    """Returns the connection options that redis-py reads from a URL, once it has been seen to accept them."""
    from redis.asyncio.connection import BlockingConnectionPool, parse_url  # Optional.

    try:
        options: dict[str, Any] = dict(parse_url(url))
        ours = ("sentinel_username", "sentinel_password") if has_sentinels else ()
        # Otherwise a bad option would surface only in the first request.
        pool = BlockingConnectionPool(**{name: value for name, value in options.items() if name not in ours})
        pool.make_connection()  # type: ignore[no-untyped-call]
    except Exception:
        raise ValueError(_BAD_OPTION) from None
    if not 0 <= options.get("socket_timeout", 0) <= 3600:
        raise ValueError("must have a socket_timeout of at most 3600 seconds")
    return options
