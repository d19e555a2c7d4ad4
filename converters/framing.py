"""Reads a stream of JSON events in any framing that an upstream uses, and writes server-sent events."""

import re

from converters.errors import UpstreamError, UpstreamUnusable
from converters.jsonio import Json, dumps, parse_object

SSE_DONE = b"data: [DONE]\n\n"
MAX_EVENT_BYTES = 256 * 2**20
MAX_STREAM_BYTES = 2**30
"""The reader's own bound. The providers end a stream sooner, at their `MAX_REPLY_BYTES`."""

_BETWEEN_EVENTS = re.compile(rb"[\s,\[\]\xef\xbb\xbf]*")
_NEXT_BRACE_OR_QUOTE = re.compile(rb'[{}"]')
_REST_OF_STRING = re.compile(rb'[^"\\]*+(?:\\.[^"\\]*+)*+', re.DOTALL)
_OPEN, _QUOTE, _NEWLINE = b'{"\n'


def sse(event: Json) -> bytes:
    """Encodes an event as a server-sent event with no name."""
    return b"data: " + dumps(event) + b"\n\n"


def named_sse(event: Json) -> bytes:
    """Encodes an event as a server-sent event that is named after its `type`."""
    return b"event: %b\ndata: %b\n\n" % (event["type"].encode(), dumps(event))


class EventReader:
    """Splits bytes, cut anywhere, into whole events: from SSE, a JSON array, JSON lines or a bare object.

    Every scan resumes where the last one stopped, so the time is linear in the size of an event.
    """

    def __init__(self) -> None:
        self._bytes_read = 0
        self._buffer = bytearray()
        self._scanned = 0
        self._depth = 0
        self._in_string = False
        self._event_data = bytearray()
        self._failure: UpstreamError | None = None

    def feed(self, data: bytes) -> list[Json]:
        """Takes the next bytes, and returns the events that they complete.

        If they hold a malformed event, the good ones before it are returned, and the next call raises.
        """
        self._bytes_read += len(data)
        if self._bytes_read > MAX_STREAM_BYTES:
            raise UpstreamUnusable(f"The upstream's stream is longer than the limit of {MAX_STREAM_BYTES} bytes.")
        if self._failure:
            raise self._failure
        # Nearly every read is exactly one event, on one line.
        one_line = data.startswith(b"data: {") and data.endswith(b"\n") and _NEWLINE not in data.rstrip()
        if one_line and not self._buffer and not self._event_data:
            event = parse_object(data[6:])
            if event is not None:
                return [event]
        self._buffer += data
        if len(self._buffer) + len(self._event_data) > MAX_EVENT_BYTES:
            raise UpstreamError(
                f"An event in the upstream's stream is too large: the limit is {MAX_EVENT_BYTES} bytes."
            )
        events: list[Json] = []
        try:
            while self._read_next(events):
                pass
        except UpstreamError as error:
            # The events before the damage are good: hand them over, and fail on the next call.
            self._failure = error
        return events

    def finish(self) -> list[Json]:
        """Returns the last events once the stream has ended. Raises if it was malformed or cut off."""
        events = self.feed(b"\n\n")
        if self._failure:
            raise self._failure
        if self._buffer:
            raise UpstreamError("The upstream's stream was cut off in the middle of an event.", cause="cut_reply")
        return events

    def _read_next(self, events: list[Json]) -> bool:
        """Consumes one line or one bare object. Returns False if the buffer holds no whole one."""
        buffer = self._buffer
        if not self._scanned and not self._event_data:
            del buffer[: _match_end(_BETWEEN_EVENTS, buffer, 0)]
        if not buffer:
            return False
        bare = buffer[0] == _OPEN
        end = self._object_end() if bare else self._line_end()
        if end is None:
            return False
        piece = bytes(buffer[:end])
        del buffer[:end]
        self._scanned = 0
        if bare:
            events.append(_parse(piece))
        else:
            self._read_line(piece.strip(), events)
        return True

    def _line_end(self) -> int | None:
        end = self._buffer.find(b"\n", self._scanned)
        self._scanned = len(self._buffer)
        return end + 1 if end >= 0 else None

    def _object_end(self) -> int | None:
        """Returns where the JSON object at the start of the buffer ends, or None if it is not whole yet."""
        buffer = self._buffer
        position = self._scanned
        while True:
            if self._in_string:
                position = _match_end(_REST_OF_STRING, buffer, position)
                if position == len(buffer) or buffer[position] != _QUOTE:
                    self._scanned = position
                    return None
                self._in_string = False
                position = position + 1
            found = _NEXT_BRACE_OR_QUOTE.search(buffer, position)
            if found is None:
                self._scanned = len(buffer)
                return None
            position = found.end()
            mark = buffer[found.start()]
            if mark == _QUOTE:
                self._in_string = True
                continue
            self._depth += 1 if mark == _OPEN else -1
            if not self._depth:
                return position

    def _read_line(self, line: bytes, events: list[Json]) -> None:
        """Reads one line of SSE. A blank line ends the event of the `data:` lines before it."""
        if not line and self._event_data:
            data = self._event_data
            self._event_data = bytearray()
            events.append(_parse(data))
        elif line.startswith(b"error: {"):  # Older builds of llama.cpp report a failure so.
            events.append({"error": _parse(line[6:])})
        elif line.startswith(b"data:") and line[5:].strip() not in (b"", b"[DONE]"):
            # Some servers leave out the blank line, so an event that is whole in one line counts at once.
            if not self._event_data and line.endswith(b"}"):
                event = parse_object(line[5:])
                if event is not None:
                    events.append(event)
                    return
            self._event_data += line[5:] + b"\n"


def _match_end(pattern: re.Pattern[bytes], buffer: bytearray, start: int) -> int:
    match = pattern.match(buffer, start)
    return match.end() if match else start


def _parse(data: bytes | bytearray) -> Json:
    event = parse_object(data)
    if event is None:
        raise UpstreamError("The upstream's stream holds a malformed or cut-off event.", cause="unreadable_reply")
    return event
