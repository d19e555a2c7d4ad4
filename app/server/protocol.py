"""HTTP on one client connection, with bounds on its headers and on the time that it may stall."""

import asyncio
import re
import struct
import time
from contextlib import suppress
from typing import ClassVar
from urllib.parse import parse_qsl, unquote

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from app.web.exchange import ARRIVED, ENDLESS, STALLED
from app.web.formats import ClientFormat
from app.web.routing.addresses import detect_format
from converters.errors import HeadersTooLarge
from converters.jsonio import dumps

MOST_HEADER_BYTES = 64 * 1024
_CHECKS_PER_TIMEOUT = 4
_H2C_OFFER = re.compile(rb"\r\nupgrade: *h2c(?=\r\n)", re.IGNORECASE)


class BoundedProtocol(HttpToolsProtocol):
    """uvicorn's HTTP protocol, with limits on the size of headers and on clients that stop sending or reading.

    No route can see these. A request body that stalls is left to its route, which can still answer 408.
    """

    client_timeout: ClassVar[float] = 60

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._header_bytes = 0
        self._headers_too_large = False
        self._awaiting_headers_since: float | None = time.monotonic()
        self._refused_body_ended_at: float | None = None
        self._reply_moved_at = time.monotonic()
        self._buffered_at_last_check = 0
        self._queued_at_last_check = 0
        self._check_later()

    def connection_lost(self, exc: Exception | None) -> None:
        self._check_timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if not self._is_serving():
            self._refused_body_ended_at = None
            if self._awaiting_headers_since is None:
                self._awaiting_headers_since = time.monotonic()
            if data.find(b"h2c", 0, 8192) >= 0:
                data = _without_h2c_offer(data)
        # An upper estimate: the parser's callbacks reset it when the bytes turn out to be a body.
        self._header_bytes += len(data)
        super().data_received(data)
        if self._header_bytes > MOST_HEADER_BYTES and not self.transport.is_closing():
            self._refuse_headers()

    def on_headers_complete(self) -> None:
        if self._header_bytes > MOST_HEADER_BYTES and self._parsed_header_bytes() > MOST_HEADER_BYTES:
            self._headers_too_large = True
            raise ValueError("Stops the parser, which leads to send_400_response.")
        self._header_bytes = 0
        self._awaiting_headers_since = None
        self._refused_body_ended_at = None
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._header_bytes = 0
        self.scope[ARRIVED] = True  # type: ignore[literal-required]
        super().on_message_complete()
        if not self._is_serving():
            # The rest of a refused body has come. Its arrival stopped uvicorn's idle timer, so `_check` stands in.
            self._awaiting_headers_since = None
            self._refused_body_ended_at = time.monotonic()

    def send_400_response(self, msg: str) -> None:
        if self._headers_too_large:
            self._refuse_headers()
        else:
            super().send_400_response(msg)

    def resume_writing(self) -> None:
        self._reply_moved_at = time.monotonic()
        super().resume_writing()

    def shutdown(self) -> None:
        """Lets the running reply finish, unless it is an endless feed whose reader has fallen behind."""
        is_endless = self.cycle is not None and ENDLESS in self.cycle.scope
        if is_endless and self.transport.get_write_buffer_size():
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
        """Guesses the client's format from the part of the request that has been read."""
        path, _, query = getattr(self, "url", b"").decode("latin-1").partition("?")
        return detect_format({"path": unquote(path)}, dict(self.headers or ()), dict(parse_qsl(query)))

    def _check_later(self) -> None:
        # One slow timer for each connection costs less than a timeout around each read and write.
        seconds = min(self.client_timeout, self.timeout_keep_alive) / _CHECKS_PER_TIMEOUT
        self._check_timer = self.loop.call_later(seconds, self._check)

    def _check(self) -> None:
        """Drops a client that has stalled, and closes a connection that has stayed idle after a refused body."""
        now = time.monotonic()
        if self._reply_is_moving():
            self._reply_moved_at = now
        stopped_reading = _has_passed(self.client_timeout, self._reply_moved_at, now)
        stopped_sending = _has_passed(self.client_timeout, self._awaiting_headers_since, now)
        if stopped_reading or stopped_sending:
            self._drop_stalled_client()
            return
        self._check_later()
        if _has_passed(self.timeout_keep_alive, self._refused_body_ended_at, now):
            self.transport.close()

    def _drop_stalled_client(self) -> None:
        if self.cycle is not None:
            self.cycle.scope[STALLED] = True  # type: ignore[literal-required]
        # Closing would wait for the client to read what is buffered.
        self.transport.abort()

    def _reply_is_moving(self) -> bool:
        """Whether the client has read anything since the last check, or has nothing to read."""
        buffered = self.transport.get_write_buffer_size()
        buffered_before = self._buffered_at_last_check
        self._buffered_at_last_check = buffered
        if not buffered:
            return True
        queued = _queued_in_kernel(self.transport)
        queued_before = self._queued_at_last_check
        self._queued_at_last_check = queued
        if not buffered_before:
            # The bytes were written after the last check, so the client has had little time to read them.
            return True
        return buffered < buffered_before or queued != queued_before


def _has_passed(seconds: float, since: float | None, now: float) -> bool:
    return since is not None and now - since >= seconds


def _queued_in_kernel(transport: asyncio.Transport) -> int:
    """Returns how many bytes the kernel has yet to deliver, or 0 where the system does not tell.

    The kernel holds megabytes, so a slow reader shows here long before our own buffer moves.
    """
    with suppress(ImportError, OSError, AttributeError, ValueError):
        import fcntl
        import termios

        answer = fcntl.ioctl(transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4))
        return int(struct.unpack("i", answer)[0])
    return 0


def _without_h2c_offer(data: bytes) -> bytes:
    """Removes an `Upgrade: h2c` header. Java's client sends one by default, and httptools then drops the body."""
    head, gap, body = data.partition(b"\r\n\r\n")
    return _H2C_OFFER.sub(b"", head + gap) + body
