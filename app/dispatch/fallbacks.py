"""Admits a request, then tries its targets in turn under one deadline."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from app import limits
from app.context import RequestContext
from app.dispatch.upstream import Upstream
from app.gateway import Gateway
from app.registry import MAX_NAME_LENGTH, Target
from converters.errors import Forbidden, GatewayError, InvalidRequest, ModelNotFound, RateLimited, Timeout
from converters.profiles import Kind
from providers.base import Capability

T = TypeVar("T")
_KIND_NEEDED: dict[Capability, Kind] = {"images": "image", "speech": "speech"}


async def dispatch(
    gateway: Gateway,
    context: RequestContext,
    model: str | None,
    capability: Capability,
    attempt: Callable[[Upstream], Awaitable[T]],
) -> T:
    """`attempt` translates the request for one target and gets its answer."""
    targets = _targets(gateway, context, model, capability)
    await limits.admit(gateway.store, context)
    try:
        return await _first_answer(gateway, context, targets, attempt)
    finally:
        await limits.charge(gateway.store, context)


def _targets(gateway: Gateway, context: RequestContext, model: str | None, capability: Capability) -> list[Target]:
    name = (model or gateway.config.default_model or "").removeprefix("models/")
    if not name:
        raise InvalidRequest("The request names no 'model', and the config has no 'default_model'.", param="model")
    context.requested_model = name[:MAX_NAME_LENGTH]
    if len(name) > MAX_NAME_LENGTH:
        raise ModelNotFound(f"A model's name has at most {MAX_NAME_LENGTH} characters.", param="model")
    first, *fallbacks = gateway.registry.resolve(name)
    if not context.caller.may_use(name):
        raise Forbidden(f"The client '{context.caller.name}' may not use the model '{name}'.", param="model")
    if lack := _lack(gateway, first, capability):
        raise InvalidRequest(lack, param="model", code="unsupported_endpoint")
    return [first, *(target for target in fallbacks if not _lack(gateway, target, capability))]


def _lack(gateway: Gateway, target: Target, capability: Capability) -> str | None:
    if capability not in gateway.backends[target.provider].provider.capabilities:
        return f"The provider '{target.provider}' does not support {capability}."
    if (needed := _KIND_NEEDED.get(capability)) and target.profile.kind != needed:
        return f"The model '{target.model}' cannot make {capability}. GET /v1/models shows each model's capabilities."
    return None


async def _first_answer(
    gateway: Gateway, context: RequestContext, targets: list[Target], attempt: Callable[[Upstream], Awaitable[T]]
) -> T:
    now = asyncio.get_running_loop().time
    totals = {target.provider: gateway.backends[target.provider].config.timeout.total for target in targets}
    deadline = now() + max(totals.values())
    shared_adjustments = context.adjustments
    failures: list[tuple[Target, GatewayError]] = []
    queue = list(gateway.health.ordered(targets))
    while queue:
        target = queue.pop(0)
        context.provider, context.served_model = target.provider, target.model
        context.adjustments = shared_adjustments.copy()
        if target is not targets[0]:
            context.adjustments.note("model", f"fallback:{target.model}")
        # A caller's key was meant for one provider, and no other may see it.
        own_key = context.caller.own_key if target.provider == targets[0].provider else None
        ends = min(deadline, now() + totals[target.provider])
        upstream = Upstream(gateway, context, target, own_key=own_key, has_fallback=bool(queue), deadline=ends)
        try:
            async with asyncio.timeout_at(ends):
                answer = await attempt(upstream)
        except TimeoutError:
            error: GatewayError = Timeout(f"The upstream did not finish within {totals[target.provider]:g} seconds.")
        except GatewayError as caught:
            error = caught
        else:
            gateway.health.succeeded(target)
            return answer
        # Rate limits are tracked for each key, by the pool.
        if error.falls_back and len(targets) > 1 and not isinstance(error, RateLimited):
            gateway.health.failed(target)
        if not upstream.nothing_sent():
            raise error
        failures.insert(0 if target is targets[0] else len(failures), (target, error))
        if now() >= deadline or (target is targets[0] and not error.falls_back):
            break
        # A fallback's bad key rules out only that fallback. Its 400 leaves only a first choice that was skipped.
        if isinstance(error, InvalidRequest):
            queue = [waiting for waiting in queue if waiting is targets[0]]
    raise _summary(failures)


def _summary(failures: list[tuple[Target, GatewayError]]) -> GatewayError:
    """The first choice's failure is the one that the client can act on, unless it was only a retired model."""
    ranked = sorted(failures, key=lambda failure: isinstance(failure[1], ModelNotFound))
    (_, chosen), *others = ranked
    for target, error in others:
        chosen.message += f" {target.model} was tried too: {error.message}"
        sooner = type(error) is RateLimited and (error.retry_after or 0) < (chosen.retry_after or 0)
        if sooner and isinstance(chosen, RateLimited):
            chosen = RateLimited(chosen.message, retry_after=error.retry_after)
    return chosen
