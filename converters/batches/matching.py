"""Matches Gemini's results to their lines by key. They come in any order, and a line may need several."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import orjson

from converters.batches.notes import LineNotes, Note
from converters.jsonio import Json, dumps, parse_object

MAX_WAITING_BYTES = 32 * 2**20
_ENTRY_OVERHEAD = 500
_KEY = re.compile(r"(0|[1-9][0-9]{0,8})-(0|[1-9][0-9]{0,8})")
_OPEN, _PUT_OFF, _DONE = range(3)


def request_line(place: int, call: int, request: Json) -> bytes:
    """Returns a line of the file that Gemini is given.

    Its key joins `place`, the index of the client's request in its file, and `call`, the index among the Gemini
    requests made for that one.
    """
    return dumps({"key": f"{place}-{call}", "request": request}) + b"\n"


@dataclass(slots=True)
class Match:
    """A line, with its results in the order of its calls. One that Gemini did not give is None."""

    place: int
    note: Note
    results: list[Json | None]


@dataclass(slots=True)
class _Waiting:
    """The results so far of a line that needs several, and the memory counted for all of them."""

    results: dict[int, bytes] = field(default_factory=dict)
    reserved: int = 0


class Matcher:
    """Gives each line exactly once. Of repeated results the first counts, and those of no line are ignored.

    A line's results wait for each other in memory. Lines for which there is no room are put off, and the caller
    feeds the whole file again for as long as `end_pass` leaves `needs_another_pass` set.
    """

    def __init__(self, notebook: LineNotes) -> None:
        self.needs_another_pass = False
        self.reserved = 0
        self._notes = notebook
        self._states = bytearray(len(notebook))
        self._waiting: dict[int, _Waiting] = {}

    def feed(self, data: bytes) -> Match | None:
        """Reads one line of Gemini's result file, and returns the match that it completes, if any."""
        result = parse_object(data) or {}
        key = _KEY.fullmatch(str(result.get("key")))
        if not key:
            return None
        place = int(key[1])
        call = int(key[2])
        if place >= len(self._states) or self._states[place] != _OPEN:
            return None
        note = self._notes[place]
        if call >= note["calls"]:
            return None
        if note["calls"] == 1:
            self._states[place] = _DONE
            return Match(place, note, [result])
        waiting = self._waiting.setdefault(place, _Waiting())
        waiting.results.setdefault(call, data)
        if len(waiting.results) == note["calls"]:
            return self._close(place)
        self._reserve(place, (len(data) + _ENTRY_OVERHEAD) * note["calls"])
        return None

    def end_pass(self) -> Iterator[Match]:
        """Yields the lines that still lack results at the end of the file, and reopens those that were put off."""
        self.needs_another_pass = _PUT_OFF in self._states
        for place, state in enumerate(self._states):
            if state == _OPEN:
                yield self._close(place)
            elif state == _PUT_OFF:
                self._states[place] = _OPEN

    def _reserve(self, place: int, size: int) -> None:
        """Counts `size` bytes for a waiting line, or puts the line off if that passes the limit."""
        waiting = self._waiting[place]
        self.reserved += max(size - waiting.reserved, 0)
        waiting.reserved = max(size, waiting.reserved)
        # A line that waits alone always stays, so every pass finishes at least one.
        if self.reserved > MAX_WAITING_BYTES and len(self._waiting) > 1:
            self.reserved -= self._waiting.pop(place).reserved
            self._states[place] = _PUT_OFF

    def _close(self, place: int) -> Match:
        """Marks a line as done, and returns it with whatever results it has."""
        waiting = self._waiting.pop(place, _Waiting())
        self.reserved -= waiting.reserved
        self._states[place] = _DONE
        note = self._notes[place]
        found = map(waiting.results.get, range(note["calls"]))
        return Match(place, note, [orjson.loads(data) if data else None for data in found])
