"""The history's rows in Redis, in segments of a few thousand.

Each process fills segments of its own, so no write needs a script or a lock, and a cluster may spread them. A lane's
directory says what each segment spans. A search reads a segment's index only if one of its sets of tags matches.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import orjson

from app.store.base import FORMAT_VERSION
from app.store.history import LaneState, Row, Search, count_by_tag
from app.store.redis.connection import RedisConnection, replies
from app.store.redis.topology import Client

Command = tuple[Any, ...]
_PREFIX = f"gemini-gateway:{FORMAT_VERSION}:history:"
_TAG_SETS = "tag sets"
"""The field of a segment's hash that lists its sets of tags. Every other field is a row."""
_DROPPED = "dropped until"
"""The field of a directory that is no segment."""
_SEGMENT_ROWS = 2000
# A segment is removed whole, so it holds a small part of the lane's time and of the store's room.
_SEGMENTS_IN_A_LIFETIME = 50
_SEGMENTS_IN_THE_STORE = 1000
_ROW_BYTES = 250
"""What a row takes beside its value and tags: its field, its line in the index, and Redis's own overhead."""
_BATCH_BYTES = 250
_READ_AT_ONCE = 8
_MISSING = -2


@dataclass(frozen=True)
class _Segment:
    """A segment's line in the directory."""

    key: str
    oldest: int
    newest: int
    least_id: str
    greatest_id: str
    rows: int = 0
    size: int = 0

    @property
    def index_key(self) -> str:
        return f"{self.key}:index"

    def with_rows(self, rows: Sequence[Row], size: int) -> "_Segment":
        return replace(
            self,
            oldest=min(self.oldest, *(row.position for row in rows)),
            newest=max(self.newest, *(row.position for row in rows)),
            least_id=min(self.least_id, *(row.id for row in rows)),
            greatest_id=max(self.greatest_id, *(row.id for row in rows)),
            rows=self.rows + len(rows),
            size=self.size + size,
        )


class _Directory(NamedTuple):
    segments: list[_Segment]
    dropped_until: int


class _Match(NamedTuple):
    position: int
    id: str
    tags: str
    segment_key: str


class RedisHistory:
    """Implements `HistoryStore` on Redis. Segments expire by themselves, so a stopped gateway leaves none behind."""

    def __init__(self, connection: RedisConnection, store_bytes: int) -> None:
        self._connection = connection
        self._segment_bytes = store_bytes // _SEGMENTS_IN_THE_STORE
        self._open: dict[str, tuple[_Segment, frozenset[str]]] = {}
        """For each lane, the segment that this process is filling, and its sets of tags."""

    async def append(self, lane: str, rows: Sequence[Row], seconds: float) -> None:
        segment, known_tags = self._segment_for(lane, rows[0], seconds)
        by_tags = defaultdict(list)
        fields: list[str | bytes] = []
        for row in rows:
            by_tags[row.tags].append((row.position, row.id))
            fields += [row.id, b"%d %s" % (row.position, row.value)]
        tag_sets = known_tags.union(by_tags)
        if tag_sets != known_tags:
            fields += [_TAG_SETS, orjson.dumps(list(tag_sets))]
        size = _BATCH_BYTES + sum(len(row.value) + _ROW_BYTES for row in rows)
        size += sum(map(len, by_tags)) + sum(map(len, tag_sets - known_tags))
        segment = segment.with_rows(rows, size)
        lifetime = math.ceil(seconds * 1000)
        commands = [
            ("PTTL", segment.key),
            ("HSET", segment.key, *fields),
            ("PEXPIRE", segment.key, lifetime),
            ("HSET", segment.index_key, rows[0].id, orjson.dumps(by_tags)),
            ("PEXPIRE", segment.index_key, lifetime),
            # Last, or another process might take a new segment for one that was evicted.
            ("HSET", _PREFIX + lane, segment.key, orjson.dumps(astuple(segment))),
        ]
        time_left, *_ = await self._write(commands, size)
        self._open[lane] = (segment, tag_sets)
        if time_left == _MISSING and known_tags:
            # Another process or Redis itself had removed the segment, so its line in the directory is untrue.
            del self._open[lane]
            await self._remove(lane, [segment])
            await self.append(lane, rows, seconds)

    async def get(self, lanes: Sequence[str], row_id: str) -> Row | None:
        segments = [segment for segment in await self._segments(lanes) if segment.least_id <= row_id]
        keys = [segment.key for segment in segments if row_id <= segment.greatest_id]
        for stored in await self._read([("HGET", key, row_id) for key in keys]):
            if stored:
                return _row(row_id, "", stored)
        return None

    async def newest(self, search: Search, limit: int) -> list[Row]:
        page: list[_Match] = []
        for group in await self._groups(search):
            if len(page) == limit:
                search = replace(search, start=page[-1].position)
            if group[0].newest < search.start:
                break
            by_id = {match.id: match for match in page + await self._matches(group, search)}
            page = sorted(by_id.values(), reverse=True)[:limit]
        values = await self._read([("HGET", match.segment_key, match.id) for match in page])
        return [_row(match.id, match.tags, stored) for match, stored in zip(page, values, strict=True) if stored]

    async def count(self, search: Search, prefix: str) -> Counter[str]:
        counts: Counter[str] = Counter()
        for group in await self._groups(search):
            by_id = {match.id: match.tags for match in await self._matches(group, search)}
            counts += count_by_tag(by_id.values(), prefix)
        return counts

    async def states(self, lanes: Sequence[str]) -> list[LaneState]:
        states = []
        for segments, dropped_until in await self._directories(lanes):
            oldest = min((segment.oldest for segment in segments), default=None)
            states.append(LaneState(sum(segment.size for segment in segments), oldest, dropped_until))
        return states

    async def trim(self, lane: str, start: int, max_bytes: int) -> int:
        segments = sorted(await self._segments([lane]), key=lambda segment: segment.newest)
        size = sum(segment.size for segment in segments)
        removed = []
        for segment in segments:
            if segment.newest >= start and size <= max_bytes and not await self._was_evicted(segment):
                break
            removed.append(segment)
            size -= segment.size
        if removed:
            await self._remove(lane, removed)
            if removed[-1].newest >= start:
                await self.note_dropped(lane, removed[-1].newest)
        return size

    async def note_dropped(self, lane: str, position: int) -> None:
        [known] = await self._read([("HGET", _PREFIX + lane, _DROPPED)])
        if position > int(known or 0):
            await self._write([("HSET", _PREFIX + lane, _DROPPED, position)])

    def _segment_for(self, lane: str, row: Row, seconds: float) -> tuple[_Segment, frozenset[str]]:
        """Returns the lane's open segment if it has room for a batch that starts with this row, or else a new one."""
        if lane in self._open:
            segment, _ = self._open[lane]
            is_recent = row.position - segment.oldest < seconds * 1e9 / _SEGMENTS_IN_A_LIFETIME
            if is_recent and segment.rows < _SEGMENT_ROWS and segment.size < self._segment_bytes:
                return self._open[lane]
        key = f"{_PREFIX}{lane}:{os.urandom(8).hex()}"
        self._open[lane] = (_Segment(key, row.position, row.position, row.id, row.id), frozenset())
        return self._open[lane]

    async def _was_evicted(self, segment: _Segment) -> bool:
        """Tells whether Redis itself has removed a segment, as it does when it reaches its `maxmemory`."""
        return _MISSING in await self._read([("PTTL", segment.key), ("PTTL", segment.index_key)])

    async def _remove(self, lane: str, segments: list[_Segment]) -> None:
        commands: list[Command] = [("UNLINK", key) for segment in segments for key in (segment.key, segment.index_key)]
        await self._write([*commands, ("HDEL", _PREFIX + lane, *(segment.key for segment in segments))])

    async def _directories(self, lanes: Sequence[str]) -> list[_Directory]:
        directories = []
        for lines in await self._read([("HGETALL", _PREFIX + lane) for lane in lanes]):
            dropped_until = int(lines.pop(_DROPPED.encode(), 0))
            directories.append(_Directory([_Segment(*orjson.loads(line)) for line in lines.values()], dropped_until))
        return directories

    async def _segments(self, lanes: Sequence[str]) -> list[_Segment]:
        return [segment for directory in await self._directories(lanes) for segment in directory.segments]

    async def _groups(self, search: Search) -> list[list[_Segment]]:
        """Returns the segments that overlap a search's range, newest first, in groups that are read together."""
        segments = [
            segment
            for segment in await self._segments(search.lanes)
            if segment.newest >= search.start and segment.oldest < search.end
        ]
        segments.sort(key=lambda segment: segment.newest, reverse=True)
        return [segments[first : first + _READ_AT_ONCE] for first in range(0, len(segments), _READ_AT_ONCE)]

    async def _matches(self, segments: list[_Segment], search: Search) -> list[_Match]:
        """Finds the matching rows of some segments in their indexes."""
        wanted: dict[_Segment, set[str]] = {}
        listed = await self._read([("HGET", segment.key, _TAG_SETS) for segment in segments])
        for segment, stored in zip(segments, listed, strict=True):
            tag_sets = set(filter(search.matches_tags, orjson.loads(stored or b"[]")))
            if tag_sets:
                wanted[segment] = tag_sets
        matches = []
        indexes = await self._read([("HVALS", segment.index_key) for segment in wanted])
        for segment, batches in zip(wanted, indexes, strict=True):
            for by_tags in map(orjson.loads, batches):
                for tags in wanted[segment].intersection(by_tags):
                    matches += [_Match(position, row_id, tags, segment.key) for position, row_id in by_tags[tags]]
        return [match for match in matches if search.covers(match.position)]

    async def _read(self, commands: Sequence[Command]) -> list[Any]:
        if not commands:
            return []
        return await self._connection.read(lambda redis: _pipelined(redis, commands))

    async def _write(self, commands: Sequence[Command], size: int = 0) -> list[Any]:
        return await self._connection.write(lambda redis: _pipelined(redis, commands), size)


async def _pipelined(redis: Client, commands: Sequence[Command]) -> list[Any]:
    batch: Any = redis.pipeline(transaction=False)
    for command in commands:
        batch.execute_command(*command)
    return await replies(batch)


def _row(row_id: str, tags: str, stored: bytes) -> Row:
    position, _, value = stored.partition(b" ")
    return Row(int(position), row_id, tags, value)
