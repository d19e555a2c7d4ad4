"""The interface between providers and the network, and its default implementation, on aiohttp."""

import asyncio
import socket
import time
from collections.abc import Coroutine, Mapping
from functools import lru_cache
from typing import Any, Protocol, runtime_checkable

import aiohttp
from aiohttp.http import HttpProcessingError
from yarl import URL

from converters.errors import GatewayError
from providers.base import Connection, Timeouts
from providers.http.bodies import Outgoing, Upload
from providers.http.network import (
    MOST_POOLED,
    NOT_HTTP,
    PIECE_BYTES,
    POOLED_SECONDS,
    drop_tracebacks,
    network_error,
    proxy_refusal,
    tls_context,
    watch_peer,
)
from providers.http.proxies import Proxy, find_proxy
from providers.scheduling import TimeLimit

_FAILURES = (aiohttp.ClientError, HttpProcessingError, OSError)
_READ_BUFFER_BYTES = 2**16
_parsed_url = lru_cache(maxsize=256)(URL)


class Reply(Protocol):
    """An upstream's reply, whose body is read piece by piece."""

    status: int
    retry_after: str | None

    async def read(self) -> bytes:
        """Returns the bytes that have arrived, after waiting for some. Empty at the end."""

    def close(self) -> None:
        """Frees the connection, and cancels the call if it is unfinished."""


class Transport(Protocol):
    """Sends a provider's requests. Implement this to replace the network, as the demo does."""

    async def send(self, url: str, headers: Mapping[str, str], body: bytes | None) -> Reply:
        """Sends a POST, or a GET if there is no body. Returns when the status has arrived.

        A POST is sent once, because the upstream may have acted on it. After a failure the idle connections are closed:
        whatever lost one has probably lost them all, and the caller's next attempt must not meet another.
        """

    async def close(self) -> None:
        """Closes every connection."""


class HttpReply(Reply, Protocol):
    """A reply that also has headers."""

    @property
    def headers(self) -> Mapping[str, str]:
        """The headers as sent, so `content-length` is that of the compressed body. Names match in any case."""


@runtime_checkable
class HttpTransport(Transport, Protocol):
    """A transport that can make any request. Model calls need only `send`, so a transport may stop at that."""

    async def request(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes | Upload | None = None
    ) -> HttpReply:
        """Like `send`, with any method and body. A redirect is returned, not followed."""


def transport_for(url: str, connection: Connection) -> HttpTransport:
    """Returns the configured transport, or httpx if the address is reached through a SOCKS proxy."""
    proxy = find_proxy(url)
    if connection.transport == "httpx" or (proxy and proxy.is_socks):
        from providers.http.httpx_transport import HttpxTransport  # Slow to import.

        return HttpxTransport(url, connection.timeouts)
    return AiohttpTransport(url, connection.timeouts)


def proxy_for(url: str) -> str | None:
    """Returns the URL of the proxy for an address, with its password. None if there is no proxy."""
    if not (proxy := find_proxy(url)):
        return None
    return proxy.value if "://" in proxy.value else f"http://{proxy.value}"


class _Connector(aiohttp.TCPConnector):
    """Bounds the pool of idle connections, and can empty it. aiohttp has no public way to do either."""

    def drop_idle(self) -> None:
        """Closes the idle connections, and leaves those in use alone."""
        for idle in self._conns.values():
            for protocol, _ in idle:
                protocol.abort()

    def _release(self, key: Any, protocol: Any, *, should_close: bool = False) -> None:
        """Returns a connection to the pool, or closes it if the pool is full."""
        full = len(self._conns.get(key, ())) >= MOST_POOLED
        super()._release(key, protocol, should_close=should_close or full)


class _Payload(aiohttp.BytesPayload):
    """Writes a large or streamed request body in pieces, and frees it once it is sent."""

    def __init__(self, body: Outgoing) -> None:
        super().__init__(b"")
        self._body = body
        self._size = body.size

    async def write_with_length(self, writer: Any, content_length: int | None) -> None:
        connection = writer.transport
        try:
            async for piece in self._body:
                await writer.write(piece)
        except asyncio.CancelledError:
            # A plain close would wait for ever for an upstream that does not read.
            if connection:
                connection.abort()
            raise
        finally:
            self._body.release()


class _AiohttpReply:
    """A reply from aiohttp, which fails when the upstream is silent for too long.

    One timer serves the whole reply. aiohttp's `sock_read` would make a new one for every chunk.
    """

    def __init__(self, response: aiohttp.ClientResponse, idle_seconds: float, proxy: Proxy | None) -> None:
        self.status = response.status
        self.headers: Mapping[str, str] = response.headers
        self.retry_after = response.headers.get("retry-after")
        self._response = response
        self._idle_seconds = idle_seconds
        self._proxy = proxy
        self._waiting_since: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        if not response.content.is_eof():
            self._check_silence()

    async def read(self) -> bytes:
        self._waiting_since = time.monotonic()
        try:
            return await self._response.content.readany()
        except _FAILURES as error:
            raise _explain(error, self._proxy) from None
        finally:
            # Time spent waiting for a slow client is not the upstream's silence.
            self._waiting_since = None

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._response.release()

    def _check_silence(self) -> None:
        silence = 0 if self._waiting_since is None else time.monotonic() - self._waiting_since
        if silence >= self._idle_seconds:
            self._response.content.set_exception(TimeoutError())
        else:
            self._timer = asyncio.get_running_loop().call_later(self._idle_seconds - silence, self._check_silence)


class AiohttpTransport:
    """The default transport. It keeps one pool of connections, which it opens on first use."""

    def __init__(self, base_url: str, timeouts: Timeouts) -> None:
        self._base_url = base_url
        self._timeouts = timeouts
        # The proxy is looked up once: aiohttp's `trust_env` would do it, in a thread, for every request.
        self._proxy = find_proxy(base_url)
        self._session: aiohttp.ClientSession | None = None

    def send(self, url: str, headers: Mapping[str, str], body: bytes | None) -> Coroutine[Any, Any, HttpReply]:
        return self.request("GET" if body is None else "POST", url, headers, body)

    async def request(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes | Upload | None = None
    ) -> HttpReply:
        session = self._session or self._open()
        address = _parsed_url(url)
        outgoing = None
        if isinstance(body, Upload) or (body and len(body) > PIECE_BYTES):
            outgoing = Outgoing(body, self._timeouts.idle)
        data = _Payload(outgoing) if outgoing else body
        # A redirect would carry the key to wherever it points.
        call = session.request(method, address, headers=headers, data=data, allow_redirects=False)
        try:
            if outgoing:
                response = await outgoing.in_time(call)
            else:
                with TimeLimit(self._timeouts.idle):
                    response = await call
        except _FAILURES as error:
            if outgoing:
                outgoing.release()
                outgoing.raise_own_failure()
            self._connector.drop_idle()
            raise _explain(error, self._proxy) from None
        finally:
            del body, data  # An error's traceback holds this frame.
        if response.status == 407 and self._proxy:
            response.close()
            raise proxy_refusal(self._proxy, 407)
        return _AiohttpReply(response, self._timeouts.idle, self._proxy)

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    def _open(self) -> aiohttp.ClientSession:
        proxy = _for_aiohttp(self._proxy) if self._proxy else None
        secure = URL(self._base_url).scheme == "https" or (proxy and proxy.scheme == "https")
        self._connector = _Connector(
            limit=0,
            ssl=tls_context() if secure else True,
            keepalive_timeout=POOLED_SECONDS,
            socket_factory=self._new_socket,
        )
        self._session = aiohttp.ClientSession(
            connector=self._connector,
            timeout=aiohttp.ClientTimeout(connect=self._timeouts.connect),
            cookie_jar=aiohttp.DummyCookieJar(),
            proxy=proxy,
            read_bufsize=_READ_BUFFER_BYTES,
        )
        return self._session

    def _new_socket(self, address: aiohttp.AddrInfoType) -> socket.socket:
        connection = socket.socket(*address[:3])
        watch_peer(connection, self._timeouts)
        return connection


def _for_aiohttp(proxy: Proxy) -> URL:
    if not proxy.credentials:
        return proxy.address()
    # aiohttp encodes them as Latin-1, and proxies expect UTF-8.
    user, password = (text.encode().decode("latin-1") for text in proxy.credentials)
    return proxy.address().with_user(user).with_password(password)


def _explain(error: Exception, proxy: Proxy | None) -> GatewayError:
    """Turns one of aiohttp's failures into the error that the client gets."""
    if proxy and isinstance(error, aiohttp.ClientHttpProxyError):
        drop_tracebacks(error)
        return proxy_refusal(proxy, error.status)
    not_http = isinstance(error, aiohttp.ClientResponseError | aiohttp.ServerDisconnectedError)
    # With an errno, it is the kernel that gave up on a lost peer.
    timed_out = isinstance(error, TimeoutError) and error.errno is None
    was_sent = not isinstance(error, aiohttp.ConnectionTimeoutError)
    return network_error(error, timed_out, proxy, NOT_HTTP if not_http else None, was_sent)
