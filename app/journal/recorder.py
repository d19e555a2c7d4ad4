"""Hands requests to the journal, on the terms of one config."""

from dataclasses import dataclass

from app.context import RequestContext
from app.journal.capture import Capture
from app.journal.entries import Snapshot
from app.journal.journal import Journal
from converters.errors import field_path
from converters.jsonio import Json

_MOST_CAPTURES_AT_ONCE = 64
_SHORTEST_REAL_KEY = 12


@dataclass
class Recorder:
    journal: Journal
    secrets: list[str]
    captures_bodies: bool
    _open_captures: int = 0

    def start_capture(self, presented_key: str) -> Capture | None:
        if self._open_captures >= _MOST_CAPTURES_AT_ONCE:
            return None
        self._open_captures += 1
        # Where no key is needed, clients send a word such as "test", which must stay readable in their prompts.
        return Capture([*self.secrets, presented_key] if len(presented_key) >= _SHORTEST_REAL_KEY else self.secrets)

    def record(self, context: RequestContext, fields: Json, capture: Capture | None) -> None:
        """`fields` are those of the log line."""
        own_key = context.caller.own_key
        keys = [*self.secrets, own_key] if own_key else self.secrets
        if capture:
            self._open_captures -= 1
        snapshot = Snapshot(
            fields, context.upstream_calls, context.error_message, field_path(context.error_param), keys
        )
        self.journal.add(snapshot, capture)
