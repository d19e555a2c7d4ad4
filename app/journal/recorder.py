"""Hands finished requests to the journal, with one config's secrets and capture setting."""

from dataclasses import dataclass, field

from app.context import RequestContext
from app.journal.capture import Capture
from app.journal.entries import Snapshot
from app.journal.writer import Writer
from app.secrets import SHORTEST_REAL_KEY
from converters.errors import field_path
from converters.jsonio import Json

_MOST_CAPTURES_AT_ONCE = 64


@dataclass
class Recorder:
    """Records requests in the journal, and bounds how many have their bodies captured at once."""

    writer: Writer
    secrets: list[str]
    captures_bodies: bool
    _open_captures: int = 0
    _refused: set[str] = field(default_factory=set)
    """The ids of the running requests that got no capture, because too many were open."""

    def start_capture(self, request_id: str, presented_key: str) -> Capture | None:
        """Returns a capture for one request's bodies, or None if too many are open. `record` frees its place."""
        if self._open_captures >= _MOST_CAPTURES_AT_ONCE:
            self._refused.add(request_id)
            return None
        self._open_captures += 1
        if len(presented_key) < SHORTEST_REAL_KEY:
            return Capture(self.secrets)
        return Capture([*self.secrets, presented_key])

    def record(self, context: RequestContext, fields: Json, capture: Capture | None) -> None:
        """Adds a finished request to the journal. `fields` are those of the log line."""
        fields = dict(fields)
        if context.caller.client and context.caller.client.team:
            fields["team"] = context.caller.client.team
        if capture:
            self._open_captures -= 1
        if context.id in self._refused:
            self._refused.remove(context.id)
            fields["capture"] = "too_many"
        snapshot = Snapshot(fields, context.upstream_calls, context.error_message, field_path(context.error_param))
        self.writer.add(snapshot, capture)
