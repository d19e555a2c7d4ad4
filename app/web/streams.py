"""How each API frames a stream."""

from typing import Protocol

from converters.errors import GatewayError
from converters.framing import SSE_DONE, named_sse, sse
from converters.jsonio import Json, dumps
from converters.messages.errors import error_body


class StreamFormat(Protocol):
    """Turns one stream's events into the bytes that its clients expect."""

    content_type: str
    ends_with_event: bool
    """Whether clients stop reading at the last event, so that a comment cannot wait for `end`."""

    def heartbeat(self) -> bytes:
        """Returns bytes that the format's clients skip."""

    def comment(self, text: str) -> bytes:
        """Returns text for a person who reads the stream, or nothing if the format has no comments."""

    def events(self, events: list[Json]) -> bytes:
        """Returns the bytes of these events."""

    def end(self) -> bytes:
        """Returns the bytes that end a successful stream."""

    def failure(self, error: GatewayError) -> list[bytes]:
        """Returns a failed stream's last pieces, each of which should reach the client in a read of its own."""


class OpenAIEvents:
    """Server-sent events without names, ended by `[DONE]`, as in chat completions."""

    content_type = "text/event-stream"
    ends_with_event = False

    def heartbeat(self) -> bytes:
        return self.comment("keep-alive")

    def comment(self, text: str) -> bytes:
        # No blank line follows: some readers parse whatever one ends as an event.
        return f": {text}\n".encode()

    def events(self, events: list[Json]) -> bytes:
        return b"".join(map(sse, events))

    def end(self) -> bytes:
        return SSE_DONE

    def failure(self, error: GatewayError) -> list[bytes]:
        return [sse(error.for_openai())]


class NamedEvents(OpenAIEvents):
    """Server-sent events that are each named for their `type`, with no end marker."""

    ends_with_event = True

    def events(self, events: list[Json]) -> bytes:
        return b"".join(map(named_sse, events))

    def end(self) -> bytes:
        return b""


class MessagesEvents(NamedEvents):
    """The Messages API's events, with `ping` as the heartbeat."""

    def __init__(self, request_id: str) -> None:
        self._request_id = request_id

    def heartbeat(self) -> bytes:
        return named_sse({"type": "ping"})

    def failure(self, error: GatewayError) -> list[bytes]:
        return [named_sse(error_body(error, self._request_id))]


class _GeminiStream:
    ends_with_event = False

    def comment(self, text: str) -> bytes:
        # Google's SDKs cannot read comments.
        return b""


class GeminiEvents(_GeminiStream):
    """Gemini's server-sent events, as `alt=sse` asks for."""

    content_type = "text/event-stream"

    def __init__(self) -> None:
        self._line_is_open = False

    def heartbeat(self) -> bytes:
        """Starts the next event's line early, and pads it with spaces.

        A blank line breaks some of Google's SDKs, and an empty event makes their chats forget the turn.
        """
        data = b" " if self._line_is_open else b"data: "
        self._line_is_open = True
        return data

    def events(self, events: list[Json]) -> bytes:
        data = b"".join(b"data: %b\r\n\r\n" % dumps(event) for event in events)
        if self._line_is_open:
            self._line_is_open = False
            return data.removeprefix(b"data: ")
        return data

    def end(self) -> bytes:
        return self.events([{}]) if self._line_is_open else b""

    def failure(self, error: GatewayError) -> list[bytes]:
        """Returns an error event for SSE readers, then Google's own form, the only one that most of its SDKs notice.

        That is a bare object. A blank line after it would make the JavaScript SDK skip it.
        """
        body = error.for_gemini()
        return [self.events([body]), dumps(body) + b"\n"]


class GeminiArray(_GeminiStream):
    """Gemini's default stream: one JSON array, written an element at a time."""

    content_type = "application/json"

    def __init__(self) -> None:
        self._opened = False

    def heartbeat(self) -> bytes:
        return b" "

    def events(self, events: list[Json]) -> bytes:
        data = (b",\r\n" if self._opened else b"[") + b",\r\n".join(map(dumps, events))
        self._opened = True
        return data

    def end(self) -> bytes:
        return b"]" if self._opened else b"[]"

    def failure(self, error: GatewayError) -> list[bytes]:
        return [self.events([error.for_gemini()]) + self.end()]
