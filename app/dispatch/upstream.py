"""One target, as seen by one request: its keys, its retries, and the accounting of each call."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from app.context import Charge, RequestContext, UpstreamCall, total_cost
from app.dispatch.backend import Backend
from app.dispatch.keys import Key
from app.registry import Target
from app.telemetry.metrics import Metrics
from app.telemetry.tracing import traced
from converters import errors
from converters.billing.cost import DECIMALS
from converters.billing.receipt import Receipt
from converters.billing.usage import Usage
from converters.errors import GatewayError
from converters.jsonio import Json
from providers.base import Method

T = TypeVar("T")
Emit = Callable[[list[Json]], Awaitable[None]]
Gate = Callable[["Upstream", Json], Awaitable[Json]]
"""Sees a body before it is sent. It may refuse it, give another in its place, and pin a key."""

_SHORT_WAIT_SECONDS = 5
_ABANDONED = 499
_MOST_LEARNED = 256
_MOST_RECORDED_CALLS = 32
_CREDENTIALS = Key(None, "credentials")
NO_KEY = (
    "No Gemini key: the provider '{}' has none configured, and the request brought none that may be passed on. "
    "Set GEMINI_API_KEY on the gateway, or try it with --demo."
)


@dataclass(slots=True)
class CallPolicy:
    """The conditions under which a request uses one target."""

    own_key: str | None
    has_fallback: bool
    deadline: float
    strict: bool
    gate: Gate | None = None


class Upstream:
    def __init__(
        self, context: RequestContext, target: Target, backend: Backend, terms: CallPolicy, metrics: Metrics
    ) -> None:
        self.context = context
        self.model = target.model
        self.defaults = target.defaults
        # Two names for one model may have different profiles.
        self._profile_key = (target.model, target.profile)
        learned = backend.learned_profiles
        self.profile = learned.get(self._profile_key, target.profile) if learned else target.profile
        self.provider = traced(backend.provider) if context.trace_id else backend.provider
        if context.watcher:
            self.provider = context.watcher.watch(self.provider)
        self.is_gemini = self.provider.format == "gemini"
        self.tariff = backend.tariff
        self.dialect = backend.dialect
        self.has_other_dialects = backend.has_other_dialects
        self._price = target.price
        self._backend = backend
        self._pool = backend.keys
        self._terms = terms
        self._metrics = metrics
        self._first_choice: int | None = None
        self._pinned: Key | None = None

    def pin(self, key: Key) -> None:
        """Has every call use this key, however it fares."""
        self._pinned = key
        # The fallbacks may all be out of this key's reach, so its retries are not cut short for them.
        self._terms.has_fallback = False

    def keep_profile(self) -> None:
        """Has later requests for this model start from the profile as it now stands."""
        learned = self._backend.learned_profiles
        if self._profile_key in learned or len(learned) < _MOST_LEARNED:
            # A request may have switched thinking off for itself, which says nothing of the model.
            _, configured = self._profile_key
            learned[self._profile_key] = replace(self.profile, thinks_unasked=configured.thinks_unasked)

    def follow_conversation(self, request: Json) -> None:
        self._first_choice = self._pool.first_choice(request)

    def bill(self, usage: Usage, receipt: Receipt) -> None:
        """Records one call, whether or not its reply is used."""
        self.context.usage += usage
        if usage.total or receipt.has_answer or receipt.stated_cost:
            self.context.charges.append(self._charge(usage, receipt))
        if receipt.stated_cost is not None and self._price:
            self.context.adjustments.note("usage.cost", "configured_price")

    def cost_with(self, usage: Usage, receipt: Receipt) -> float | None:
        """What the request will have cost once a call that is still open is billed like this."""
        return total_cost([*self.context.charges, self._charge(usage, receipt)])

    def _charge(self, usage: Usage, receipt: Receipt) -> Charge:
        cost = self.tariff.cost(self.model, self._price, usage, receipt, time.time())
        return Charge(self.model, usage, cost and round(cost, DECIMALS))

    def nothing_sent(self) -> bool:
        return self.context.first_output is None

    async def prepare(self, method: Method, body: Json) -> Json:
        """The body as it may be sent. `call` does this itself, and whoever uses `run` does it first."""
        if self._terms.gate:
            body = await self._terms.gate(self, body)
        return self.dialect.fit(method, body, self.profile, self.context.adjustments)

    async def call(self, method: Method, body: Json, read: Callable[[Json], T]) -> T:
        """`read` runs inside the attempt, so a reply that it rejects is retried."""
        body = await self.prepare(method, body)

        async def operation(key: str | None) -> T:
            return read(await self.provider.call(method, self.model, body, key))

        return await self.run(operation, self.nothing_sent)

    async def run_stream(
        self, operation: Callable[[str | None], Coroutine[Any, Any, T]], repeatable: Callable[[], bool]
    ) -> T:
        """Like `run`, in a task of its own. Otherwise each chunk would resume every coroutine from the route down."""
        return await self.run(lambda key: asyncio.create_task(operation(key)), repeatable)

    async def run(self, operation: Callable[[str | None], Awaitable[T]], repeatable: Callable[[], bool]) -> T:
        """Calls `operation` with a key until it succeeds, or until trying again is pointless or no longer allowed."""
        if self._terms.strict:
            self.context.adjustments.refuse_dropped()
        first = self._pool.first_choice(None) if self._first_choice is None else self._first_choice
        key = await self._key(first)
        failures = 0
        tried: dict[Key, GatewayError] = {}
        while True:
            try:
                return await self._attempt(operation, key)
            except GatewayError as caught:
                error = caught
            error.detach()
            blames_key = bool(key.digest) and (is_rate_limit(error) or isinstance(error, errors.KeyUnusable))
            if blames_key:
                tried[key] = error
                await self._pool.rest(key, self.model, error)
            if not repeatable():
                raise error
            if blames_key:
                try:
                    if other := await self._pool.choose(self.model, first, tried, self._pinned):
                        key = other
                        continue
                    # A key that is only busy says more about what to do next than one that is spent or invalid.
                    error = next((refusal for refusal in tried.values() if refusal.retryable), error)
                except errors.RateLimited as soonest:
                    soonest.detach()
                    error = _with_cause(soonest, error)
            failures += 1
            await asyncio.sleep(self._delay(error, failures))
            key = await self._key(first)
            tried = {}

    async def _key(self, first: int) -> Key:
        if self._pinned and not self._pinned.digest:
            return self._pinned
        if self._pool.keys and (key := await self._pool.choose(self.model, first, only=self._pinned)):
            return key
        if self._backend.config.pays_itself:
            return _CREDENTIALS
        if self.is_gemini and not self._terms.own_key:
            raise errors.Unauthorized(NO_KEY.format(self.provider.name))
        return Key(self._terms.own_key, "caller" if self._terms.own_key else "none")

    async def _attempt(self, operation: Callable[[str | None], Awaitable[T]], key: Key) -> T:
        context = self.context
        index = context.attempts
        context.attempts += 1
        context.key_label = key.label
        call = UpstreamCall(self.provider.name, self.model, key.label, time.monotonic() - context.started)
        watcher = None
        if index < _MOST_RECORDED_CALLS:
            context.upstream_calls.append(call)
            watcher = context.watcher
        if watcher:
            watcher.call_started(index)
        try:
            result = await operation(key.secret)
        except (GatewayError, *errors.MISSHAPEN) as caught:
            error = caught if isinstance(caught, GatewayError) else errors.misshapen_reply(caught)
            if isinstance(error, errors.KeyInvalid):
                whose = f"the gateway's key ({key.label})" if key.digest else "the key that you sent"
                whose = "the gateway's credentials" if key is _CREDENTIALS else whose
                error.message = f"The upstream rejected {whose}: {error.message}"
            self._metrics.count_attempt(self.provider.name, key.label, error.status)
            call.status = error.status
            call.error = error.code
            call.error_message = error.impersonal_message
            if watcher:
                watcher.call_failed(index, error)
            raise error from None
        except asyncio.CancelledError:
            self._metrics.count_attempt(self.provider.name, key.label, _ABANDONED)
            raise
        finally:
            call.duration = time.monotonic() - context.started - call.started
        call.status = 200
        call.error = None
        self._metrics.count_attempt(self.provider.name, key.label, 200)
        return result

    def _delay(self, error: GatewayError, failures: int) -> float:
        """How long to wait before the next attempt. Raises the error if there is to be none."""
        retry = self._backend.config.retry
        stated = error.retry_after
        quicker_elsewhere = self._terms.has_fallback and (stated or isinstance(error, errors.Timeout))
        too_long = stated is not None and stated > max(retry.max_delay, _SHORT_WAIT_SECONDS)
        if not error.retryable or failures >= retry.attempts or too_long or quicker_elsewhere:
            raise error
        backoff = min(retry.initial_delay * 2.0 ** (failures - 1), retry.max_delay) * random.uniform(0.5, 1)
        # Timers may fire a little early, and the key must have finished its rest.
        delay = backoff if stated is None else stated + 0.01 + backoff / 4
        # Waiting past the deadline would only turn this error into a timeout.
        if asyncio.get_running_loop().time() + delay >= self._terms.deadline:
            raise error
        return delay


def is_rate_limit(error: GatewayError) -> bool:
    """Whether it is a 429 that the key has earned."""
    return isinstance(error, errors.RateLimited) and not isinstance(error, errors.CapacityShort)


def _with_cause(soonest: errors.RateLimited, last: GatewayError) -> GatewayError:
    """The pool knows when to come back, and the upstream's own message says why."""
    if type(last) is type(soonest):
        soonest.message = last.message
        soonest.quotes_others = last.quotes_others
        soonest.google_fields = last.google_fields
    return soonest
