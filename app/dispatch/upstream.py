"""One target as a flow sees it: what to translate a request for, and the means to send it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from app.context import RequestContext
from app.dispatch.attempts import Attempts
from app.dispatch.backend import Backend
from app.dispatch.billing import Meter
from app.registry import Target
from app.telemetry.tracing import traced
from converters.billing.receipt import Receipt
from converters.cached_prompts import fit_to_cache
from converters.errors import Timeout
from converters.jsonio import Json
from converters.model_rules import GEMINI_CAP_FIELD
from converters.profiles import Profile
from providers.base import Method

T = TypeVar("T")
Emit = Callable[[list[Json]], Awaitable[None]]
"""Sends stream events to the client."""
BodyCheck = Callable[["Upstream", Json], Awaitable[Json]]
"""Sees a body before it is sent. It may refuse the body, return another in its place, and pin a key."""

_MOST_LEARNED = 256


class Destination:
    """The model that one request is being translated for. It describes the model, and cannot call it."""

    def __init__(self, context: RequestContext, target: Target, backend: Backend) -> None:
        self.context = context
        self.model = target.model
        self.defaults = target.defaults
        self.provider_name = backend.provider.name
        self.format = backend.provider.format
        self.traits = backend.traits
        self.has_other_dialects = backend.has_other_dialects
        self.cap_field = GEMINI_CAP_FIELD
        """What the request calls its cap on output, for the report if the cap is lowered."""
        self.profile = target.profile
        # Two names for one model may have different profiles.
        self._profile_key = (target.model, target.profile)
        self._learned_profiles = backend.learned_profiles
        if self._learned_profiles:
            self.profile = self._learned_profiles.get(self._profile_key, target.profile)

    def apply_rules(self, body: Json) -> Json:
        """Returns a body in the upstream's format, held to the rules of the model and of the cache that it names."""
        adjustments = self.context.adjustments
        body = fit_to_cache(body, self.context.cache_summary, adjustments)
        return self.traits.apply_model_rules(body, self.profile, self.cap_field, adjustments)

    def keep_profile(self, profile: Profile) -> None:
        """Makes later requests for this model start from this profile."""
        learned = self._learned_profiles
        if self._profile_key in learned or len(learned) < _MOST_LEARNED:
            learned[self._profile_key] = profile


@dataclass(frozen=True, slots=True)
class CallPolicy:
    """What every body must pass on its way upstream."""

    strict: bool
    """Whether a request is refused rather than sent with a field dropped."""
    check: BodyCheck | None = None


class Upstream(Destination):
    """A destination that can be called. `attempts` retries its calls, and `meter` prices them."""

    def __init__(self, target: Target, attempts: Attempts, policy: CallPolicy) -> None:
        context = attempts.context
        backend = attempts.backend
        super().__init__(context, target, backend)
        self.attempts = attempts
        self.meter = Meter(context, target, backend.traits.tariff)
        self.provider = backend.provider
        if context.trace_id:
            self.provider = traced(self.provider, backend.traits)
        if context.watcher:
            self.provider = context.watcher.watch(self.provider)
        self._keys = backend.keys
        self._policy = policy

    def follow_conversation(self, request: Json) -> None:
        """Prefers the key that the conversation's earlier turns used, because Gemini caches by project."""
        self.attempts.preferred_key = self._keys.first_choice(request)

    def nothing_sent(self) -> bool:
        """Whether the client has had no output yet, so that a call may still be made again."""
        return self.context.first_output is None

    async def prepare(self, method: Method, body: Json) -> Json:
        """Returns the body as it may be sent. `call` does this itself; whoever uses `attempts` does it first."""
        if self._policy.check:
            body = await self._policy.check(self, body)
        body = self.apply_rules(body)
        body = self.traits.dialect.fit(method, body, self.profile, self.context.adjustments)
        if self._policy.strict:
            self.context.adjustments.refuse_dropped()
        return body

    async def send(self, method: Method, body: Json, key: str | None) -> Json:
        """Makes one whole call with a prepared body. The caller bills the reply. A call given up is billed here."""
        try:
            return await self.provider.call(method, self.model, body, key)
        except (asyncio.CancelledError, Timeout) as ending:
            if method != "count_tokens" and _was_given_up(ending):
                self.meter.bill_abandoned(body)
            raise

    @asynccontextmanager
    async def stream(self, body: Json, key: str | None, receipt: Receipt) -> AsyncIterator[AsyncIterator[list[Json]]]:
        """Opens one streamed call, and closes it after the block.

        The caller shows each event to `receipt`, and bills it. A call given up before its first event is billed here.
        """
        try:
            async with aclosing(self.provider.stream(self.model, body, key)) as events:
                yield events
        except (asyncio.CancelledError, Timeout) as ending:
            if _was_given_up(ending) and not (receipt.has_answer or receipt.counts):
                self.meter.bill_abandoned(body)
            raise

    async def call(self, method: Method, body: Json, read: Callable[[Json], T]) -> T:
        """Sends a body, and returns what `read` makes of the reply. A reply that `read` rejects is retried."""
        body = await self.prepare(method, body)

        async def send(key: str | None) -> T:
            return read(await self.send(method, body, key))

        # The client has had none of a whole reply, even if it has had those of the request's other calls.
        return await self.attempts.run(send, lambda: True)


def _was_given_up(ending: asyncio.CancelledError | Timeout) -> bool:
    """Whether the gateway stopped waiting for a call that the upstream had. A failure to connect costs nothing."""
    return not isinstance(ending, Timeout) or ending.was_sent
