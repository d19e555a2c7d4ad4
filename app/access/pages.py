"""Keeps web pages out of a gateway that has no key to ask for. Any site that the user visits could call it."""

from collections.abc import Mapping

from app.access.listener import is_loopback
from app.config.hosts import DEFAULT_PORTS, Authority, split_authority
from app.config.schema import ServerConfig
from converters.errors import Forbidden


class PageGuard:
    """Checks the Host header against DNS rebinding, and the Origin header against calls from other sites."""

    def __init__(self, settings: ServerConfig) -> None:
        self._origins = settings.cors_origins
        self._hosts = list(filter(None, map(split_authority, settings.allowed_hosts)))
        self._checks_host = bool(self._hosts) or is_loopback(settings.host)

    def check(self, headers: Mapping[bytes, bytes]) -> None:
        """Raises unless the request's Host and Origin are both welcome."""
        host = _authority(headers.get(b"host", b"localhost").decode("latin-1"))
        if self._checks_host and not (host and self._answers_to(host)):
            raise Forbidden(
                "This gateway has no client keys, so it answers only to 'localhost', loopback addresses "
                "and the names in 'server.allowed_hosts'."
            )
        origin = headers.get(b"origin", b"").decode("latin-1").lower()
        if origin and not (origin in self._origins or "*" in self._origins or self._is_own(origin, host)):
            raise Forbidden("Web pages may call this gateway only from the origins in 'server.cors_origins'.")

    def _answers_to(self, host: Authority) -> bool:
        """Tells whether a Host header names loopback or one of `server.allowed_hosts`."""
        if is_loopback(host.host):
            return True
        # Behind a proxy, there is no telling which scheme's usual port a bare name stands for.
        ports = DEFAULT_PORTS.values() if host.port is None else [host.port]
        return any(name == host.host and (port is None or port in ports) for name, port in self._hosts)

    def _is_own(self, origin: str, host: Authority | None) -> bool:
        """Tells whether the page came from the gateway. A page on another port of the same machine did not."""
        scheme, _, rest = origin.partition("://")
        page = _authority(rest)
        if not page or scheme not in DEFAULT_PORTS:
            return False
        usual_port = DEFAULT_PORTS[scheme]
        # A proxy may have put the gateway's own address in Host, so the listed names count too.
        own = [host, *self._hosts] if host else self._hosts
        return any(name == page.host and (port or usual_port) == (page.port or usual_port) for name, port in own)


def _authority(text: str) -> Authority | None:
    """Parses `host` or `host:port`, and drops a final dot from the name."""
    found = split_authority(text)
    if not found:
        return None
    return Authority(found.host.rstrip("."), found.port)
