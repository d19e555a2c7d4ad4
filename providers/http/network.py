"""What every transport shares: TLS, socket options, and the wording of a failure."""

import errno
import os
import socket
import ssl
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from converters.errors import GatewayError, Timeout, UpstreamError, UpstreamUnusable
from providers.base import Timeouts
from providers.http.proxies import Proxy, find_proxy

POOLED_SECONDS = 50
"""How long an unused connection is kept."""
MOST_POOLED = 1024
"""How many unused connections a transport keeps."""
PIECE_BYTES = 2**18
"""A large body is written, and a packed reply unpacked, this much at a time."""
_CUT_OFF = "it was closed before the reply was complete"
# For the libraries' exceptions that carry no words of the operating system's.
_PLAIN_WORDS = {
    "ClientPayloadError": _CUT_OFF,
    "ReadError": _CUT_OFF,
    "WriteError": "it was closed while the request was being sent",
    "ClientConnectionResetError": "it was closed while the request was being sent",
    "DecodingError": "its compressed reply is damaged",
}
NOT_HTTP = "it closed the connection, or its reply is not valid HTTP or has too large a header"

_PROBE_AFTER_SECONDS = 15
_PROBE_EVERY_SECONDS = 5
_UNACKNOWLEDGED_SECONDS = 30


@cache
def tls_context() -> ssl.SSLContext:
    """Returns the shared TLS context.

    It trusts the system's authorities, or those that the usual variables name. Certifi's stand in where there are none.
    """
    context = ssl.create_default_context()
    # OpenSSL treats its own variables in the same way: a file that is missing adds nothing.
    with suppress(KeyError, OSError):
        context.load_verify_locations(os.environ["REQUESTS_CA_BUNDLE"])
    system = ssl.get_default_verify_paths()
    if not (context.cert_store_stats()["x509_ca"] or system.capath):
        import certifi

        context.load_verify_locations(certifi.where())
    return context


def watch_peer(connection: socket.socket, timeouts: Timeouts) -> None:
    """Has the kernel probe a quiet connection, and end one whose peer acknowledges nothing.

    The probes keep a NAT from forgetting the connection, and they tell a lost peer from a model that is thinking.
    """
    give_up_seconds = min(max(_UNACKNOWLEDGED_SECONDS, timeouts.connect), 600)
    options = {
        "TCP_KEEPIDLE": _PROBE_AFTER_SECONDS,
        "TCP_KEEPALIVE": _PROBE_AFTER_SECONDS,  # The same, on macOS.
        "TCP_KEEPINTVL": _PROBE_EVERY_SECONDS,
        "TCP_KEEPCNT": (give_up_seconds - _PROBE_AFTER_SECONDS) / _PROBE_EVERY_SECONDS,
        "TCP_USER_TIMEOUT": give_up_seconds * 1000,
    }
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in options.items():
        # Each system has only some of them.
        with suppress(AttributeError, OSError):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), int(value))


def network_error(
    error: Exception, timed_out: bool, proxy: Proxy | None = None, reason: str | None = None, was_sent: bool = False
) -> GatewayError:
    """Puts a library's exception in the gateway's words. Its own text can quote a key or a proxy's password."""
    kind = type(error).__name__
    reason = reason or _PLAIN_WORDS.get(kind, kind)
    for cause in _causes(error):
        system_reason = _system_reason(cause)
        if system_reason:
            reason = system_reason
            break
    drop_tracebacks(error)
    if timed_out:
        timeout = Timeout(f"The upstream did not answer in time{_through(proxy)}.")
        timeout.was_sent = was_sent
        return timeout
    return UpstreamError(
        f"The connection to the upstream{_through(proxy)} failed: {reason}.", cause="connection_failed"
    )


def no_answer(url: str | None) -> GatewayError:
    """Returns the timeout error for a caller whose own deadline came before the transport's."""
    proxy = find_proxy(url) if url else None
    return network_error(TimeoutError(), timed_out=True, proxy=proxy)


def proxy_refusal(proxy: Proxy, status: int) -> GatewayError:
    """Returns the error for a status that an HTTP proxy itself answered with."""
    message = f"The upstream was not reached: {proxy} answered HTTP {status}."
    if status == 407:
        message += " Check the user name and password in its URL."
    if status >= 500 or status in (408, 429):
        return UpstreamError(message, cause="connection_failed")
    return UpstreamUnusable(message, cause="connection_failed")


def drop_tracebacks(error: BaseException) -> None:
    """Frees the frames that an exception and its causes passed through.

    Libraries store an exception where those frames can reach it, and such a cycle holds the request's body until the
    garbage collector runs.
    """
    for cause in _causes(error):
        cause.__traceback__ = None


def _through(proxy: Proxy | None) -> str:
    return f" through {proxy}" if proxy else ""


def _system_reason(error: BaseException) -> str | None:
    """Returns the operating system's words for an error, if it has any."""
    if isinstance(error, ssl.SSLWantReadError | ssl.SSLWantWriteError) or not isinstance(error, OSError):
        return None
    if error.errno == errno.ECONNREFUSED:
        # asyncio words a refusal as "Connect call failed".
        return os.strerror(errno.ECONNREFUSED)
    return error.strerror


def _causes(error: BaseException) -> Iterator[BaseException]:
    """Yields an exception, and each one that caused it or is grouped in it, once."""
    waiting: list[BaseException | None] = [error]
    seen = set()
    while waiting:
        cause = waiting.pop()
        if cause is not None and id(cause) not in seen:
            seen.add(id(cause))
            yield cause
            waiting += [cause.__context__, cause.__cause__, *getattr(cause, "exceptions", ())]
