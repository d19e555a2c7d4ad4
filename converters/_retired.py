"""Code that a release offered and the gateway itself has no use for. `_moved` leads their old imports here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import orjson

from converters.adjustments import Adjustments
from converters.batches import matching
from converters.batches.matching import Match, read_key
from converters.batches.notes import LineNotes
from converters.chat.completion import WholeReply
from converters.chat_call import ChatCall
from converters.jsonio import Json, parse_object
from converters.media.transcription import Transcript, TranscriptEvents
from converters.profiles import Profile
from converters.resources.paging import read_gemini_query
from converters.responses.image_tool import add_image_tool
from converters.responses.items import ResponsesHistory


def as_chunks(completion: Json) -> list[Json]:
    """Returns a whole reply as the chunks of a stream, by its `pieces` if it has them."""
    return WholeReply(completion, completion.get("pieces")).chunks()


def with_painter(
    chat: Json,
    choice: str | Json | None,
    transcript: ResponsesHistory,
    profile: Profile,
    adjustments: Adjustments | None,
) -> Json:
    """Returns a chat body with what the `image_generation` tool comes to on this model."""
    call = ChatCall(dict(chat))
    add_image_tool(call, choice, transcript, profile, Adjustments() if adjustments is None else adjustments)
    return call.as_body()


def text_events(transcript: Transcript) -> list[Json]:
    """Returns the events that stream a finished transcript: all the text in one delta, and then the end."""
    return TranscriptEvents(False, Adjustments()).finish(transcript)


def diarized_events(transcript: Transcript, adjustments: Adjustments) -> list[Json]:
    """Returns the events that stream a finished `diarized_json`: a delta and a segment for each cue, then the end."""
    return TranscriptEvents(True, adjustments).finish(transcript)


def gemini_page(times: list[float], query: Mapping[str, str], most: int) -> tuple[slice, Json]:
    """Returns the slice of a Gemini list that a query asks for, and a dict with `nextPageToken` if more follow.

    `times` says when each item was made, newest first.
    """
    size, older_than = read_gemini_query(query, most)
    start = 0 if older_than is None else sum(time >= older_than for time in times)
    end = start + size
    if end < len(times):
        return slice(start, end), {"nextPageToken": repr(times[end - 1])}
    return slice(start, end), {}


_ENTRY_OVERHEAD = 500
_OPEN, _PUT_OFF, _DONE = range(3)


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
        key = read_key(result)
        if not key:
            return None
        place, call = key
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
        if self.reserved > matching.MAX_WAITING_BYTES and len(self._waiting) > 1:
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
