"""Admits a request, then tries its targets in turn under one deadline."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, nullcontext
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from app.access.budgets import Budgets
from app.access.limits import Limits
from app.context import RequestContext
from app.dispatch.attempts import MOST_RECORDED_CALLS, Attempts, deadline_passed, is_rate_limit
from app.dispatch.backend import Backend
from app.dispatch.billing import budget_price
from app.dispatch.health import TargetHealth
from app.dispatch.upstream import CallPolicy, Upstream
from app.registry import MAX_NAME_LENGTH, Registry, Target
from app.secrets import Secrets
from app.telemetry.metrics import Metrics
from converters.adjustments import Adjustments
from converters.errors import (
    Forbidden,
    GatewayError,
    InvalidRequest,
    LivesElsewhere,
    ModelNotFound,
    RateLimited,
)
from converters.profiles import Kind
from providers.base import Capability
from providers.scheduling import TimeLimit

T = TypeVar("T")
Flow = Callable[[Upstream], Awaitable[T]]
"""Translates a request for one target, and gets its answer."""

_KIND_NEEDED: dict[Capability, Kind] = {"images": "image", "speech": "speech"}
_USUAL_PICTURE_BYTES = 2 * 2**20


class _Failure(NamedTuple):
    target: Target
    error: GatewayError


@dataclass
class Dispatcher:
    """Holds a request to its client's limits, finds the targets for its model name, and runs a flow on them."""

    registry: Registry
    backends: Mapping[str, Backend]
    limits: Limits
    budgets: Budgets
    metrics: Metrics
    secrets: Secrets
    policy: CallPolicy
    _health: TargetHealth = field(default_factory=TargetHealth)

    @property
    def strict(self) -> bool:
        return self.policy.strict

    async def run(
        self,
        context: RequestContext,
        model: str | None,
        capability: Capability,
        flow: Flow[T],
        falls_back: bool = True,
        reserves: bool = True,
    ) -> T:
        """Returns the answer of the first target on which the flow succeeds.

        A flow that can work out its own cost makes its own reservation, and passes `reserves=False`.
        """
        targets = self._targets(context, model, capability)
        if not falls_back:
            targets = targets[:1]
        context.share.expect_reply((context.caller.scope, context.route, targets[0].model), _usual_bytes(targets[0]))
        if not (self.budgets.allowances(context.caller) or self.limits.apply_to(context.caller)):
            return await self._first_answer(context, targets, flow)
        tokens_before = context.usage.total
        async with AsyncExitStack() as reservation:
            if reserves:
                flow = await self._reserve_for(context, targets[0], flow, reservation)
            await self.admit(context, spends=False)
            try:
                return await self._first_answer(context, targets, flow)
            finally:
                await self.limits.charge(context, context.usage.total - tokens_before)

    async def count_tokens(self, context: RequestContext, model: str | None, flow: Flow[T]) -> T:
        """Like `run`, for a flow that only counts tokens. That is free, so no rate limit or budget applies."""
        context.only_counts_tokens = True
        return await self._first_answer(context, self._targets(context, model, "chat"), flow)

    async def run_side_call(self, request: RequestContext, model: str, flow: Flow[T]) -> T:
        """Runs a chat call that the gateway makes of its own accord for a request that `run` has served.

        The client pays for it. But the operator chose the model, so the client's `models` and request limit do not
        apply, and the request keeps its own served model, token counts and adjustments.
        """
        side = request.for_part(Adjustments())
        side.started = request.started
        side.trace_id = request.trace_id
        side.caller = replace(request.caller, models=None)
        targets = self._targets(side, model, "chat")
        # A caller's key was meant for one provider, and no other may see it.
        if targets[0].provider != self.first_choice(request, request.requested_model, "chat").provider:
            side.caller = replace(side.caller, own_key=None)
        async with self._reserving(request, targets[0], may_refuse=False):
            try:
                return await self._first_answer(side, targets, flow)
            finally:
                side.share.release()
                request.charges += side.charges
                request.upstream_calls += side.upstream_calls
                del request.upstream_calls[MOST_RECORDED_CALLS:]
                await self.limits.charge(request, side.usage.total)

    async def admit(self, context: RequestContext, spends: bool = True) -> None:
        """Holds a request to its client's limits. A spent budget still lets a client read and delete what it has."""
        if spends:
            await self.budgets.require_unspent(context)
        # A request that goes on to a second model is still one request.
        if not context.attempts:
            await self.limits.admit(context)

    def first_choice(self, context: RequestContext, model: str | None, capability: Capability) -> Target:
        """Returns the target for a name that the caller may use, for work that cannot fall back."""
        return self._targets(context, model, capability)[0]

    def note_model(self, context: RequestContext, model: str | None) -> str:
        """Records the requested model for the log and the usage, and returns its name with the default applied."""
        name = self.registry.read_name(model)
        if name:
            context.note_requested_model(name)
        return name

    async def _reserve_for(
        self, context: RequestContext, target: Target, flow: Flow[T], reservation: AsyncExitStack
    ) -> Flow[T]:
        """Reserves the cost of a target, and returns a flow that reserves afresh for any other, which may cost more."""
        await reservation.enter_async_context(self._reserving(context, target))
        reserved_for: Target | None = target

        async def reserved_flow(upstream: Upstream) -> T:
            nonlocal reserved_for
            if upstream.meter.target is not reserved_for:
                reserved_for = None
                await reservation.aclose()
                await reservation.enter_async_context(self._reserving(context, upstream.meter.target))
                reserved_for = upstream.meter.target
            return await flow(upstream)

        return reserved_flow

    def _reserving(
        self, context: RequestContext, target: Target, may_refuse: bool = True
    ) -> AbstractAsyncContextManager[None]:
        """Returns a block within which the cost of calling the target is reserved, if the caller has a budget."""
        if not self.budgets.allowances(context.caller):
            return nullcontext()
        price = budget_price(target, self.backends[target.provider].traits.tariff)
        return self.budgets.reserving(context, target.model, price, may_refuse)

    def _targets(self, context: RequestContext, model: str | None, capability: Capability) -> list[Target]:
        name = self.note_model(context, model)
        if not name:
            raise InvalidRequest("The request names no 'model', and the config has no 'default_model'.", param="model")
        if len(name) > MAX_NAME_LENGTH:
            raise ModelNotFound(f"A model's name has at most {MAX_NAME_LENGTH} characters.", param="model")
        # A pattern could let it through, to the upstream's URL and into traces.
        if self.secrets.is_key_in(name):
            raise ModelNotFound("The model's name holds a key. Are two settings swapped?", param="model")
        first, *fallbacks = self.registry.resolve(name)
        if not context.caller.may_use(name, self.registry.prefixes_for(name)):
            raise Forbidden(f"The client '{context.caller.name}' may not use the model '{name}'.", param="model")
        lack = self._lack(first, capability)
        if lack:
            raise InvalidRequest(lack, param="model", code="unsupported_endpoint")
        return [first] + [target for target in fallbacks if not self._lack(target, capability)]

    def _lack(self, target: Target, capability: Capability) -> str | None:
        """Returns why the target cannot serve this kind of request, or None if it can."""
        if capability not in self.backends[target.provider].provider.capabilities:
            return f"The provider '{target.provider}' does not support {capability}."
        needed = _KIND_NEEDED.get(capability)
        if needed and target.profile.kind != needed:
            hint = "GET /v1/models shows each model's capabilities."
            return f"The model '{target.model}' cannot make {capability}. {hint}"
        return None

    async def _first_answer(self, context: RequestContext, targets: list[Target], flow: Flow[T]) -> T:
        """The fallback loop. All targets share one deadline: that of the most patient among them."""
        now = asyncio.get_running_loop().time
        first_choice = targets[0]
        seconds_left = max(map(self._seconds_allowed, targets))
        deadline = now() + seconds_left
        earlier_adjustments = context.adjustments
        failures: list[_Failure] = []
        waiting = list(self._health.ordered(targets))
        while waiting:
            target = waiting.pop(0)
            context.adjustments = earlier_adjustments.copy()
            try:
                answer = await self._try_target(context, target, first_choice, flow, seconds_left, bool(waiting))
            except GatewayError as caught:
                error = caught
            else:
                self._health.succeeded(target)
                return answer
            error.detach()
            seconds_left = deadline - now()
            # This target was sent nothing, and another may be where the request's files are.
            if isinstance(error, LivesElsewhere) and (waiting or failures):
                continue
            # Rate limits are tracked for each key, by the pool. A refusal says nothing of a model's health.
            is_unwell = error.falls_back and not is_rate_limit(error) and not isinstance(error, InvalidRequest)
            if is_unwell and len(targets) > 1:
                self._health.failed(target)
            failures.append(_Failure(target, error))
            if context.first_output is not None:
                failures = failures[-1:]  # The client is reading this target's stream, which ends with its error.
                break
            if seconds_left <= 0:
                break
            waiting = _still_worth_trying(waiting, failures[-1], first_choice)
        error = _summary(failures, first_choice)
        error.rename_param(context.adjustments.field_name)
        raise error

    async def _try_target(
        self,
        context: RequestContext,
        target: Target,
        first_choice: Target,
        flow: Flow[T],
        seconds_left: float,
        has_fallback: bool,
    ) -> T:
        context.provider = target.provider
        context.served_model = target.model
        if target is not first_choice:
            context.adjustments.note("model", f"fallback:{target.model}")
        # A caller's key was meant for one provider, and no other may see it.
        own_key = context.caller.own_key if target.provider == first_choice.provider else None
        allowed = self._seconds_allowed(target)
        seconds = min(allowed, seconds_left)
        deadline = asyncio.get_running_loop().time() + seconds
        backend = self.backends[target.provider]
        attempts = Attempts(context, backend, self.metrics, target.model, deadline, own_key, has_fallback)
        try:
            with TimeLimit(seconds):
                return await flow(Upstream(target, attempts, self.policy))
        except TimeoutError:
            raise deadline_passed(context, allowed) from None

    def _seconds_allowed(self, target: Target) -> float:
        return self.backends[target.provider].config.timeout.total


def _usual_bytes(target: Target) -> int:
    """Returns how large a model's reply is taken to be, until its caller has had one."""
    return _USUAL_PICTURE_BYTES if target.profile.kind == "image" else 0


def _still_worth_trying(waiting: list[Target], failure: _Failure, first_choice: Target) -> list[Target]:
    """Returns the waiting targets that a failure has not ruled out."""
    if failure.target is first_choice and not failure.error.falls_back:
        return []
    # A fallback's 400 is likely to come from the other fallbacks too. The first choice may still be waiting, if it
    # was put last for failing lately, and the request was written for it.
    if isinstance(failure.error, InvalidRequest) and not failure.error.falls_back:
        return [target for target in waiting if target is first_choice]
    return waiting


def _summary(failures: list[_Failure], first_choice: Target) -> GatewayError:
    """Returns one error for all: the first choice's, which the client can act on, unless that model is retired."""

    def rank(failure: _Failure) -> tuple[bool, bool]:
        return isinstance(failure.error, ModelNotFound), failure.target is not first_choice

    leading, *others = sorted(failures, key=rank)
    chosen = leading.error
    if not others:
        return chosen
    facts = chosen.reason
    for target, error in others:
        chosen.message += f" {target.model} was tried too: {error.message}"
        is_sooner = type(error) is RateLimited and (error.retry_after or 0) < (chosen.retry_after or 0)
        if is_sooner and isinstance(chosen, RateLimited):
            chosen = RateLimited(chosen.message, retry_after=error.retry_after)
        chosen.quotes_others = True
        chosen.facts = facts
    return chosen
