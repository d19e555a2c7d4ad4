"""What the history answers with, on the admin routes and on the command line."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, computed_field

from converters.causes import describe_cause
from converters.explanations import explain_header

WhyNoBodies = Literal["capture_off", "not_captured", "too_many", "expired", "pushed_out"]


class _Reply(BaseModel):
    # Built on first use, because most workers are never asked.
    model_config = ConfigDict(defer_build=True)


def _is_none(value: object) -> bool:
    return value is None


class Entry(_Reply):
    """One request, with the fields of its log line."""

    time: datetime
    id: str
    trace_id: str | None = Field(default=None, exclude_if=_is_none)
    route: str
    client: str
    team: str | None = Field(default=None, exclude_if=_is_none)
    requested_model: str | None
    served_model: str | None
    provider: str | None
    key: str | None
    attempts: int
    status: int
    error: str | None
    cause: str | None = Field(default=None, exclude_if=_is_none)
    reason: str | None = Field(default=None, exclude_if=_is_none)
    finish_reason: str | None = Field(default=None, exclude_if=_is_none)
    retries: int | None = Field(default=None, exclude_if=_is_none)
    first_token_ms: float | None
    duration_ms: float
    prompt_tokens: int
    completion_tokens: int
    cached_tokens: int
    cost: float | None = Field(default=None, exclude_if=_is_none)
    adjustments: str | None


class Explanation(_Reply):
    """One adjustment to a request, in plain words."""

    param: str
    action: str
    text: str


class UpstreamCall(_Reply):
    """One attempt to call the upstream."""

    provider: str
    model: str
    key: str
    started_ms: float
    duration_ms: float
    status: int
    upstream_status: int | None = None
    cause: str | None = None
    reason: str | None = None
    error: str | None
    error_message: str | None


class UpstreamBodies(_Reply):
    """What one upstream call sent and received. `call` is its place in `upstream_calls`."""

    call: int
    request: Any
    reply: Any


class Bodies(_Reply):
    """The captured bodies of a request and of its upstream calls."""

    request: Any
    upstream: list[UpstreamBodies]
    reply: Any


class _Advised(_Reply):
    """Gives a known `cause` its title and advice. They are not stored, so old requests get the present words."""

    cause: str | None = Field(default=None, exclude_if=_is_none)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def cause_title(self) -> str | None:
        """The cause in one sentence."""
        return self.cause and describe_cause(self.cause).title

    @computed_field  # type: ignore[prop-decorator]
    @property
    def advice(self) -> str | None:
        """What to do about the cause."""
        return self.cause and describe_cause(self.cause).advice


class Detail(Entry, _Advised):
    """One request, with its error, its upstream calls and any captured bodies."""

    error_message: str | None
    error_param: str | None
    explanations: list[Explanation]
    upstream_calls: list[UpstreamCall]
    bodies: Bodies | None = Field(default=None, exclude_if=_is_none)
    why_no_bodies: WhyNoBodies | None = Field(default=None, exclude_if=_is_none)


@dataclass(frozen=True)
class Reach:
    """How far back one kind of request is kept."""

    oldest: datetime | None
    """The time of the oldest that is kept."""
    dropped_until: datetime | None
    """The time of the newest that was dropped early, for lack of room or time. All after it are kept."""


@dataclass(frozen=True)
class Coverage:
    """What the history holds, so that nobody takes a gap in it for a quiet time."""

    retention_seconds: float
    """0 if the history is switched off."""
    store_failed: bool
    """The store could not be read, so the answer has only what this worker has yet to write."""
    successes: Reach
    failures: Reach
    strangers: Reach


class Page(_Reply):
    """Requests, newest first. `next` is the `after` for the page that follows, if there is one."""

    data: list[Entry]
    next: str | None
    coverage: Coverage


class CauseCount(_Advised):
    """How many requests failed for one cause."""

    cause: str
    requests: int


class CauseCounts(_Reply):
    """Failures by their cause, commonest first."""

    data: list[CauseCount]
    coverage: Coverage


def explanations(header: str | None) -> list[Explanation]:
    """Explains each adjustment in an `x-gateway-adjustments` header."""
    return [Explanation(**explanation._asdict()) for explanation in explain_header(header)]
