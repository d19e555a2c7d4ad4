"""The retry loop: it runs an operation with one key after another, and waits between tries."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeVar

from app.context import CLIENT_CLOSED_REQUEST, ClientLeft, RequestContext, UpstreamCall
from app.dispatch.backend import Backend
from app.dispatch.keys import Key
from app.telemetry.bugs import log_misreading
from app.telemetry.metrics import Metrics
from converters import errors
from converters.errors import GatewayError
from providers.http.statuses import watch_status

T = TypeVar("T")

_SHORT_WAIT_SECONDS = 5
MOST_RECORDED_CALLS = 32
_CREDENTIALS = Key(None, "credentials")
NO_KEY = (
    "No Gemini key: the provider '{}' has none configured, and the request brought none that may be passed on. "
    "Set GEMINI_API_KEY on the gateway, or try it with --demo."
)


@dataclass(slots=True)
class Attempts:
    """Runs one request's calls on one backend. It chooses their keys, retries them, and records each try."""

    context: RequestContext
    backend: Backend
    metrics: Metrics
    quota_name: str
    """What the upstream counts its rate limit for: a model, or an API such as batches. A 429 rests a key for this."""
    deadline: float
    """On the event loop's clock. No retry waits past it."""
    own_key: str | None = None
    """The caller's key, which is used if the backend has none."""
    has_fallback: bool = False
    """Whether another target is waiting. If so, a long wait is left out in its favour."""
    preferred_key: int | None = None
    """The place in the pool of the key to try first."""
    _pinned: Key | None = None

    def pin(self, key: Key) -> None:
        """Makes every call use this key, even while it fails."""
        self._pinned = key
        # A fallback may be unable to use this key, so the retries are not cut short for it.
        self.has_fallback = False

    async def run_stream(
        self, operation: Callable[[str | None], Coroutine[Any, Any, T]], repeatable: Callable[[], bool]
    ) -> T:
        """Like `run`, in a task of its own. Otherwise each chunk would resume every coroutine from the route down."""
        return await self.run(lambda key: asyncio.create_task(operation(key)), repeatable)

    async def run(self, operation: Callable[[str | None], Awaitable[T]], repeatable: Callable[[], bool]) -> T:
        """Calls `operation` with a key until it succeeds, or until trying again is pointless or no longer allowed.

        A key that is refused gives way to another at once. Any other failure uses up one of `retry.attempts`.
        """
        pool = self.backend.keys
        first = self.preferred_key
        if first is None:
            first = pool.first_choice(None)
        key = await self._choose_key(first)
        failures = 0
        refused: dict[Key, GatewayError] = {}
        while True:
            try:
                return await self._attempt(operation, key)
            except GatewayError as caught:
                error = caught
            error.detach()
            key_is_at_fault = _is_fault_of(key, error)
            if key_is_at_fault:
                refused[key] = error
                await pool.rest(key, self.quota_name, error)
            if not repeatable():
                raise error
            if key_is_at_fault:
                try:
                    other = await pool.choose(self.quota_name, first, refused, self._pinned)
                except errors.RateLimited as all_resting:
                    all_resting.detach()
                    error = _with_cause(all_resting, error)
                else:
                    if other:
                        key = other
                        self.context.retries += 1
                        continue
                    # A key that is only busy says more about what to do next than one that is spent or invalid.
                    error = next((refusal for refusal in refused.values() if refusal.retryable), error)
            failures += 1
            await asyncio.sleep(self._delay(error, failures))
            if key in pool.keys and _may_differ_by_project(error):
                first = pool.keys.index(key) + 1
            key = await self._choose_key(first)
            refused = {}
            self.context.retries += 1

    async def _choose_key(self, first: int) -> Key:
        backend = self.backend
        if self._pinned and not self._pinned.digest:
            return self._pinned
        if backend.keys.keys:
            key = await backend.keys.choose(self.quota_name, first, only=self._pinned)
            if key:
                return key
        if backend.config.pays_itself:
            return _CREDENTIALS
        if self.own_key:
            return Key(self.own_key, "caller")
        if backend.traits.needs_key:
            raise errors.Unauthorized(NO_KEY.format(backend.provider.name), cause="no_provider_key")
        return Key(None, "none")

    async def _attempt(self, operation: Callable[[str | None], Awaitable[T]], key: Key) -> T:
        """Makes one try, and records how it went in the request's context and the metrics."""
        context = self.context
        index = context.attempts
        context.attempts += 1
        context.key_label = key.label
        provider = self.backend.provider.name
        call = UpstreamCall(provider, self.quota_name, key.label, time.monotonic() - context.started)
        watcher = None
        if index < MOST_RECORDED_CALLS:
            context.upstream_calls.append(call)
            watcher = context.watcher
        if watcher:
            watcher.call_started(index)
        watch_status(call)
        try:
            result = await operation(key.secret)
        except GatewayError as error:
            if isinstance(error, errors.KeyInvalid):
                error.message = f"The upstream rejected {_describe(key)}: {error.message}"
            if isinstance(error, errors.MisshapenReply):
                self._note_misreading(error)
            call.fail(error)
            if watcher:
                watcher.call_failed(index, error)
            raise
        except ClientLeft:
            raise
        except Exception:
            # A bug of our own. It goes straight up to be logged, and nothing is paid for twice.
            call.fail(GatewayError("The gateway failed while it handled the reply."))
            raise
        else:
            call.status = 200
            call.error = None
            call.reason = None
            return result
        finally:
            watch_status(None)
            call.duration = time.monotonic() - context.started - call.started
            self.metrics.count_attempt(provider, key.label, call.status)
            # Counting tokens has a quota of its own, so it can succeed with a key that answers nothing else.
            if self.backend.outcomes and not context.only_counts_tokens:
                self.backend.outcomes.note(key, call)

    def _note_misreading(self, error: errors.MisshapenReply) -> None:
        """Allows one retry of an unreadable reply. A second failure on the same line would only be billed again."""
        log_misreading(error, self.context.id)
        if error.crash == self.context.last_misreading:
            error.retryable = False
        self.context.last_misreading = error.crash

    def _delay(self, error: GatewayError, failures: int) -> float:
        """Returns how long to wait before the next try. Raises the error if there is to be none."""
        retry = self.backend.config.retry
        stated = error.retry_after
        if not error.retryable or failures >= retry.attempts:
            raise error
        if self.has_fallback and (stated or isinstance(error, errors.Timeout)):
            raise error  # The fallback will be quicker.
        delay = min(retry.initial_delay * 2.0 ** (failures - 1), retry.max_delay) * random.uniform(0.5, 1)
        if stated is not None:
            if stated > max(retry.max_delay, _SHORT_WAIT_SECONDS):
                raise error
            # Timers may fire a little early, and the key must have finished its rest.
            delay = stated + 0.01 + delay / 4
        # Waiting past the deadline would only turn this error into a timeout.
        if asyncio.get_running_loop().time() + delay >= self.deadline:
            raise error
        return delay


def deadline_passed(context: RequestContext, seconds: float) -> GatewayError:
    """Returns the error for work that ran out of time, and records it for the attempts that were cut short."""
    error = errors.Timeout(f"The upstream did not finish within {seconds:g} seconds (timeout.total).")
    for call in context.upstream_calls:
        if call.status == CLIENT_CLOSED_REQUEST:
            call.fail(error)
            error.was_sent = True
    return error


def is_rate_limit(error: GatewayError) -> bool:
    """Whether the error is a 429 for this key, and not one for everybody because the upstream is short of room."""
    return isinstance(error, errors.RateLimited) and not isinstance(error, errors.CapacityShort)


def _is_fault_of(key: Key, error: GatewayError) -> bool:
    """Whether the key is one of the pool's, and another of them might do better."""
    return bool(key.digest) and (is_rate_limit(error) or isinstance(error, errors.KeyUnusable))


def _may_differ_by_project(error: GatewayError) -> bool:
    """Whether the upstream is overloaded or failing, which it may not be for another key's project.

    After other failures, such as a generation that went wrong, the same key is better: it has the prompt in its cache.
    """
    if isinstance(error, errors.Unavailable | errors.Timeout | errors.CapacityShort):
        return True
    return isinstance(error, errors.UpstreamError) and error.quotes_others


def _describe(key: Key) -> str:
    if key is _CREDENTIALS:
        return "the gateway's credentials"
    if key.digest:
        return f"the gateway's key ({key.label})"
    return "the key that you sent"


def _with_cause(all_resting: errors.RateLimited, last: GatewayError) -> GatewayError:
    """Returns the pool's error, which knows when to come back, with the upstream's own message, which says why."""
    if type(last) is type(all_resting):
        all_resting.take_words_of(last)
    return all_resting
