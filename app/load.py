"""What one worker is serving at this moment: its requests, and the bytes that they hold."""

import gc
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from converters.errors import GatewayUnavailable

# A request that holds no more than this is not counted, so large uploads never shut small requests out.
FREE_BYTES = 64 * 1024
_MOST_REPLY_KINDS = 1024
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
    reply_sizes: dict[Hashable, int] = field(default_factory=dict)
    """How large the next reply is likely to be, for the kinds of request that have lately had a large one."""
    _bytes_since_collection: int = 0
    _next_collection: float = 0

    def learn_reply_size(self, kind: Hashable, size: int) -> None:
        """Notes a large reply's size, or 0 for a small reply. What is expected rises at once, and falls by halves."""
        expected = max(size, self.reply_sizes.pop(kind, 0) // 2)
        if expected > FREE_BYTES:
            self.reply_sizes[kind] = expected
            if len(self.reply_sizes) > _MOST_REPLY_KINDS:
                del self.reply_sizes[next(iter(self.reply_sizes))]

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
    _reply_kind: Hashable = None
    _expected: int = 0
    """The part of `held` that stands in for a reply that has yet to come."""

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

    def expect_reply(self, kind: Hashable, usual_size: int = 0) -> None:
        """Takes room for a reply as large as those of its kind, or refuses the request while that still costs nothing.

        Small requests that arrive together would otherwise all be let in, whatever their replies will hold.
        """
        size = self.load.reply_sizes.get(kind, usual_size)
        if size:
            self.take(size)
            self._expected += size
        self._reply_kind = kind

    @contextmanager
    def sending(self, size: int, scope: str) -> Iterator[None]:
        """Counts a large reply, or a stream's large event, until the block has handed it to the caller."""
        self._note_reply(size)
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
        if self._expected:
            self._note_reply(0)
        self.give_back(self.held)

    def _note_reply(self, size: int) -> None:
        """Gives back the room that was taken for the reply, and learns from its real size."""
        if self._reply_kind:
            self.load.learn_reply_size(self._reply_kind, size)
            self._reply_kind = None
        self.give_back(min(self._expected, self.held))
        self._expected = 0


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
