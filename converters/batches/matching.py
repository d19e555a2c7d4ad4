"""Matches Gemini's results to their lines by key. They come in any order, and a line may need several."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from converters.batches.notes import LineNotes, Note
from converters.jsonio import Json, dumps, parse_object

MAX_WAITING_BYTES = 32 * 2**20
"""How much of the results that wait for others of their line may be kept in memory."""
_BYTES_FOR_A_LINE = 400
_BYTES_FOR_A_CALL = 16
_KEY = re.compile(r"(0|[1-9][0-9]{0,8})-(0|[1-9][0-9]{0,8})")


def request_line(place: int, call: int, request: Json) -> bytes:
    """Returns a line of the file that Gemini is given.

    Its key joins `place`, the index of the client's request in its file, and `call`, the index among the Gemini
    requests made for that one.
    """
    return dumps({"key": f"{place}-{call}", "request": request}) + b"\n"


def read_key(result: Json) -> tuple[int, int] | None:
    """Returns the `place` and `call` that a result answers, or None if its key is not one of ours."""
    key = _KEY.fullmatch(str(result.get("key")))
    return (int(key[1]), int(key[2])) if key else None


@dataclass(slots=True)
class Match:
    """A line, with its results in the order of its calls. One that Gemini did not give is None."""

    place: int
    note: Note
    results: list[Json | None]


@dataclass
class ResultCounts:
    """What one reading of a result file found."""

    found: int = 0
    """The requests that have a result."""
    succeeded: int = 0
    is_torn: bool = False
    """Whether the last line is not a whole JSON object."""


class ResultMatcher:
    """Gives each line exactly once. Of repeated results the first counts, and those of no line are ignored.

    A line's results wait for each other in `scratch`, so one reading is enough whatever their order.
    """

    def __init__(self, notes: LineNotes, scratch: IO[bytes]) -> None:
        self.counts = ResultCounts()
        self.scratch_bytes = 0
        self.memory_bytes = 0
        """The most memory that the places of waiting results, and one line's results, have needed."""
        self._notes = notes
        self._scratch = scratch
        self._is_done = bytearray(len(notes))
        self._waiting: dict[int, _WaitingLine] = {}
        self._waiting_calls = 0

    def feed(self, data: bytes) -> Match | None:
        """Reads one line of Gemini's result file, and returns the match that it completes, if any."""
        result = parse_object(data)
        self.counts.is_torn = result is None
        if result is None:
            return None
        key = read_key(result)
        if not key:
            return None
        place, call = key
        if place >= len(self._is_done) or self._is_done[place]:
            return None
        note = self._notes[place]
        if call >= note["calls"] or (place in self._waiting and self._waiting[place].sizes[call]):
            return None
        self.counts.found += 1
        self.counts.succeeded += bool(result.get("response"))
        if note["calls"] == 1:
            self._is_done[place] = True
            return Match(place, note, [result])
        if self._put_aside(place, call, note["calls"], data).missing:
            return None
        return self._close(place)

    def leftovers(self) -> Iterator[Match]:
        """Yields the lines that lack results at the end of the file."""
        for place, is_done in enumerate(self._is_done):
            if not is_done:
                yield self._close(place)

    def _put_aside(self, place: int, call: int, calls: int, data: bytes) -> "_WaitingLine":
        if place not in self._waiting:
            self._waiting[place] = _WaitingLine(calls)
            self._waiting_calls += calls
        line = self._waiting[place]
        line.add(call, self.scratch_bytes, len(data))
        self._scratch.seek(self.scratch_bytes)
        self.scratch_bytes += self._scratch.write(data)
        places_bytes = len(self._waiting) * _BYTES_FOR_A_LINE + self._waiting_calls * _BYTES_FOR_A_CALL
        self.memory_bytes = max(self.memory_bytes, places_bytes + line.total_size)
        return line

    def _close(self, place: int) -> Match:
        """Marks a line as done, and returns it with whatever results it has."""
        self._is_done[place] = True
        note = self._notes[place]
        results: list[Json | None] = [None] * note["calls"]
        line = self._waiting.pop(place, None)
        if line:
            self._waiting_calls -= note["calls"]
            for call, size in enumerate(line.sizes):
                if size:
                    self._scratch.seek(line.offsets[call])
                    results[call] = parse_object(self._scratch.read(size))
        if not self._waiting:
            self.scratch_bytes = 0  # Results that come in order use the same few bytes again.
        return Match(place, note, results)


class _WaitingLine:
    """Where the results so far of a line that needs several are in the scratch file. A size of 0 means none yet."""

    __slots__ = ("missing", "offsets", "sizes", "total_size")

    def __init__(self, calls: int) -> None:
        self.missing = calls
        self.total_size = 0
        self.offsets = array("Q", [0]) * calls
        self.sizes = array("Q", [0]) * calls

    def add(self, call: int, offset: int, size: int) -> None:
        self.offsets[call] = offset
        self.sizes[call] = size
        self.total_size += size
        self.missing -= 1
