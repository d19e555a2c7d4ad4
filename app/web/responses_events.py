"""How the Responses API frames a stream."""

from app.telemetry.log import warn
from app.web.streams import NamedEvents
from converters.errors import GatewayError
from converters.jsonio import Json
from converters.responses.reply import ResponseBuilder, bare_failure


class ResponsesEvents(NamedEvents):
    """The Responses API's events. A failure ends with `response.failed`, which holds the output so far."""

    def __init__(self, builder: ResponseBuilder) -> None:
        self._builder = builder
        self._events_sent = 0

    def heartbeat(self) -> bytes:
        """Repeats `response.in_progress`, because Codex gives up on a stream that has only comments.

        A response that has ended, and is being stored, gets a comment.
        """
        return self.events(self._builder.heartbeat()) or super().heartbeat()

    def events(self, events: list[Json]) -> bytes:
        data = super().events(events)
        self._events_sent += len(events)
        return data

    def failure(self, error: GatewayError) -> list[bytes]:
        try:
            return [self.events(self._builder.fail(error))]
        except Exception as bug:
            # Whatever broke the reply may still be in the builder.
            warn(f"A failed response could not be written out: {type(bug).__name__}")
        return [self.events(bare_failure(self._builder.response, error, self._events_sent))]
