"""Fetches the media links that Gemini cannot, without letting a client reach private addresses through the gateway."""

import asyncio
import base64
import ipaddress
import socket
from collections.abc import AsyncIterable, AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass

import aiohttp
from yarl import URL

from converters.chat.attachments import Download, Link
from converters.errors import InvalidRequest, UpstreamError
from providers.base import Timeouts
from providers.http.network import drop_tracebacks, tls_context
from providers.http.proxies import find_proxy
from providers.transport import Reply

_NOT_PUBLIC = "its address is not public (to permit it, add the host to media.allow_hosts)"
_HEADERS = {"user-agent": "gemini-gateway"}
_NO_TIMEOUT_OF_ITS_OWN = aiohttp.ClientTimeout()
_REDIRECTS = (301, 302, 303, 307, 308)
# Addresses in these ranges stand for an IPv4 address, held in their last 32 bits.
_WRAPS_IPV4 = [ipaddress.ip_network(network) for network in ("::ffff:0:0/96", "64:ff9b::/96", "::/96")]


@dataclass(frozen=True)
class FetchLimits:
    """The bounds on fetching one link. The hosts in `allow_hosts` may have private addresses."""

    allow_hosts: Sequence[str]
    max_bytes: int
    timeout: float
    max_redirects: int


@dataclass(frozen=True)
class _Answer:
    status: int
    headers: Mapping[str, str]
    pieces: AsyncIterable[bytes]


class _Refused(Exception):
    """The gateway will not fetch the link. The message gives the reason, and is safe to log."""

    pass


def is_public(address: str) -> bool:
    """Returns whether an IP address is on the public internet. A wrapped IPv4 address is judged as itself."""
    ip = ipaddress.ip_address(address)
    if isinstance(ip, ipaddress.IPv6Address):
        if any(ip in network for network in _WRAPS_IPV4):
            ip = ipaddress.IPv4Address(ip.packed[-4:])
        elif ip.is_site_local or ip.sixtofour or ip.teredo:
            return False
    return ip.is_global and not ip.is_multicast and not ip.is_reserved


def _public_socket(address: aiohttp.AddrInfoType) -> socket.socket:
    """Opens a socket only for a public address.

    It checks the very address that is about to be connected to, so a name cannot resolve differently later.
    """
    family, kind, protocol, _, (host, *_) = address
    if not is_public(str(host)):
        raise OSError(0, _NOT_PUBLIC)
    return socket.socket(family, kind, protocol)


async def fetch(link: Link, limits: FetchLimits) -> Download:
    """Downloads a link within the limits, or raises an InvalidRequest that says why it could not."""
    is_own_words = False  # A library's message can name the link's host, so it is marked as quoting the request.
    try:
        async with asyncio.timeout(limits.timeout):
            return await _follow(link, limits)
    except TimeoutError as error:
        drop_tracebacks(error)
        reason = f"it took more than {limits.timeout:g} seconds{_proxy_note(link.url)}"
        is_own_words = True
    except _Refused as refusal:
        reason = str(refusal)
        is_own_words = True
    except UpstreamError as error:
        drop_tracebacks(error)
        # The transport's words. Its "upstream" is the link's server.
        reason = error.message[0].lower() + error.message[1:].replace("upstream", "server").rstrip(".")
    except (aiohttp.ClientError, OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "the link is malformed or the connection failed"
        drop_tracebacks(error)
        is_own_words = reason == _NOT_PUBLIC
        if isinstance(error, aiohttp.ClientConnectorError) and reason != _NOT_PUBLIC:
            reason += _proxy_note(link.url)
    message = f"The link in '{link.param}' could not be fetched: {reason}."
    raise InvalidRequest(message, param=link.param, quoting=None if is_own_words else reason)


def _proxy_note(url: str) -> str:
    """Returns what a failure's message should say about the proxy, if one is set.

    An HTTP proxy is never used: it would choose the address itself, and so get round the check.
    """
    with suppress(ValueError, UpstreamError):
        proxy = find_proxy(url)
        if proxy and proxy.is_socks:
            return f" through {proxy}"
        if proxy:
            return f". Links never go through the HTTP proxy in {proxy.variable}; send the file inline"
    return ""


async def _follow(link: Link, limits: FetchLimits) -> Download:
    """Follows a link's redirects, checking each hop's address, and downloads what it ends at."""
    url = URL(link.url)
    for _ in range(limits.max_redirects + 1):
        if url.scheme not in ("http", "https"):
            raise _Refused("it leads to something other than http or https")
        allowed = url.host in limits.allow_hosts or f"{url.host}:{url.port}" in limits.allow_hosts
        proxy = find_proxy(str(url))
        uses_socks = proxy is not None and proxy.is_socks
        # A connection for each hop, because what one host is allowed the next may not be.
        hop = _through_socks(url, allowed, limits.timeout) if uses_socks else _directly(url, allowed)
        async with hop as answer:
            if answer.status not in _REDIRECTS or "location" not in answer.headers:
                return await _download(answer, link, limits.max_bytes)
            url = url.join(URL(answer.headers["location"]))
    raise _Refused(f"it redirects more than {limits.max_redirects} times")


@asynccontextmanager
async def _directly(url: URL, allowed: bool) -> AsyncIterator[_Answer]:
    """Makes one GET with no proxy. Unless the host is `allowed`, its address must be public."""
    connector = aiohttp.TCPConnector(ssl=tls_context(), socket_factory=None if allowed else _public_socket)
    async with (
        aiohttp.ClientSession(connector=connector, headers=_HEADERS, timeout=_NO_TIMEOUT_OF_ITS_OWN) as session,
        session.get(url, allow_redirects=False) as response,
    ):
        yield _Answer(response.status, response.headers, response.content.iter_any())


@asynccontextmanager
async def _through_socks(url: URL, allowed: bool, seconds: float) -> AsyncIterator[_Answer]:
    """Makes one GET through the SOCKS proxy.

    The proxy is given the address that was checked. It resolves only the names that are allowed.
    """
    import httpx  # Slow to import.

    from providers.http.httpx_transport import HttpxTransport

    address = None if allowed else await _public_address(url)
    async with AsyncExitStack() as stack:
        transport = HttpxTransport(str(url), Timeouts(seconds, seconds), address)
        stack.push_async_callback(transport.close)
        try:
            reply = await transport.request("GET", str(url), _HEADERS)
        except httpx.InvalidURL:
            raise _Refused("the link is malformed") from None
        stack.callback(reply.close)
        yield _Answer(reply.status, reply.headers, _pieces(reply))


async def _public_address(url: URL) -> str:
    """Resolves a URL's host to a public address, or refuses the link."""
    try:
        found = await asyncio.get_running_loop().getaddrinfo(url.raw_host or "", url.port, type=socket.SOCK_STREAM)
    except socket.gaierror:
        raise _Refused("its name is unknown here (to have the proxy resolve it, add it to media.allow_hosts)") from None
    public = [str(host) for *_, (host, *_) in found if is_public(str(host))]
    if not public:
        raise _Refused(_NOT_PUBLIC)
    # IPv4 first, because the proxy may have no IPv6.
    return min(public, key=lambda host: ipaddress.ip_address(host).version)


async def _pieces(reply: Reply) -> AsyncIterator[bytes]:
    while piece := await reply.read():
        yield piece


async def _download(answer: _Answer, link: Link, max_bytes: int) -> Download:
    if answer.status != 200:
        raise _Refused(f"its server answered HTTP {answer.status}")
    declared = int(answer.headers.get("content-length", 0))
    data = bytearray()
    async for piece in answer.pieces:
        data += piece
        if max(len(data), declared) > max_bytes:
            raise _Refused(f"it is larger than {max_bytes} bytes")
        if link.on_growth:
            link.on_growth(len(data))
    return Download(base64.b64encode(data).decode(), answer.headers.get("content-type"))
