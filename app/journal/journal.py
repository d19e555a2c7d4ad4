"""The journal itself: it takes requests at once, writes them in batches, and reads back those of every worker."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from operator import itemgetter
from typing import TypeVar

from app.journal.capture import MOST_CHARACTERS, Capture
from app.journal.entries import Snapshot, entry_of, with_capture
from app.journal.ring import Ring, RingReader
from app.store.base import Store
from app.telemetry.log import warn
from converters.errors import GatewayUnavailable
from converters.jsonio import Json

T = TypeVar("T")
MOST_FEEDS = 16
_SUCCESS_SLOTS = 1000
_FAILURE_SLOTS = 500
_BODY_SLOTS = 100
_ENTRY_SECONDS = 86400
_BODY_SECONDS = 3600
_USUAL_ENTRY_BYTES = 2000
_WRITE_SECONDS = 1
_ENTRIES_A_WRITE = 100
_CAPTURES_A_WRITE = 20


class Journal:
    """Keeps the recent requests in three rings: successes, failures and captured bodies.

    Failures have a ring of their own, so that they outlive a flood of successes.
    """

    def __init__(self, store: Store, store_bytes: int) -> None:
        def slots(most: int, each: int) -> int:
            # In a small store, the journal must not push out signatures and stored responses.
            return max(min(most, store_bytes // 16 // each), 1)

        self._successes = Ring(store, "ok", slots(_SUCCESS_SLOTS, _USUAL_ENTRY_BYTES), _ENTRY_SECONDS)
        self._failures = Ring(store, "failed", slots(_FAILURE_SLOTS, _USUAL_ENTRY_BYTES), _ENTRY_SECONDS)
        self._bodies = Ring(store, "bodies", slots(_BODY_SLOTS, MOST_CHARACTERS), _BODY_SECONDS)
        self._unsent_successes: deque[Snapshot] = deque(maxlen=_ENTRIES_A_WRITE)
        self._unsent_failures: deque[Snapshot] = deque(maxlen=_ENTRIES_A_WRITE)
        self._unsent_bodies: deque[tuple[str, Capture]] = deque(maxlen=_CAPTURES_A_WRITE)
        self._writer: asyncio.Task[None] | None = None
        self._writing = asyncio.Lock()
        self._feeds = 0

    def add(self, snapshot: Snapshot, capture: Capture | None = None) -> None:
        """Queues a finished request for the next write, without waiting. A full queue drops its oldest."""
        if snapshot.fields["error"]:
            self._unsent_failures.append(snapshot)
        else:
            self._unsent_successes.append(snapshot)
        if capture:
            self._unsent_bodies.append((snapshot.fields["id"], capture))
        if not self._writer or self._writer.done():
            self._writer = asyncio.create_task(self._write_while_busy())

    async def flush(self) -> None:
        """Writes everything that is queued to the store."""
        async with self._writing:
            successes = _drained(self._unsent_successes)
            failures = _drained(self._unsent_failures)
            # Bodies go first, so that whoever sees an entry finds them.
            await _write(self._bodies, _drained(self._unsent_bodies), _stored_bodies)
            await _write(self._failures, failures, entry_of)
            await _write(self._successes, successes, entry_of)

    async def close(self) -> None:
        await self.flush()
        if self._writer:
            self._writer.cancel()

    async def recent(self, limit: int) -> list[Json]:
        """Returns up to `limit` entries from all workers, newest first."""
        await self.flush()
        entries = await self._successes.everything() + await self._failures.everything()
        return sorted(entries, key=itemgetter("time"), reverse=True)[:limit]

    async def find(self, request_id: str, with_bodies: bool) -> Json | None:
        """Returns one request's entry, with its captured bodies if they are wanted and still kept."""
        await self.flush()
        entry = await self._failures.find(request_id) or await self._successes.find(request_id)
        if entry and with_bodies:
            captured = await self._bodies.find(request_id)
            if captured:
                return with_capture(entry, captured)
        return entry

    async def follow(self) -> "Feed":
        """Returns a feed of the entries that are written from this moment on."""
        await self.flush()
        return Feed([RingReader(ring, await ring.last_number()) for ring in (self._successes, self._failures)])

    @contextmanager
    def place_for_feed(self) -> Iterator[None]:
        """Holds one of this worker's places for a live feed during the block. Raises if none is free."""
        if self._feeds >= MOST_FEEDS:
            raise GatewayUnavailable(f"This worker has its limit of {MOST_FEEDS} live feeds open. Close one.")
        self._feeds += 1
        try:
            yield
        finally:
            self._feeds -= 1

    async def _write_while_busy(self) -> None:
        while self._unsent_successes or self._unsent_failures:
            await asyncio.sleep(_WRITE_SECONDS)
            await self.flush()


class Feed:
    """A reader of new journal entries, both successes and failures."""

    def __init__(self, readers: list[RingReader]) -> None:
        self._readers = readers

    async def poll(self) -> list[Json]:
        """Returns what is new since the last poll, oldest first."""
        entries = [entry for reader in self._readers for entry in await reader.poll()]
        return sorted(entries, key=itemgetter("time"))


def _stored_bodies(unsent: tuple[str, Capture]) -> Json:
    request_id, capture = unsent
    return {"id": request_id, **capture.stored()}


def _drained(queue: deque[T]) -> list[T]:
    """Empties a queue, and returns what it held."""
    items = list(queue)
    queue.clear()
    return items


async def _write(ring: Ring, items: Iterable[T], prepare: Callable[[T], Json]) -> None:
    """Prepares items and appends them to a ring, with a warning in place of any failure.

    Nothing depends on the journal, so its failure must stop neither a shutdown nor the next batch.
    """
    prepared = []
    for item in items:
        try:
            prepared.append(prepare(item))
        except (TypeError, ValueError) as error:
            warn(f"A request is missing from the journal, because it cannot be written: {type(error).__name__}")
    try:
        await ring.append(prepared)
    except Exception as error:
        warn(f"{len(prepared)} requests are missing from the journal: {type(error).__name__}")
