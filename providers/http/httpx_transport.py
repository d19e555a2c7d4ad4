"""The httpx implementation of `Transport`. It is the one that speaks SOCKS."""

import asyncio
import base64
import zlib
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import Any

import httpx
from socksio import SOCKSError

from converters.errors import GatewayError, UpstreamError, UpstreamUnusable
from providers.base import Timeouts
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

# socksio raises OverflowError for a name or password that is too long for the protocol.
_FAILURES = (httpx.HTTPError, OSError, SOCKSError, OverflowError, zlib.error)
_GZIP_OR_DEFLATE = 32 + zlib.MAX_WBITS


class _Connection:
    """One connection, as an httpx transport of its own. It follows httpx's trace to time and tune the connecting."""

    def __init__(self, proxy: Proxy | None, timeouts: Timeouts) -> None:
        self._timeouts = timeouts
        self._stream: Any = None
        self._deadline: asyncio.Timeout | None = None
        self._first_byte_due = 0.0
        self.is_connected = False
        limits = httpx.Limits(max_connections=1, keepalive_expiry=None)
        httpx_proxy = _for_httpx(proxy) if proxy else None
        self._http = httpx.AsyncHTTPTransport(tls_context(), limits=limits, proxy=httpx_proxy)

    async def send(self, request: httpx.Request, body: Outgoing | None) -> httpx.Response:
        request.extensions["trace"] = self._follow
        self._first_byte_due = asyncio.get_running_loop().time() + self._timeouts.idle
        try:
            async with asyncio.timeout_at(self._first_byte_due) as self._deadline:
                if body:
                    body.deadline = self._deadline
                return await self._http.handle_async_request(request)
        finally:
            # It refers to the caller's task, and through that task's error to the request's body.
            self._deadline = None
            if body:
                body.deadline = None

    async def _follow(self, event: str, details: dict[str, Any]) -> None:
        """Applies the connect timeout and the socket options, as httpx's trace reports each step.

        httpx's own connect timeout leaves out a proxy's handshake, and its socket options leave out proxies.
        """
        if event.endswith("connect_tcp.started"):
            self._wait_until(asyncio.get_running_loop().time() + self._timeouts.connect)
        elif event.endswith("connect_tcp.complete"):
            self._stream = details["return_value"]
            watch_peer(self._stream.get_extra_info("socket"), self._timeouts)
        elif event.endswith("send_request_headers.started") and details["request"].method != b"CONNECT":
            self.is_connected = True
            self._wait_until(self._first_byte_due)

    def _wait_until(self, moment: float) -> None:
        if self._deadline and not self._deadline.expired():
            self._deadline.reschedule(min(moment, self._first_byte_due))

    async def close(self) -> None:
        with suppress(*_FAILURES):
            await self._http.aclose()
            # httpx leaves the socket open when a SOCKS handshake fails.
            if self._stream:
                await self._stream.aclose()


class _Pool:
    """Keeps the idle connections. httpx's own pool is slow, as it looks at every connection for every request."""

    def __init__(self) -> None:
        self._idle: dict[_Connection, asyncio.TimerHandle] = {}
        self._closing: set[asyncio.Task[None]] = set()

    def take(self) -> _Connection | None:
        if not self._idle:
            return None
        connection, expiry = self._idle.popitem()
        expiry.cancel()
        return connection

    def keep(self, connection: _Connection) -> None:
        if len(self._idle) >= MOST_POOLED:
            self.discard(connection)
            return
        self._idle[connection] = asyncio.get_running_loop().call_later(POOLED_SECONDS, self.discard, connection)

    def discard(self, connection: _Connection) -> None:
        self._idle.pop(connection, None)
        task = asyncio.create_task(connection.close())
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)

    def drop_idle(self) -> None:
        while connection := self.take():
            self.discard(connection)

    async def close(self) -> None:
        self.drop_idle()
        await asyncio.gather(*self._closing)


class _HttpxReply:
    """A reply that is being read. Its connection returns to the pool only if the body is read to its end."""

    def __init__(
        self, response: httpx.Response, connection: _Connection, pool: _Pool, idle_seconds: float, proxy: Proxy | None
    ) -> None:
        self.status = response.status_code
        self.headers: Mapping[str, str] = response.headers
        self.retry_after: str | None = response.headers.get("retry-after")
        self._pieces = _unpacked(response)
        self._connection: _Connection | None = connection
        self._pool = pool
        self._idle_seconds = idle_seconds
        self._proxy = proxy

    async def read(self) -> bytes:
        try:
            async with asyncio.timeout(self._idle_seconds):
                data = await anext(self._pieces, b"")
        except _FAILURES as error:
            self.close()
            raise _explain(error, self._proxy) from None
        except BaseException:
            self.close()
            raise
        if not data and self._connection:
            self._pool.keep(self._connection)
            self._connection = None
        return data

    def close(self) -> None:
        if self._connection:
            self._pool.discard(self._connection)
            self._connection = None


class HttpxTransport:
    """A `Transport` on httpx, with a connection pool of its own."""

    def __init__(self, base_url: str, timeouts: Timeouts, address: str | None = None) -> None:
        """With `address`, connections go to that IP address, whatever the URL's host resolves to."""
        self._timeouts = timeouts
        self._address = address
        self._proxy = find_proxy(base_url)
        self._pool = _Pool()

    async def send(self, url: str, headers: Mapping[str, str], body: bytes | None) -> _HttpxReply:
        try:
            return await self.request("GET" if body is None else "POST", url, headers, body)
        finally:
            del body  # An error's traceback holds this frame.

    async def request(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes | Upload | None = None
    ) -> _HttpxReply:
        outgoing = None if body is None else Outgoing(body, self._timeouts.idle)
        del body  # An error's traceback holds this frame.
        try:
            request = _request(method, url, headers, outgoing)
            if self._address:
                request.extensions["sni_hostname"] = request.url.raw_host.decode()
                request.url = request.url.copy_with(host=self._address)
            return await self._send(request, outgoing)
        finally:
            if outgoing:
                outgoing.release()

    async def close(self) -> None:
        await self._pool.close()

    async def _send(self, request: httpx.Request, body: Outgoing | None) -> _HttpxReply:
        connection = self._pool.take() or _Connection(self._proxy, self._timeouts)
        try:
            response = await connection.send(request, body)
            if response.status_code == 407 and self._proxy:
                raise proxy_refusal(self._proxy, 407)
        except _FAILURES as error:
            self._pool.discard(connection)
            if body:
                body.raise_own_failure()
            self._pool.drop_idle()
            raise _explain(error, self._proxy, was_sent=connection.is_connected) from None
        except BaseException:
            self._pool.discard(connection)
            raise
        return _HttpxReply(response, connection, self._pool, self._timeouts.idle, self._proxy)


def _for_httpx(proxy: Proxy) -> httpx.Proxy:
    context = tls_context() if proxy.scheme == "https" else None
    return httpx.Proxy(str(proxy.address()), auth=proxy.credentials, ssl_context=context)


def _request(method: str, url: str, headers: Mapping[str, str], body: Outgoing | None) -> httpx.Request:
    address = httpx.URL(url)
    fields = httpx.Headers({"accept": "*/*", "accept-encoding": "gzip"}, encoding="utf-8")
    if address.userinfo:
        # httpx leaves this to its client, which is not used here.
        login = base64.b64encode(f"{address.username}:{address.password}".encode())
        fields["authorization"] = f"Basic {login.decode()}"
    fields.update(httpx.Headers(headers, encoding="utf-8"))
    if body and body.size is not None:
        fields["content-length"] = str(body.size)
    return httpx.Request(method, address, headers=fields, content=body)


async def _unpacked(response: httpx.Response) -> AsyncIterator[bytes]:
    """Yields the body, decompressed, in pieces that are never empty.

    httpx's own decoder would unpack a whole read at once, however large the result.
    """
    encoding = response.headers.get("content-encoding", "").lower()
    packed = encoding in ("gzip", "deflate")
    if encoding in ("br", "zstd"):
        raise UpstreamError(f"The upstream's reply is packed with {encoding}, which the gateway did not ask for.")
    unpacker = zlib.decompressobj(_GZIP_OR_DEFLATE)
    async for data in response.aiter_raw():
        if not packed:
            yield data
            continue
        while True:
            piece = unpacker.decompress(data, PIECE_BYTES)
            if piece:
                yield piece
            elif not unpacker.unused_data:
                break
            data = unpacker.unconsumed_tail
            if unpacker.eof:
                # Another gzip member may follow.
                data = unpacker.unused_data
                unpacker = zlib.decompressobj(_GZIP_OR_DEFLATE)


def _explain(error: Exception, proxy: Proxy | None, was_sent: bool = True) -> GatewayError:
    """Translates an exception from httpx or socksio into the gateway's error."""
    if proxy and isinstance(error, httpx.ProxyError):
        drop_tracebacks(error)
        return _refusal(proxy, str(error))
    reason = None
    if isinstance(error, SOCKSError):
        reason = "the proxy does not answer in SOCKS5"
    elif isinstance(error, httpx.RemoteProtocolError):
        reason = NOT_HTTP
    # With an errno, it is the kernel that gave up on a lost peer.
    timed_out = isinstance(error, TimeoutError) and error.errno is None
    return network_error(error, timed_out, proxy, reason, was_sent)


def _refusal(proxy: Proxy, text: str) -> GatewayError:
    """Translates a proxy's refusal. httpx gives only text: an HTTP status line, or its words for a SOCKS code."""
    if not proxy.is_socks:
        return proxy_refusal(proxy, int(text.split()[0]))
    _, unreachable, cause = text.partition("could not connect: ")
    if unreachable:
        return UpstreamError(f"The upstream was not reached: {proxy} answered: {cause}")
    return UpstreamUnusable(
        f"The upstream was not reached: {proxy} refused the login. Check the user name and password in its URL."
    )
