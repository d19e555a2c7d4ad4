"""The state of each provider and key: its pauses, and how its recent calls went."""

import time
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.deployment import Deployment
from app.dispatch.keys import Rest
from app.dispatch.outcomes import Failure, Health, OutcomeLog, Outcomes, slot_starts
from app.web.admin.route import Listing, admin_router, part
from converters.causes import describe_cause

router = admin_router()
_REASONS = {
    "limit": "The key reached a rate limit, and the upstream said how long to wait.",
    "daily": "The key's daily quota is spent. It is tried every ten minutes, in case the quota has been raised.",
    "busy": "The upstream answered 429 with no delay. The key is used only when no other is ready.",
    "rejected": "The upstream rejected the key as invalid, suspended or out of credit. It is the last to be tried.",
}


class StandingFailure(BaseModel):
    """A model's last failed call, which no later success has disproved."""

    time: datetime
    model: str
    cause: str
    title: str
    advice: str
    upstream_status: int | None


class CallSlot(BaseModel):
    """The calls that ended in five minutes."""

    start: datetime
    answered: int
    failed: int


class RecentCalls(BaseModel):
    """How calls went on all workers. Failures that a request itself caused are left out."""

    health: Health
    last_success: datetime | None
    failures: list[StandingFailure]
    last_hour: list[CallSlot]


class KeyRest(BaseModel):
    """A pause in the use of a key: for one model, or for all if `model` is null."""

    model: str | None
    cause: Literal["limit", "daily", "busy", "rejected"]
    reason: str
    until: datetime


class KeyState(BaseModel):
    """One provider key, by its label, with its current pauses."""

    label: str
    state: Literal["ready", "resting"] = Field(description="Whether it is paused. `calls` says whether it works.")
    rests: list[KeyRest]
    calls: RecentCalls


class ProviderState(BaseModel):
    """One provider and the state of its keys."""

    name: str
    type: str
    uses_credentials: bool
    needs_callers_key: bool
    keys: list[KeyState]
    calls: RecentCalls | None = Field(description="For a provider that has no keys.")


@router.get("/providers", summary="Each provider's keys, how their calls went, and why any of them rests")
async def providers(
    deployment: Annotated[Deployment, part(Deployment)], log: Annotated[OutcomeLog, part(OutcomeLog)]
) -> Listing[ProviderState]:
    """Lists the providers. Keys are shown by their labels."""
    states = []
    for name, backend in deployment.backends.items():
        rests = await backend.keys.current_rests()
        without_key, *by_key = await log.read(name, ["", *(key.digest for key in rests)])
        keys = [_key_state(key.label, rests[key], outcomes) for key, outcomes in zip(rests, by_key, strict=True)]
        state = ProviderState(
            name=name,
            type=backend.config.type,
            uses_credentials=backend.config.is_cloud and not keys,
            needs_callers_key=backend.config.needs_callers_key,
            keys=keys,
            calls=None if keys else _recent_calls(without_key),
        )
        states.append(state)
    return Listing(data=states)


def _key_state(label: str, rests: dict[str | None, Rest], outcomes: Outcomes) -> KeyState:
    shown = [
        KeyRest(model=model, cause=cause, reason=_REASONS[cause], until=_moment(ends))
        for model, (cause, ends) in rests.items()
    ]
    return KeyState(label=label, state="resting" if rests else "ready", rests=shown, calls=_recent_calls(outcomes))


def _recent_calls(outcomes: Outcomes) -> RecentCalls:
    now = time.time()
    last_success = outcomes.last_success
    return RecentCalls(
        health=outcomes.health(now),
        last_success=_moment(last_success) if last_success else None,
        failures=[_explained(failure) for failure in outcomes.standing_failures(now)],
        last_hour=[
            CallSlot(
                start=_moment(start), answered=outcomes.answered.get(start, 0), failed=outcomes.failed.get(start, 0)
            )
            for start in slot_starts(now)
        ],
    )


def _explained(failure: Failure) -> StandingFailure:
    title, advice = describe_cause(failure.cause)
    return StandingFailure(
        time=_moment(failure.time),
        model=failure.model,
        cause=failure.cause,
        title=title,
        advice=advice,
        upstream_status=failure.upstream_status,
    )


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
