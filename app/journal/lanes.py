"""The lanes that the history is kept in, and how they share its room."""

from dataclasses import dataclass

from app.context import ANONYMOUS
from app.journal.rows import has_failed
from converters.jsonio import Json

SUCCESSES = "ok"
FAILURES = "failed"
STRANGERS = "strangers"
"""Failures of callers who showed no valid key and named no model. Anyone can cause these, in any number."""
FAILURES_BODIES = "failed-bodies"
OTHER_BODIES = "other-bodies"
BODY_SECONDS = 3600


@dataclass(frozen=True)
class Share:
    """A part of `retention.max_bytes`, and the lanes that divide it."""

    of_store: float
    lanes: dict[str, float]
    """The most of the share that each lane may take. A lane gets only what those before it have left."""


ENTRIES = Share(0.35, {STRANGERS: 0.05, FAILURES: 0.9, SUCCESSES: 1})
BODIES = Share(0.05, {FAILURES_BODIES: 0.9, OTHER_BODIES: 1})


def lane_of(entry: Json) -> str:
    """Returns the lane for a request. A filtered reply is kept as long as a failure, since it needs explaining too."""
    if not has_failed(entry):
        return FAILURES if entry.get("finish_reason") else SUCCESSES
    if entry["client"] == ANONYMOUS.name and not entry["requested_model"] and not entry["attempts"]:
        return STRANGERS
    return FAILURES


def bodies_id(request_id: str) -> str:
    """Returns the id of the row that holds a request's captured bodies."""
    return f"bodies:{request_id}"
