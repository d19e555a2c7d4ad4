"""Tells the user of the gateway's own machine from callers who only seem to be there.

A proxy on the same machine connects from loopback, and so does a browser that runs another site's page.
"""

import ipaddress
import re
from collections.abc import Mapping

from app.access.listener import is_loopback
from app.config.hosts import split_authority

# The headers by which proxies, tunnels and CDNs announce themselves or name their client.
_FORWARDING_HEADER = re.compile(
    rb".*forwarded.*|via|cdn-loop|.*(client|real|connecting|originating|remote|proxyuser)-?(ip|ipv6|addr)"
    rb"|(x-original|x-envoy|cf|cloudfront|tailscale|ngrok)-.*"
)


def why_not_local(headers: Mapping[bytes, bytes], peer: str | None) -> str | None:
    """Returns what shows that a request is not the local user's own, to follow "this request", or else None."""
    if not _is_loopback_address(peer):
        return "did not come from a loopback address"
    if any(_FORWARDING_HEADER.fullmatch(name.replace(b"_", b"-")) for name in headers):
        return "came through a proxy"
    host = headers.get(b"host", b"").decode("latin-1").lower()
    authority = split_authority(host)
    if not (authority and is_loopback(authority.host)):
        return "has a 'Host' that is not a loopback name"
    origin = headers.get(b"origin", b"").decode("latin-1").lower()
    is_own_origin = origin in ("", f"http://{host}", f"https://{host}")
    # A browser leaves Origin out when a page embeds an address, but still says where the request comes from.
    is_own_site = headers.get(b"sec-fetch-site", b"none") in (b"none", b"same-origin")
    if not (is_own_origin and is_own_site):
        return "came from another site's page"
    return None


def _is_loopback_address(peer: str | None) -> bool:
    """Tells whether the peer is on loopback. Inside another app, the gateway may listen more widely than it knows."""
    try:
        address = ipaddress.ip_address(peer or "")
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
