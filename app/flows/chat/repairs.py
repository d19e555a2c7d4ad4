"""Sends a request again after a refusal that shows how to mend it."""

from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

from app.dispatch.upstream import Upstream
from converters.errors import GatewayError, UpstreamError, UpstreamRefusal
from converters.jsonio import Json

_MOST_REFUSALS = 5


class Plan(Protocol):
    @property
    def body(self) -> Json: ...


P = TypeVar("P", bound=Plan)
T = TypeVar("T")


async def until_accepted(
    upstream: Upstream,
    translate: Callable[[], Awaitable[P]],
    send: Callable[[P], Awaitable[T]],
    learn: Callable[[GatewayError, P], Awaitable[None]],
) -> T:
    """`learn` changes what `translate` starts from. When the translation stays the same, the error stands."""
    context = upstream.context
    earlier_adjustments = context.adjustments
    known_profile = upstream.profile
    context.adjustments = earlier_adjustments.copy()
    plan = await translate()
    refusals: set[str] = set()
    while True:
        try:
            reply = await send(plan)
            break
        except (UpstreamRefusal, UpstreamError) as error:
            if not upstream.nothing_sent() or error.message in refusals or len(refusals) >= _MOST_REFUSALS:
                raise
            refusals.add(error.message)
            await learn(error, plan)
            refused_body = plan.body
            refused_adjustments = context.adjustments
            context.adjustments = earlier_adjustments.copy()
            plan = await translate()
            if plan.body == refused_body:
                context.adjustments = refused_adjustments
                raise
    # Only a change that led to an answer is known to be right.
    if upstream.profile is not known_profile:
        upstream.keep_profile()
    return reply
