"""What one worker is serving at this moment: its requests, and the bytes that they hold."""

import gc
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from converters.errors import GatewayUnavailable

# A request that holds no more than this is not counted, so large uploads never shut small requests out.
FREE_BYTES = 64 * 1024
_COLLECT_AFTER_BYTES = 32 * 2**20
# The largest fraction of the worker's time that these collections may take.
_MOST_TIME_COLLECTING = 0.05


@dataclass(slots=True)
class WorkerLoad:
    """Counts the work in flight in one process, and the bytes that it holds. A reload keeps these counts."""

    requests: int = 0
    bytes: int = 0
    served: int = 0
    """How many requests have ended."""
    unread_replies: Counter[str] = field(default_factory=Counter)
    """For each caller's scope, how many large replies are waiting for it to read them."""
    _bytes_since_collection: int = 0
    _next_collection: float = 0

    def release(self, size: int) -> None:
        """Takes bytes off the count, and runs the garbage collector once large requests may have left enough behind.

        A library's exception can hold a body in a cycle, and the collector counts objects, not their size.
        """
        self.bytes -= size
        self._bytes_since_collection += size
        started = time.monotonic()
        if self._bytes_since_collection >= _COLLECT_AFTER_BYTES and started >= self._next_collection:
            gc.collect()
            self._bytes_since_collection = 0
            took = time.monotonic() - started
            self._next_collection = started + took / _MOST_TIME_COLLECTING


@dataclass(slots=True)
class RequestMemory:
    """Counts the bytes that one request holds towards the worker's limit."""

    load: WorkerLoad
    limit: int
    held: int = 0
    counted: int = 0
    """What `load` includes of `held`: all of it, or nothing while it is within `FREE_BYTES`."""

    def take(self, size: int) -> None:
        """Counts bytes that the request is about to hold, or refuses them. A request that is alone is never refused."""
        others = self.load.bytes - self.counted
        wanted = self.held + size
        if others and wanted > FREE_BYTES and others + wanted > self.limit:
            raise GatewayUnavailable(
                f"The gateway is at its limit of {self.limit} bytes in flight (server.max_bytes_in_flight).",
                retry_after=1,
            )
        self.add(size)

    def add(self, size: int) -> None:
        """Counts bytes that cannot be refused, such as a reply that has been paid for."""
        self.held += size
        if self.held > FREE_BYTES:
            self.load.bytes += self.held - self.counted
            self.counted = self.held

    @contextmanager
    def sending(self, size: int, scope: str) -> Iterator[None]:
        """Counts a large reply, or a stream's large event, until the block has handed it to the caller."""
        self.add(size)
        self.load.unread_replies += Counter([scope])
        try:
            yield
        finally:
            self.load.unread_replies -= Counter([scope])
            self.give_back(min(size, self.held))

    def require_replies_read(self, scope: str) -> None:
        """Raises a 503 if the worker is at its limit, and this caller has large replies that it has yet to read.

        A small request can bring a large reply, which cannot be refused once it is paid for. Other callers go on.
        """
        if self.load.bytes >= self.limit and scope in self.load.unread_replies:
            raise GatewayUnavailable(
                f"The gateway is at its limit of {self.limit} bytes in flight (server.max_bytes_in_flight), "
                "and this client has yet to read its earlier replies.",
                retry_after=1,
            )

    def give_back(self, size: int) -> None:
        """Stops counting bytes that the request has let go of."""
        self.held -= size
        still_counted = self.held if self.held > FREE_BYTES else 0
        if self.counted > still_counted:
            self.load.release(self.counted - still_counted)
        self.counted = still_counted

    def release(self) -> None:
        """Gives back all that the request holds."""
        self.give_back(self.held)


@dataclass(slots=True)
class MemoryClaim:
    """Counts one growing buffer towards a request's memory, and gives it back when its `with` block ends."""

    share: RequestMemory
    size: int = 0

    def grow_to(self, size: int) -> None:
        """Counts the buffer at this size, if it has grown. Raises a 503 if the worker has no room."""
        if size > self.size:
            self.share.take(size - self.size)
            self.size = size

    def __enter__(self) -> "MemoryClaim":
        return self

    def __exit__(self, *_: object) -> None:
        if self.size:
            self.share.give_back(self.size)
            self.size = 0
