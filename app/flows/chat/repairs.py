"""The repair loop: it sends a request again after a refusal that shows how to mend it."""

from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

from app.dispatch.upstream import Upstream
from converters.errors import GatewayError, UpstreamError, UpstreamRefusal
from converters.jsonio import Json

_MOST_REFUSALS = 5


class Plan(Protocol):
    """A translated request."""

    @property
    def body(self) -> Json: ...


P = TypeVar("P", bound=Plan)
T = TypeVar("T")


class Translator(Protocol[P]):
    """Translates one request, as often as it is asked to."""

    async def translate(self) -> P: ...

    async def learn(self, error: GatewayError, plan: P) -> None:
        """Changes what the next translation starts from, if the error shows how."""


async def until_accepted(upstream: Upstream, translator: Translator[P], send: Callable[[P], Awaitable[T]]) -> T:
    """Translates and sends until the upstream answers. If a refusal does not change the translation, it is raised."""
    context = upstream.context
    earlier_adjustments = context.adjustments
    known_profile = upstream.profile
    context.adjustments = earlier_adjustments.copy()
    plan = await translator.translate()
    refusals: set[str] = set()
    while True:
        try:
            reply = await send(plan)
            break
        except (UpstreamRefusal, UpstreamError) as error:
            if not upstream.nothing_sent() or error.message in refusals or len(refusals) >= _MOST_REFUSALS:
                raise
            refusals.add(error.message)
            await translator.learn(error, plan)
            refused_body = plan.body
            refused_adjustments = context.adjustments
            context.adjustments = earlier_adjustments.copy()
            plan = await translator.translate()
            if plan.body == refused_body:
                context.adjustments = refused_adjustments
                raise
    # Only a change that led to an answer is known to be right.
    if upstream.profile is not known_profile:
        upstream.keep_profile()
    return reply
