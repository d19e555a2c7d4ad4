"""Hands finished requests to the journal, with one config's secrets and capture setting."""

from dataclasses import dataclass

from app.context import RequestContext
from app.journal.capture import Capture
from app.journal.entries import Snapshot
from app.journal.journal import Journal
from app.secrets import SHORTEST_REAL_KEY
from converters.errors import field_path
from converters.jsonio import Json

_MOST_CAPTURES_AT_ONCE = 64


@dataclass
class Recorder:
    """Records requests in the journal, and bounds how many have their bodies captured at once."""

    journal: Journal
    secrets: list[str]
    captures_bodies: bool
    _open_captures: int = 0

    def start_capture(self, presented_key: str) -> Capture | None:
        """Returns a capture for one request's bodies, or None if too many are open. `record` frees its place."""
        if self._open_captures >= _MOST_CAPTURES_AT_ONCE:
            return None
        self._open_captures += 1
        if len(presented_key) < SHORTEST_REAL_KEY:
            return Capture(self.secrets)
        return Capture([*self.secrets, presented_key])

    def record(self, context: RequestContext, fields: Json, capture: Capture | None) -> None:
        """Adds a finished request to the journal. `fields` are those of the log line."""
        if capture:
            self._open_captures -= 1
        snapshot = Snapshot(fields, context.upstream_calls, context.error_message, field_path(context.error_param))
        self.journal.add(snapshot, capture)
