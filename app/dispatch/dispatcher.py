"""Admits a request, then tries its targets in turn under one deadline."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from app.access.budgets import Budgets
from app.access.limits import Limits
from app.context import RequestContext
from app.dispatch.backend import Backend
from app.dispatch.health import TargetHealth
from app.dispatch.upstream import CallPolicy, Gate, Upstream, is_rate_limit
from app.registry import MAX_NAME_LENGTH, Registry, Target
from app.telemetry.metrics import Metrics
from converters.errors import (
    Forbidden,
    GatewayError,
    InvalidRequest,
    LivesElsewhere,
    ModelNotFound,
    RateLimited,
    Timeout,
)
from converters.profiles import Kind
from providers.base import Capability
from providers.scheduling import TimeLimit

T = TypeVar("T")
Flow = Callable[[Upstream], Awaitable[T]]
"""Translates a request for one target, and gets its answer."""

_KIND_NEEDED: dict[Capability, Kind] = {"images": "image", "speech": "speech"}


@dataclass
class Dispatcher:
    registry: Registry
    backends: Mapping[str, Backend]
    limits: Limits
    budgets: Budgets
    metrics: Metrics
    strict: bool
    gate: Gate | None = None
    _health: TargetHealth = field(default_factory=TargetHealth)

    async def run(
        self, context: RequestContext, model: str | None, capability: Capability, flow: Flow[T], falls_back: bool = True
    ) -> T:
        targets = self._targets(context, model, capability)[: None if falls_back else 1]
        if not _has_limits(context):
            return await self._first_answer(context, targets, flow)
        await self.admit(context)
        tokens_before = context.usage.total
        try:
            return await self._first_answer(context, targets, flow)
        finally:
            self.budgets.warn_of_unpriced(context)
            await self.limits.charge(context, context.usage.total - tokens_before)

    async def admit(self, context: RequestContext, spends: bool = True) -> None:
        """Holds a request to its client's limits. A spent budget still lets a client read and delete what it has."""
        if spends:
            await self.budgets.admit(context)
        # A request that goes on to a second model is still one request.
        if not context.attempts:
            await self.limits.admit(context)

    def first_choice(self, context: RequestContext, model: str | None, capability: Capability) -> Target:
        """The target for a name that the caller may use, for work that cannot fall back."""
        return self._targets(context, model, capability)[0]

    def upstream(self, context: RequestContext, target: Target) -> Upstream:
        """A target to translate a request for, when it is not to be sent now."""
        terms = CallPolicy(own_key=None, has_fallback=False, deadline=0, strict=self.strict)
        return Upstream(context, target, self.backends[target.provider], terms, self.metrics)

    def note_model(self, context: RequestContext, model: str | None) -> str:
        """Makes it a request for that model in the log and the usage, even if it fails before it is dispatched."""
        name = (model or self.registry.default_model or "").removeprefix("models/")
        if name:
            context.requested_model = name[:MAX_NAME_LENGTH]
        return name

    def _targets(self, context: RequestContext, model: str | None, capability: Capability) -> list[Target]:
        name = self.note_model(context, model)
        if not name:
            raise InvalidRequest("The request names no 'model', and the config has no 'default_model'.", param="model")
        if len(name) > MAX_NAME_LENGTH:
            raise ModelNotFound(f"A model's name has at most {MAX_NAME_LENGTH} characters.", param="model")
        first, *fallbacks = self.registry.resolve(name)
        if not context.caller.may_use(name):
            raise Forbidden(f"The client '{context.caller.name}' may not use the model '{name}'.", param="model")
        if lack := self._lack(first, capability):
            raise InvalidRequest(lack, param="model", code="unsupported_endpoint")
        return [first] + [target for target in fallbacks if not self._lack(target, capability)]

    def _lack(self, target: Target, capability: Capability) -> str | None:
        """Why the target cannot serve this kind of request, if it cannot."""
        if capability not in self.backends[target.provider].provider.capabilities:
            return f"The provider '{target.provider}' does not support {capability}."
        needed = _KIND_NEEDED.get(capability)
        if needed and target.profile.kind != needed:
            hint = "GET /v1/models shows each model's capabilities."
            return f"The model '{target.model}' cannot make {capability}. {hint}"
        return None

    async def _first_answer(self, context: RequestContext, targets: list[Target], flow: Flow[T]) -> T:
        now = asyncio.get_running_loop().time
        first_choice = targets[0]
        seconds_left = max(map(self._seconds_allowed, targets))
        deadline = now() + seconds_left
        shared_adjustments = context.adjustments
        failures: list[tuple[Target, GatewayError]] = []
        queue = list(self._health.ordered(targets))
        while queue:
            target = queue.pop(0)
            context.provider = target.provider
            context.served_model = target.model
            context.adjustments = shared_adjustments.copy()
            if target is not first_choice:
                context.adjustments.note("model", f"fallback:{target.model}")
            allowed = self._seconds_allowed(target)
            seconds = min(allowed, seconds_left)
            terms = CallPolicy(
                # A caller's key was meant for one provider, and no other may see it.
                own_key=context.caller.own_key if target.provider == first_choice.provider else None,
                has_fallback=bool(queue),
                deadline=now() + seconds,
                strict=self.strict,
                gate=self.gate,
            )
            upstream = Upstream(context, target, self.backends[target.provider], terms, self.metrics)
            try:
                with TimeLimit(seconds):
                    answer = await flow(upstream)
            except TimeoutError:
                error: GatewayError = Timeout(f"The upstream did not finish within {allowed:g} seconds.")
            except GatewayError as caught:
                error = caught
            else:
                self._health.succeeded(target)
                return answer
            error.detach()
            seconds_left = deadline - now()
            # Such a target was sent nothing, and a later one may be where the request's files are.
            if isinstance(error, LivesElsewhere) and (queue or failures):
                continue
            # Rate limits are tracked for each key, by the pool.
            if error.falls_back and len(targets) > 1 and not is_rate_limit(error):
                self._health.failed(target)
            if not upstream.nothing_sent():
                raise error
            failures.insert(0 if target is first_choice else len(failures), (target, error))
            if seconds_left <= 0 or (target is first_choice and not error.falls_back):
                break
            # A fallback's bad key rules out only that fallback. Its 400 leaves only a first choice that was skipped.
            if isinstance(error, InvalidRequest):
                queue = [waiting for waiting in queue if waiting is first_choice]
        raise _summary(failures)

    def _seconds_allowed(self, target: Target) -> float:
        return self.backends[target.provider].config.timeout.total


def _has_limits(context: RequestContext) -> bool:
    """Whether `Budgets` or `Limits` have anything to do."""
    client = context.caller.client
    return bool(client and (client.budget or client.requests_per_minute or client.tokens_per_minute))


def _summary(failures: list[tuple[Target, GatewayError]]) -> GatewayError:
    """One error for all: the first choice's, which the client can act on, unless it was only a retired model."""
    ranked = sorted(failures, key=lambda failure: isinstance(failure[1], ModelNotFound))
    _, chosen = ranked[0]
    for target, error in ranked[1:]:
        chosen.message += f" {target.model} was tried too: {error.message}"
        sooner = type(error) is RateLimited and (error.retry_after or 0) < (chosen.retry_after or 0)
        if sooner and isinstance(chosen, RateLimited):
            chosen = RateLimited(chosen.message, retry_after=error.retry_after)
        chosen.quotes_others = True
    return chosen
