"""Takes finished requests at once, writes them to the store in batches, and keeps the history within its share."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context
from functools import partial

import orjson

from app.journal import lanes
from app.journal.capture import Capture
from app.journal.entries import Snapshot, entry_of
from app.journal.rows import position_at, position_of, row_of
from app.store.base import StoreError
from app.store.history import Row
from app.store.resilient import ResilientStore
from app.telemetry.log import warn
from converters.jsonio import Json

# In the order of writing. Bodies go first, so that whoever sees an entry finds them.
_MOST_WAITING = {
    lanes.FAILURES_BODIES: 32,
    lanes.OTHER_BODIES: 32,
    lanes.FAILURES: 10_000,
    lanes.SUCCESSES: 10_000,
    lanes.STRANGERS: 2000,
}
_WRITE_SECONDS = 1
_TRIM_SECONDS = 60
_ROWS_IN_A_BATCH = 100
_PART_IN_A_BATCH = 0.002
"""Of the store's room. As much again is written between two trims, so the share is never passed by much."""
_CLOSING_SECONDS = 10


class _Queue:
    """One lane's requests that wait to be written, oldest first."""

    def __init__(self, most: int) -> None:
        self.most = most
        self.unpacked: deque[tuple[Json, Callable[[], Row]]] = deque()
        """Each request's fields, and how to make its row. That is work, which waits for the writer."""
        self.rows: deque[Row] = deque()
        self.dropped_until = 0

    def __len__(self) -> int:
        return len(self.unpacked) + len(self.rows)

    def add(self, fields: Json, pack: Callable[[], Row]) -> None:
        """Queues a request. A full queue drops its oldest."""
        if len(self) >= self.most:
            if self.rows:
                self.dropped_until = self.rows.popleft().position
            else:
                dropped, _ = self.unpacked.popleft()
                self.dropped_until = position_of(dropped["time"], dropped["id"])
        self.unpacked.append((fields, pack))

    async def pack(self) -> None:
        """Makes the rows of the requests that are waiting now, and lets other work run in between."""
        for number in range(1, len(self.unpacked) + 1):
            if not self.unpacked:
                return
            _, pack = self.unpacked.popleft()
            try:
                self.rows.append(pack())
            except (TypeError, ValueError) as error:
                warn(f"A request is missing from the history, because it cannot be written: {type(error).__name__}")
            if number % _ROWS_IN_A_BATCH == 0:
                await asyncio.sleep(0)

    def batch(self, max_bytes: float) -> list[Row]:
        """Returns the oldest rows, which stay queued until they are `written`."""
        batch: list[Row] = []
        size = 0
        for row in self.rows:
            batch.append(row)
            size += len(row.value)
            if size >= max_bytes or len(batch) == _ROWS_IN_A_BATCH:
                break
        return batch

    def written(self, batch: list[Row]) -> None:
        for row in batch:
            # It may have been dropped during the write.
            if self.rows and self.rows[0] is row:
                self.rows.popleft()


class Writer:
    """Writes the history in the background. What the store does not take waits in bounded queues."""

    def __init__(self, store: ResilientStore, seconds: float) -> None:
        self.seconds = seconds
        """How long requests are kept. A reload may change it."""
        self._store = store
        self._queues = {lane: _Queue(most) for lane, most in _MOST_WAITING.items()}
        self._batch_bytes = store.max_bytes * _PART_IN_A_BATCH
        self._task: asyncio.Task[None] | None = None
        self._is_wanted = asyncio.Event()
        self._writing = asyncio.Lock()
        self._has_warned = False
        self._may_hold_rows = True
        self._untrimmed_bytes = 0
        self._next_trim = 0.0

    def start(self) -> None:
        """Starts the background task, which runs for as long as there is anything to write or to expire."""
        if not self._task or self._task.done():
            self._task = asyncio.create_task(self._work(), context=Context())

    def add(self, snapshot: Snapshot, capture: Capture | None = None) -> None:
        """Queues a finished request, without waiting."""
        fields = snapshot.fields
        lane = lanes.lane_of(fields)
        if capture:
            bodies_lane = lanes.FAILURES_BODIES if lane == lanes.FAILURES else lanes.OTHER_BODIES
            if len(self._queues[bodies_lane]) < _MOST_WAITING[bodies_lane]:
                fields["capture"] = "kept"
                self._enqueue(bodies_lane, fields, partial(_bodies_row, fields, capture))
            else:
                fields["capture"] = "too_many"
        self._enqueue(lane, fields, lambda: row_of(entry_of(snapshot)))

    def waiting(self) -> list[tuple[str, Row]]:
        """Returns the lane and row of all that a `flush` has left unwritten."""
        return [(lane, row) for lane, queue in self._queues.items() for row in queue.rows]

    def dropped_until(self, lane: str) -> int:
        """Returns the position of the newest request that was dropped here, if the store has yet to be told."""
        return self._queues[lane].dropped_until

    def lifetime(self, lane: str) -> float:
        """Returns how many seconds a lane's rows are kept."""
        if lane in lanes.BODIES.lanes:
            return min(self.seconds, lanes.BODY_SECONDS)
        return self.seconds

    def start_of(self, lane: str) -> int:
        """Returns the position before which a lane's rows have expired."""
        return max(position_at(time.time() - self.lifetime(lane)), 0)

    async def flush(self) -> None:
        """Writes everything that is queued, unless the store fails."""
        async with self._writing:
            # The entries go first here, so that none is written without the bodies that were queued with it.
            for queue in reversed(self._queues.values()):
                await queue.pack()
            if self._store.state in ("down", "read_only"):
                return
            try:
                for lane in self._queues:
                    await self._write(lane)
            except StoreError as error:
                await self._store.check()
                if not self._store.problem and not self._has_warned:
                    warn(f"The store does not take the history ({error}). New requests wait in memory.")
                    self._has_warned = True
            else:
                self._has_warned = False

    async def close(self) -> None:
        """Makes a last try at writing, and warns of what is lost."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSING_SECONDS):
                await self.flush()
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        lost = sum(len(self._queues[lane]) for lane in lanes.ENTRIES.lanes)
        if lost:
            warn(f"Requests that are missing from the history, because the store did not take them: {lost}.")

    def _enqueue(self, lane: str, fields: Json, pack: Callable[[], Row]) -> None:
        queue = self._queues[lane]
        queue.add(fields, pack)
        if len(queue) == queue.most // 4:
            self._is_wanted.set()
        self.start()

    async def _work(self) -> None:
        while self._may_hold_rows or any(self._queues.values()):
            with suppress(TimeoutError):
                async with asyncio.timeout(_WRITE_SECONDS):
                    await self._is_wanted.wait()
            self._is_wanted.clear()
            await self.flush()
            if time.monotonic() >= self._next_trim and self._store.state != "down":
                with suppress(StoreError):
                    await self._trim()

    async def _write(self, lane: str) -> None:
        queue = self._queues[lane]
        while queue.rows:
            batch = queue.batch(self._batch_bytes)
            self._may_hold_rows = True
            await self._store.history.append(lane, batch, self.lifetime(lane))
            queue.written(batch)
            self._untrimmed_bytes += sum(len(row.value) for row in batch)
            if self._untrimmed_bytes >= self._batch_bytes:
                await self._trim()
        dropped_until = queue.dropped_until
        if dropped_until:
            await self._store.history.note_dropped(lane, dropped_until)
            if queue.dropped_until == dropped_until:
                queue.dropped_until = 0

    async def _trim(self) -> None:
        """Removes what has expired, and then what does not fit."""
        self._untrimmed_bytes = 0
        self._next_trim = time.monotonic() + _TRIM_SECONDS
        held = 0
        for share in (lanes.ENTRIES, lanes.BODIES):
            room = left = self._store.max_bytes * share.of_store
            for lane, part in share.lanes.items():
                size = await self._store.history.trim(lane, self.start_of(lane), int(min(left, room * part)))
                left -= size
                held += size
        self._may_hold_rows = bool(held or self._untrimmed_bytes)


def _bodies_row(fields: Json, capture: Capture) -> Row:
    # orjson returns its whole working buffer, which can be many times the size of the value.
    value = bytes(memoryview(orjson.dumps(capture.stored())))
    return Row(position_of(fields["time"], fields["id"]), lanes.bodies_id(fields["id"]), "", value)
