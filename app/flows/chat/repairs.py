"""The repair loop: it sends a request again after a refusal that shows how to mend it."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

from app.dispatch.upstream import Upstream
from converters.errors import GatewayError, UpstreamError, UpstreamRefusal
from converters.jsonio import Json
from converters.model_rules import OutputLimit, output_limit_in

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


@dataclass(slots=True)
class Untranslated(Generic[P]):
    """The translator of a request that is in the upstream's format already. Only the model's rules can change it."""

    plan: P

    async def translate(self) -> P:
        return self.plan

    async def learn(self, error: GatewayError, plan: P) -> None:
        pass


async def until_accepted(upstream: Upstream, translator: Translator[P], send: Callable[[P], Awaitable[T]]) -> T:
    """Translates and sends until the upstream answers. If a refusal does not change the translation, it is raised."""
    context = upstream.context
    earlier_adjustments = context.adjustments
    known_profile = upstream.profile
    context.adjustments = earlier_adjustments.copy()
    plan = await translator.translate()
    refusals: set[str] = set()
    lasting_limit = known_profile.output_limit
    while True:
        try:
            reply = await send(plan)
            break
        except (UpstreamRefusal, UpstreamError) as error:
            if not upstream.nothing_sent() or error.message in refusals or len(refusals) >= _MOST_REFUSALS:
                raise
            refusals.add(error.message)
            limit = _lower_output_limit(upstream, error)
            if not limit:
                await translator.learn(error, plan)
            elif not limit.depends_on_prompt:
                lasting_limit = limit.tokens
            refused_body = plan.body
            refused_adjustments = context.adjustments
            context.adjustments = earlier_adjustments.copy()
            plan = await translator.translate()
            if plan.body == refused_body and not limit:
                context.adjustments = refused_adjustments
                raise
            context.retries += 1
    # Only a change that led to an answer is known to be right.
    if upstream.profile is not known_profile:
        upstream.keep_profile(replace(upstream.profile, output_limit=lasting_limit))
    return reply


def _lower_output_limit(upstream: Upstream, error: GatewayError) -> OutputLimit | None:
    """Lowers the profile's output limit to the one that a refusal states, and returns it. None if there is none."""
    limit = output_limit_in(error.message) if isinstance(error, UpstreamRefusal) else None
    known = upstream.profile.output_limit
    if limit is None or (known and known <= limit.tokens):
        return None
    upstream.profile = replace(upstream.profile, output_limit=limit.tokens)
    return limit
