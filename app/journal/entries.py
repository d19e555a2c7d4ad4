"""A journal entry: what is kept of every request, whether or not its bodies are captured."""

from collections.abc import Sequence
from typing import NamedTuple

from app.context import UpstreamCall
from app.journal.secrets import without_keys
from converters.jsonio import Json

_CHOSEN_BY_OTHERS = ("requested_model", "served_model", "error", "adjustments")
_LONGEST_VALUE = 1100
_SHORTEST_KEY_IN_A_NAME = 8


class Snapshot(NamedTuple):
    """The raw facts of a finished request, with no body.

    It is quick to take. Only those that are written pay for being turned into entries.
    """

    fields: Json
    calls: list[UpstreamCall]
    error_message: str | None
    error_param: str | None
    keys: Sequence[str]


def entry_of(snapshot: Snapshot) -> Json:
    """Turns a snapshot into a stored entry. Text that a client or an upstream chose is cut short and loses any keys."""
    # A placeholder key, such as "gemini", must not spoil a model's name.
    keys = [key for key in snapshot.keys if len(key) >= _SHORTEST_KEY_IN_A_NAME]
    cleaned: dict[str | None, str | None] = {None: None}

    def clean(text: str | None) -> str | None:
        if text not in cleaned:
            cleaned[text] = without_keys(text, keys)[:_LONGEST_VALUE]
        return cleaned[text]

    fields = snapshot.fields
    calls = [
        {
            "provider": call.provider,
            "model": clean(call.model),
            "key": call.key,
            "started_ms": round(call.started * 1000, 1),
            "duration_ms": round(call.duration * 1000, 1),
            "status": call.status,
            "error": clean(call.error),
            "error_message": clean(call.error_message),
        }
        for call in snapshot.calls
    ]
    return {
        **fields,
        **{name: clean(fields[name]) for name in _CHOSEN_BY_OTHERS},
        "time": fields["time"].isoformat(timespec="microseconds"),
        "error_message": clean(snapshot.error_message),
        "error_param": clean(snapshot.error_param),
        "upstream_calls": calls,
    }


def with_capture(entry: Json, captured: Json) -> Json:
    """Adds the bodies, and the error messages that were withheld because they may quote one."""
    for index, call in enumerate(entry["upstream_calls"]):
        call["error_message"] = captured["call_errors"].get(str(index))
    return {**entry, **captured["error"], "bodies": captured["bodies"]}
