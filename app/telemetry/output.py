"""Writes lines to standard output or standard error without ever making a request wait."""

import os
import stat
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

MOST_WAITING_BYTES = 4 * 2**20
_WHOLE_IN_A_PIPE = 4096
_GATHER_SECONDS = 0.05
_LAST_WRITE_SECONDS = 2


class Output:
    """Writes lines to one standard stream, and counts those that it has to drop.

    Between `start` and `stop`, a thread writes the lines. Otherwise they are written at once.
    """

    def __init__(self, stream: Literal["stdout", "stderr"], loss_notice: Callable[[int], bytes]) -> None:
        self._stream = stream
        self._loss_notice = loss_notice
        self._lines: deque[bytes] = deque()
        self._lock = threading.Lock()
        self._has_lines = threading.Event()
        self._waiting_bytes = 0
        self._lost = 0
        self._users = 0
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Hands the writing to a thread. Calls may nest, and each needs its own `stop`."""
        self._users += 1
        if self._thread is None:
            # A stream with no descriptor is in memory, and cannot block.
            with suppress(AttributeError, OSError, ValueError):
                descriptor = getattr(sys, self._stream).fileno()
                self._thread = threading.Thread(target=self._run, args=(descriptor,), name=self._stream, daemon=True)
                self._thread.start()

    def stop(self) -> None:
        """Undoes one `start`. The last one waits a short time for the lines that are left."""
        self._users -= 1
        deadline = time.monotonic() + _LAST_WRITE_SECONDS
        while not self._users and self._waiting_bytes and time.monotonic() < deadline:
            time.sleep(_GATHER_SECONDS)

    def write(self, line: bytes) -> bool:
        """Writes or queues a line. Returns False if it was dropped."""
        if not (self._users and self._thread):
            return self._write_now(line)
        with self._lock:
            if self._waiting_bytes + len(line) > MOST_WAITING_BYTES:
                self._lost += 1
                return False
            self._waiting_bytes += len(line)
            self._lines.append(line)
        if not self._has_lines.is_set():
            self._has_lines.set()
        return True

    def _write_now(self, line: bytes) -> bool:
        try:
            buffer = getattr(sys, self._stream).buffer
            buffer.write(line)
            buffer.flush()
        except (AttributeError, OSError, ValueError):
            return False
        return True

    def _run(self, descriptor: int) -> None:
        """Writes the queued lines in batches for as long as the process lives, and reports those that were lost."""
        most_bytes = _whole_write_bytes(descriptor)
        while True:
            self._has_lines.wait()
            # Waking for every line would cost more than the writes do.
            time.sleep(_GATHER_SECONDS)
            self._has_lines.clear()
            while self._lines:
                lines = self._next_lines(most_bytes)
                data = b"".join(lines)
                is_written = _write_all(descriptor, data)
                with self._lock:
                    self._waiting_bytes -= len(data)
                    if not is_written:
                        self._lost += len(lines)
            lost = self._lost
            if lost and _write_all(descriptor, self._loss_notice(lost)):
                with self._lock:
                    self._lost -= lost

    def _next_lines(self, most_bytes: int) -> list[bytes]:
        """Takes as many lines off the queue as fit in `most_bytes`, and at least one."""
        lines = [self._lines.popleft()]
        size = len(lines[0])
        while self._lines and size + len(self._lines[0]) <= most_bytes:
            lines.append(self._lines.popleft())
            size += len(lines[-1])
        return lines


def _whole_write_bytes(descriptor: int) -> int:
    """Returns how much one write may hold without the lines of several workers mixing."""
    with suppress(OSError):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            return MOST_WAITING_BYTES
    return _WHOLE_IN_A_PIPE


def _write_all(descriptor: int, data: bytes) -> bool:
    """Writes all of `data`, however long it takes. Returns False on a full disk or a closed pipe."""
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            # Whoever shares the descriptor has made it non-blocking.
            time.sleep(_GATHER_SECONDS)
        except OSError:
            return False
    return True
