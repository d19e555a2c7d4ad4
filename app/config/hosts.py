"""Host names and origins in the config, each brought to the spelling that it is compared in."""

import ipaddress
import re
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator
from yarl import URL

DEFAULT_PORTS = {"http": 80, "https": 443}
_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+(?:%\w+)?)\]|([^\s:/@,;*?#\[\]\\]+))(?::([0-9]{0,5}))?")
_NAME = re.compile(r"[\w-]+(\.[\w-]+)*\.?")
# Such as 10.0.0.1-9, 10.0.0.x and 10.0.0, none of which is a name.
_MEANT_AS_ADDRESS = re.compile(r"\d+(\.([\d-]+|x))+\.?")
_NOT_A_HOST = (
    "must be one host, as 'name' or 'name:port'. A URL, a wildcard or a range would never match: list each host"
)


class Authority(NamedTuple):
    """A host and its optional port, as in a URL."""

    host: str
    """In lower case, and with no brackets."""
    port: int | None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return _with_port(host, self.port)


def _with_port(host: str, port: int | None) -> str:
    if port is None:
        return host
    return f"{host}:{port}"


def split_authority(text: str) -> Authority | None:
    """Reads `host` or `host:port`, as a URL or a Host header has it."""
    found = _AUTHORITY.fullmatch(text.lower())
    if not found:
        return None
    ipv6_address, name, port = found.groups()
    return Authority(ipv6_address or name, int(port) if port else None)


def _configured(entry: str) -> Authority:
    """Parses and checks an entry of a list of hosts, and gives its name in ASCII."""
    entry = entry.strip()
    address, _, port = entry.rpartition(":")
    if _is_address(entry) and ":" in entry:
        entry = f"[{entry}]"
    elif _is_address(address) and ":" in address:
        entry = f"[{address}]:{port}"
    authority = split_authority(entry)
    if not authority or not _is_host(authority.host):
        raise ValueError(_NOT_A_HOST)
    if authority.port is not None and not 0 < authority.port < 2**16:
        raise ValueError("must have a port from 1 to 65535")
    with suppress(ValueError):
        return Authority(URL.build(host=authority.host).raw_host or "", authority.port)
    raise ValueError(_NOT_A_HOST)


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _is_host(host: str) -> bool:
    return _is_address(host) or bool(_NAME.fullmatch(host) and not _MEANT_AS_ADDRESS.fullmatch(host))


def _served_host(entry: str) -> str:
    """Spells an entry of `allowed_hosts` as a Host header is compared: in ASCII, with no final dot."""
    host, port = _configured(entry)
    return str(Authority(host.rstrip("."), port))


def _media_host(entry: str) -> str:
    """Spells an entry of `allow_hosts` as the fetcher spells a link's host: in Unicode, and with no brackets."""
    authority = _configured(entry)
    host = URL.build(host=authority.host).host or ""
    return _with_port(host, authority.port)


def _origin(origin: str) -> str:
    """Spells an origin as a browser sends it: in ASCII, and without its scheme's usual port."""
    origin = origin.strip().rstrip("/").lower()
    if origin in ("*", "null"):
        return origin
    scheme, _, rest = origin.partition("://")
    if scheme in DEFAULT_PORTS:
        with suppress(ValueError):
            host, port = _configured(rest)
            if port == DEFAULT_PORTS[scheme]:
                port = None
            return f"{scheme}://{Authority(host, port)}"
    # Desktop apps and browser extensions have schemes of their own, with any text for a host.
    elif re.fullmatch(r"[a-z][a-z0-9+.-]*://[^/*,\s]+", origin):
        return origin
    raise ValueError("must be '*', or an origin with no path, such as http://localhost:3000")


def _without_blank_entries(entries: Any) -> Any:
    """Drops a list's empty entries, so that `${NAME:-}` makes one optional."""
    if not isinstance(entries, list):
        return entries
    return [entry for entry in entries if entry != ""]


ServedHosts = Annotated[list[Annotated[str, AfterValidator(_served_host)]], BeforeValidator(_without_blank_entries)]
MediaHosts = Annotated[list[Annotated[str, AfterValidator(_media_host)]], BeforeValidator(_without_blank_entries)]
Origins = Annotated[list[Annotated[str, AfterValidator(_origin)]], BeforeValidator(_without_blank_entries)]
