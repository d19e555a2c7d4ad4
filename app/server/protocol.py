"""HTTP on one client connection, with bounds on its headers and on the time that it may stall."""

import asyncio
import re
import struct
import time
from contextlib import suppress
from typing import ClassVar

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from app.web.exchange import ARRIVED, ENDLESS, STALLED
from app.web.formats import ANTHROPIC, OPENAI, ClientFormat
from converters.errors import HeadersTooLarge
from converters.jsonio import dumps

MOST_HEADER_BYTES = 64 * 1024
_CHECKS_PER_TIMEOUT = 4
_H2C_OFFER = re.compile(rb"\r\nupgrade: *h2c(?=\r\n)", re.IGNORECASE)


class BoundedProtocol(HttpToolsProtocol):
    """Bounds what no route can see. A body that stalls is its route's concern, which can still answer 408."""

    client_timeout: ClassVar[float] = 60

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._header_bytes = 0
        self._headers_too_large = False
        self._owed_since: float | None = time.monotonic()
        self._idle_since = time.monotonic()
        self._unread = (0, 0)
        self._last_taken = time.monotonic()
        self._check_later()

    def connection_lost(self, exc: Exception | None) -> None:
        self._check_timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if not self._is_serving():
            if self._owed_since is None:
                self._owed_since = time.monotonic()
            if data.find(b"h2c", 0, 8192) >= 0:
                data = _without_h2c_offer(data)
        # An estimate: the parser's callbacks take back what turns out to be a body.
        self._header_bytes += len(data)
        super().data_received(data)
        if self._header_bytes > MOST_HEADER_BYTES and not self.transport.is_closing():
            self._refuse_headers()

    def on_headers_complete(self) -> None:
        if self._header_bytes > MOST_HEADER_BYTES and self._parsed_header_bytes() > MOST_HEADER_BYTES:
            self._headers_too_large = True
            raise ValueError("Stops the parser, which leads to send_400_response.")
        self._header_bytes = 0
        self._owed_since = None
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._header_bytes = 0
        self.scope[ARRIVED] = True  # type: ignore[literal-required]
        super().on_message_complete()
        if not self._is_serving():
            # The rest of a refused body has come, and the connection is idle like any other.
            self._owed_since = None
            self._idle_since = time.monotonic()

    def on_response_complete(self) -> None:
        self._idle_since = time.monotonic()
        if self.pipeline or self.transport.is_closing():
            super().on_response_complete()
        else:
            # The same, without a timer for each request: `_check` closes a connection that stays idle.
            self.server_state.total_requests += 1
            self.flow.resume_reading()

    def send_400_response(self, msg: str) -> None:
        if self._headers_too_large:
            self._refuse_headers()
        else:
            super().send_400_response(msg)

    def resume_writing(self) -> None:
        self._last_taken = time.monotonic()
        super().resume_writing()

    def shutdown(self) -> None:
        if self.cycle is not None and ENDLESS in self.cycle.scope and self.transport.get_write_buffer_size():
            self.transport.abort()
        else:
            super().shutdown()

    def _is_serving(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def _parsed_header_bytes(self) -> int:
        return len(self.url) + sum(len(name) + len(value) + len(b": \r\n") for name, value in self.headers)

    def _refuse_headers(self) -> None:
        if not self._is_serving():
            error = HeadersTooLarge(f"The address and headers are over the limit of {MOST_HEADER_BYTES} bytes.")
            body = dumps(self._client_format().error_body(error, None))
            headers = b"content-type: application/json\r\ncontent-length: %d\r\nconnection: close\r\n\r\n" % len(body)
            self.transport.write(STATUS_LINE[error.status] + headers + body)
        self.transport.close()

    def _client_format(self) -> ClientFormat:
        """As far as the part of the request that has been read tells."""
        headers = dict(self.headers or ())
        is_anthropic = b"anthropic-version" in headers or getattr(self, "url", b"").startswith(b"/v1/messages")
        return ANTHROPIC if is_anthropic else OPENAI

    def _check_later(self) -> None:
        # One slow timer for each connection costs less than a timeout around each read and write.
        seconds = min(self.client_timeout, self.timeout_keep_alive) / _CHECKS_PER_TIMEOUT
        self._check_timer = self.loop.call_later(seconds, self._check)

    def _check(self) -> None:
        now = time.monotonic()
        if self._reply_is_moving():
            self._last_taken = now
        if now - min(self._last_taken, self._owed_since or now) < self.client_timeout:
            self._check_later()
            if not self._is_serving() and not self._owed_since and now - self._idle_since >= self.timeout_keep_alive:
                self.transport.close()
            return
        if self.cycle is not None:
            self.cycle.scope[STALLED] = True  # type: ignore[literal-required]
        # Closing would wait for the client to read what is buffered.
        self.transport.abort()

    def _reply_is_moving(self) -> bool:
        """Whether the client has read anything since the last check, or has nothing to read."""
        buffered = self.transport.get_write_buffer_size()
        earlier_buffered, earlier_queued = self._unread
        queued = _queued_in_kernel(self.transport) if buffered else 0
        self._unread = (buffered, queued)
        return not buffered or buffered < earlier_buffered or queued != earlier_queued or not earlier_buffered


def _queued_in_kernel(transport: asyncio.Transport) -> int:
    """The kernel holds megabytes, so a slow reader shows here long before our own buffer moves."""
    with suppress(ImportError, OSError, AttributeError, ValueError):
        import fcntl
        import termios

        answer = fcntl.ioctl(transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4))
        return int(struct.unpack("i", answer)[0])
    return 0


def _without_h2c_offer(data: bytes) -> bytes:
    """Java's HTTP client offers an upgrade to h2c by default, and httptools would then discard the body."""
    head, gap, body = data.partition(b"\r\n\r\n")
    return _H2C_OFFER.sub(b"", head + gap) + body
