"""A journal entry: what is kept of every request, whether or not its bodies are captured."""

from typing import NamedTuple

from app.context import UpstreamCall
from converters.jsonio import Json

_CHOSEN_BY_OTHERS = ("requested_model", "served_model", "error", "adjustments")
_LONGEST_VALUE = 1100


class Snapshot(NamedTuple):
    """The raw facts of a finished request, with no body.

    It is quick to take. Only those that are written pay for being turned into entries.
    """

    fields: Json
    calls: list[UpstreamCall]
    error_message: str | None
    error_param: str | None


def entry_of(snapshot: Snapshot) -> Json:
    """Turns a snapshot into a stored entry. Text that a client or an upstream chose is cut short."""
    fields = snapshot.fields
    calls = [
        {
            "provider": call.provider,
            "model": _short(call.model),
            "key": call.key,
            "started_ms": round(call.started * 1000, 1),
            "duration_ms": round(call.duration * 1000, 1),
            "status": call.status,
            "upstream_status": call.upstream_status,
            "error": _short(call.error),
            "cause": call.cause,
            "reason": _short(call.reason),
            "error_message": _short(call.error_message),
        }
        for call in snapshot.calls
    ]
    return {
        **fields,
        **{name: _short(fields[name]) for name in _CHOSEN_BY_OTHERS},
        "time": fields["time"].isoformat(timespec="microseconds"),
        "error_message": _short(snapshot.error_message),
        "error_param": _short(snapshot.error_param),
        "upstream_calls": calls,
    }


def _short(text: str | None) -> str | None:
    return text and text[:_LONGEST_VALUE]


def with_capture(entry: Json, captured: Json) -> Json:
    """Adds the bodies, and the error messages that were withheld because they may quote one."""
    for index, call in enumerate(entry["upstream_calls"]):
        call["error_message"] = captured["call_errors"].get(str(index))
    return {**entry, **captured["error"], "bodies": captured["bodies"]}
