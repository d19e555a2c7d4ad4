"""Fetches the media links that Gemini cannot, without letting a client reach private addresses through the gateway."""

import asyncio
import base64
import ipaddress
import socket
from collections.abc import Sequence
from dataclasses import dataclass

import aiohttp
from yarl import URL

from converters.errors import InvalidRequest
from converters.openai_to_gemini.content import Download, Link
from providers.transport import tls_context

_REDIRECTS = (301, 302, 303, 307, 308)
# Addresses in these ranges stand for an IPv4 address, held in their last 32 bits.
_WRAPS_IPV4 = [ipaddress.ip_network(network) for network in ("::ffff:0:0/96", "64:ff9b::/96", "::/96")]


@dataclass(frozen=True)
class FetchLimits:
    allow_hosts: Sequence[str]
    max_bytes: int
    timeout: float
    max_redirects: int


class _Refused(Exception):
    pass


def is_public(address: str) -> bool:
    ip = ipaddress.ip_address(address)
    if isinstance(ip, ipaddress.IPv6Address):
        if any(ip in network for network in _WRAPS_IPV4):
            ip = ipaddress.IPv4Address(ip.packed[-4:])
        elif ip.is_site_local or ip.sixtofour or ip.teredo:
            return False
    return ip.is_global and not ip.is_multicast and not ip.is_reserved


def _public_socket(address: aiohttp.AddrInfoType) -> socket.socket:
    """Checks the very address that is about to be connected to, so a name cannot resolve differently later."""
    family, kind, protocol, _, (host, *_) = address
    if not is_public(str(host)):
        raise OSError(0, "its address is not public (to permit it, add the host to media.allow_hosts)")
    return socket.socket(family, kind, protocol)


async def fetch(link: Link, limits: FetchLimits) -> Download:
    try:
        async with asyncio.timeout(limits.timeout):
            return await _follow(URL(link.url), limits)
    except TimeoutError:
        reason = f"it took more than {limits.timeout:g} seconds"
    except _Refused as refusal:
        reason = str(refusal)
    except (aiohttp.ClientError, OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "the link is malformed or the connection failed"
    raise InvalidRequest(f"The link in '{link.param}' could not be fetched: {reason}.", param=link.param)


async def _follow(url: URL, limits: FetchLimits) -> Download:
    for _ in range(limits.max_redirects + 1):
        if url.scheme not in ("http", "https"):
            raise _Refused("it leads to something other than http or https")
        allowed = url.host in limits.allow_hosts or f"{url.host}:{url.port}" in limits.allow_hosts
        # A connector for each hop, because what one host is allowed the next may not be.
        connector = aiohttp.TCPConnector(ssl=tls_context(), socket_factory=None if allowed else _public_socket)
        async with (
            aiohttp.ClientSession(connector=connector, headers={"user-agent": "gemini-gateway"}) as session,
            session.get(url, allow_redirects=False) as response,
        ):
            if response.status not in _REDIRECTS or "location" not in response.headers:
                return await _download(response, limits.max_bytes)
            url = url.join(URL(response.headers["location"]))
    raise _Refused(f"it redirects more than {limits.max_redirects} times")


async def _download(response: aiohttp.ClientResponse, max_bytes: int) -> Download:
    if response.status != 200:
        raise _Refused(f"its server answered HTTP {response.status}")
    data = bytearray()
    async for piece in response.content.iter_any():
        data += piece
        if max(len(data), response.content_length or 0) > max_bytes:
            raise _Refused(f"it is larger than {max_bytes} bytes")
    return Download(base64.b64encode(data).decode(), response.headers.get("content-type"))
