"""Which proxy, if any, leads to an address."""

import ipaddress
import os
import re
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

from yarl import URL

from converters.errors import UpstreamUnusable

_ALWAYS_DIRECT = ("localhost", "127.0.0.1", "::1")
_DEFAULT_PORTS = {"http": 80, "https": 443, "socks5": 1080, "socks5h": 1080}
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]*)://")
_HOST_AND_PORT = re.compile(r"(\[.*\]|[^:]*):([0-9]{1,5})")


@dataclass(frozen=True)
class Proxy:
    """A proxy, as an environment variable names it. Its `str` leaves out the password."""

    variable: str
    value: str = field(repr=False)
    """As it was written: it may be malformed, and it may hold a password."""

    @property
    def scheme(self) -> str:
        found = _SCHEME.match(self.value)
        scheme = found[1].lower() if found else "http"
        # GNOME's settings export `socks://`.
        return "socks5" if scheme == "socks" else scheme

    @property
    def is_socks(self) -> bool:
        return self.scheme.startswith("socks")

    @property
    def credentials(self) -> tuple[str, str] | None:
        # Everything before the last @ counts, so that no piece of an unescaped password is taken for the host.
        login = self._after_scheme().rpartition("@")[0]
        if not login:
            return None
        user, _, password = login.partition(":")
        return unquote(user), unquote(password)

    def address(self) -> URL:
        """Returns the proxy's URL without its credentials. Raises if it cannot be used."""
        if self.scheme not in _DEFAULT_PORTS:
            raise UpstreamUnusable(
                f"The proxy in {self.variable} has the scheme '{self.scheme}'. Use http, https, socks5 or socks5h."
            )
        with suppress(ValueError):
            url = URL(f"{self.scheme}://{self._after_scheme().rpartition('@')[2]}")
            if url.raw_host and re.fullmatch(r"[\w.:%-]+", url.raw_host) and url.explicit_port != 0:
                return URL.build(scheme=self.scheme, host=url.raw_host, port=url.port or _DEFAULT_PORTS[self.scheme])
        raise UpstreamUnusable(
            f"The proxy in {self.variable} is not a URL. Write it as http://USER:PASSWORD@HOST:PORT."
        )

    def __str__(self) -> str:
        return f"the proxy {self.address()} ({self.variable})"

    def _after_scheme(self) -> str:
        found = _SCHEME.match(self.value)
        return self.value[found.end() :] if found else self.value


def find_proxy(url: str) -> Proxy | None:
    """Returns the proxy for a URL, from the environment or, if that names none, the settings of macOS or Windows."""
    if urllib.request.getproxies_environment():
        return choose_proxy(url, os.environ)
    settings = {f"{scheme}_proxy": value for scheme, value in urllib.request.getproxies().items()}
    if not settings or urllib.request.proxy_bypass(URL(url).host or ""):
        return None
    return choose_proxy(url, settings)


def choose_proxy(url: str, variables: Mapping[str, str]) -> Proxy | None:
    """Returns the proxy that these variables name for a URL, or None to connect directly.

    A variable in lower case wins over its upper-case twin, except that both lists of exceptions count.
    """
    address = URL(url)
    exceptions = f"{variables.get('no_proxy', '')},{variables.get('NO_PROXY', '')}"
    if address.host in _ALWAYS_DIRECT or bypasses_proxy(url, exceptions):
        return None
    for lower_case in (f"{address.scheme}_proxy", "all_proxy"):
        name = lower_case if lower_case in variables else lower_case.upper()
        value = _unquoted(variables.get(name, ""))
        if value:
            return Proxy(name, value)
    return None


def bypasses_proxy(url: str, no_proxy: str) -> bool:
    """Returns whether a NO_PROXY list covers a URL.

    Names are not resolved, so an IP range covers only a URL whose host is an address.
    """
    address = URL(url)
    return any(_covers(_unquoted(entry), address) for entry in re.split(r"[\s,;]+", no_proxy.lower()))


def _covers(entry: str, url: URL) -> bool:
    """Returns whether one NO_PROXY entry covers a URL. It may be `*`, a domain, an address or a range."""
    scheme, _, entry = entry.rpartition("://")
    if scheme and scheme != url.scheme:
        return False
    entry = entry.rstrip("/")
    with_port = _HOST_AND_PORT.fullmatch(entry)
    if with_port:
        if int(with_port[2]) != url.port:
            return False
        entry = with_port[1]
    if entry == "*":
        return True
    host = (url.raw_host or "").rstrip(".")
    try:
        ip = ipaddress.ip_address(host)
    except ValueError:
        domain = entry.removeprefix("*").strip(".")
        spellings = (host, (url.host or "").rstrip("."))
        return bool(domain) and any(f".{name}".endswith(f".{domain}") for name in spellings)
    with suppress(ValueError):
        return ip in ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
    return False


def _unquoted(text: str) -> str:
    """Strips the quotes that Docker's env files and Windows's `set` keep around a value."""
    return text.strip().strip("\"'")
