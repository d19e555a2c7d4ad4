"""Reads the history of every worker and replica: by page, by id, as counts and as a live feed."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import orjson

from app.journal import lanes
from app.journal.entries import with_capture
from app.journal.filters import LARGEST_PAGE, Filters, PageQuestion
from app.journal.replies import CauseCount, CauseCounts, Coverage, Detail, Entry, Page, Reach, WhyNoBodies, explanations
from app.journal.rings import Rings
from app.journal.rows import CAUSE_PREFIX, entry_in, position_at, time_at
from app.journal.writer import Writer
from app.store.base import StoreError
from app.store.history import LAST_POSITION, HistoryStore, LaneState, Row, Search, count_by_tag
from app.store.resilient import ResilientStore
from converters.errors import GatewayUnavailable, InvalidRequest, NotFound
from converters.jsonio import Json

MOST_FEEDS = 16
_ID = re.compile(r"req_[0-9a-f]+")
_CURSOR = re.compile(r"before_([0-9]{1,19})")
_PROBE_LANE = "probe"
_PROBE_SECONDS = 60
_FEED_PAGE = 500
_FEED_SECONDS = 30
"""How far back a feed looks for requests that were written late, or by a replica whose clock is behind."""


class Journal:
    """The history of requests. `writer` adds to it, and the methods here read it."""

    def __init__(self, store: ResilientStore, writer: Writer) -> None:
        self.writer = writer
        self._store = store
        self._rings = Rings(store)
        self._feeds = 0

    async def page(self, question: PageQuestion) -> Page:
        """Returns one page of the requests that pass the filters."""
        search = self._search(question)
        await self.writer.flush()
        if question.after:
            search = replace(search, end=min(search.end, await self._position_of(question.after)))
        limit = min(question.limit, LARGEST_PAGE)
        rows, store_failed = await self._newest(search, limit + 1)
        entries = [Entry(**entry_in(row)) for row in rows[:limit]]
        cursor = f"before_{rows[limit - 1].position}" if len(rows) > limit else None
        return Page(data=entries, next=cursor, coverage=await self._coverage(store_failed))

    async def causes(self, filters: Filters) -> CauseCounts:
        """Counts the failures that pass the filters, by their cause."""
        if filters.failed is None:
            filters = filters.model_copy(update={"failed": True})
        search = self._search(filters)
        await self.writer.flush()
        counts = await self._history().count(search, CAUSE_PREFIX)
        counts += count_by_tag([row.tags for row in await self._outside_the_store(search)], CAUSE_PREFIX)
        data = [CauseCount(cause=orjson.loads(cause), requests=count) for cause, count in counts.most_common()]
        return CauseCounts(data=data, coverage=await self._coverage(store_failed=False))

    async def find(self, request_id: str, captures_bodies: bool) -> Detail:
        """Returns one request's entry, with its `bodies`, or else with `why_no_bodies`. Raises if it is not kept."""
        await self.writer.flush()
        row = await self._entry_row(request_id)
        if not row:
            if not self.writer.seconds:
                raise NotFound("The history is switched off: 'retention.requests' is 0.")
            raise NotFound("The history has no request with this id. If it has expired or was dropped, try the log.")
        entry = entry_in(row)
        entry["explanations"] = explanations(entry["adjustments"])
        has_expired = row.position < self.writer.start_of(lanes.OTHER_BODIES)
        if captures_bodies and not has_expired:
            captured = await self._bodies(entry)
            if captured:
                return Detail(**with_capture(entry, captured))
        return Detail(**entry, why_no_bodies=_why_no_bodies(entry, captures_bodies, has_expired))

    async def follow(self, filters: Filters) -> "Feed":
        """Returns a feed of the entries that pass the filters, from this moment on."""
        feed = Feed(self, self._search(filters))
        await self.writer.flush()
        await feed.poll()
        return feed

    async def newest(self, search: Search, limit: int) -> list[Row]:
        """Returns the newest matching rows that can be reached, for a feed, which outlives the store's failures."""
        rows, _ = await self._newest(search, limit)
        return rows

    async def check(self) -> None:
        """Writes, finds and removes a trial row. It raises if the store refuses any of that."""
        history = self._store.history
        row = Row(position_at(time.time()), "probe", "", b"")
        await history.append(_PROBE_LANE, [row], _PROBE_SECONDS)
        await history.newest(Search((_PROBE_LANE,)), 1)
        await history.trim(_PROBE_LANE, LAST_POSITION, 0)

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

    def _search(self, filters: Filters) -> Search:
        return filters.search(self.writer.start_of(lanes.SUCCESSES))

    def _history(self) -> HistoryStore:
        """Returns the stored rows. While the store is known to be down, it raises instead of waiting for it again."""
        if self._store.state == "down":
            raise StoreError(self._store.problem)
        return self._store.history

    async def _newest(self, search: Search, limit: int) -> tuple[list[Row], bool]:
        """Returns the newest matching rows, and whether the store failed."""
        rows = await self._outside_the_store(search)
        store_failed = False
        try:
            rows += await self._history().newest(search, limit)
        except StoreError:
            store_failed = True
        return sorted({row.id: row for row in rows}.values(), reverse=True)[:limit], store_failed

    async def _outside_the_store(self, search: Search) -> list[Row]:
        """Returns the matching rows that wait to be written, or that an earlier version left."""
        return [
            row
            for lane, row in await self._rings.rows() + self.writer.waiting()
            if lane in search.lanes and search.covers(row.position) and search.matches_tags(row.tags)
        ]

    async def _row(self, search: Search, row_id: str) -> Row | None:
        for row in await self._outside_the_store(search):
            if row.id == row_id:
                return row
        stored = await self._history().get(search.lanes, row_id)
        return stored if stored and search.covers(stored.position) else None

    async def _entry_row(self, request_id: str) -> Row | None:
        if not _ID.fullmatch(request_id):
            return None
        return await self._row(self._search(Filters()), request_id)

    async def _bodies(self, entry: Json) -> Json | None:
        if entry.get("capture") != "kept":
            return await self._rings.bodies(entry["id"])
        row = await self._row(Search(tuple(lanes.BODIES.lanes)), lanes.bodies_id(entry["id"]))
        return orjson.loads(row.value) if row else None

    async def _position_of(self, after: str) -> int:
        cursor = _CURSOR.fullmatch(after)
        if cursor:
            return min(int(cursor[1]), LAST_POSITION)
        row = await self._entry_row(after)
        if not row:
            raise InvalidRequest("'after' is neither a page's 'next' nor the id of a kept request.", param="after")
        return row.position

    async def _coverage(self, store_failed: bool) -> Coverage:
        order = (lanes.SUCCESSES, lanes.FAILURES, lanes.STRANGERS)
        states = [LaneState()] * len(order)
        if not store_failed:
            with suppress(StoreError):
                states = await self._history().states(order)
        reaches = [await self._reach(lane, state) for lane, state in zip(order, states, strict=True)]
        return Coverage(self.writer.seconds, store_failed, *reaches)

    async def _reach(self, lane: str, state: LaneState) -> Reach:
        start = self.writer.start_of(lane)
        positions = [row.position for row in await self._outside_the_store(Search((lane,), start=start))]
        if state.oldest is not None:
            positions.append(max(state.oldest, start))
        dropped_until = max(state.dropped_until, self.writer.dropped_until(lane))
        return Reach(
            oldest=time_at(min(positions)) if positions else None,
            dropped_until=time_at(dropped_until) if dropped_until > start else None,
        )


class Feed:
    """A reader of new entries. It repeats a search over the last few seconds, and leaves out what it has seen."""

    def __init__(self, journal: Journal, search: Search) -> None:
        self._journal = journal
        self._search = search
        self._seen: dict[str, int] = {}
        """The position of each id that a search may return again."""

    async def poll(self) -> list[Entry]:
        """Returns what is new since the last poll, oldest first."""
        start = max(self._search.start, position_at(time.time() - _FEED_SECONDS))
        self._seen = {row_id: position for row_id, position in self._seen.items() if position >= start}
        rows = await self._journal.newest(replace(self._search, start=start), _FEED_PAGE)
        new = [row for row in reversed(rows) if row.id not in self._seen]
        self._seen.update((row.id, row.position) for row in new)
        return [Entry(**entry_in(row)) for row in new]


def _why_no_bodies(entry: Json, captures_bodies: bool, has_expired: bool) -> WhyNoBodies:
    if not captures_bodies:
        return "capture_off"
    if entry.get("capture") == "too_many":
        return "too_many"
    if entry.get("capture") != "kept":
        return "not_captured"
    return "expired" if has_expired else "pushed_out"
