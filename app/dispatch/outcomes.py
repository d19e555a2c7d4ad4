"""How each provider key's recent calls went, merged across workers. It is for operators, and steers no request."""

import asyncio
import time
from contextlib import suppress
from contextvars import Context
from typing import Literal

from pydantic import BaseModel, ValidationError

from app.context import UpstreamCall
from app.dispatch.keys import Key
from app.store.base import StoreError
from app.store.records import Records

Health = Literal["untried", "working", "unsteady", "failing"]
SLOT_SECONDS = 300
SLOTS = 12

_TABLE = "key-outcomes"
_WRITE_SECONDS = 2
_CLOSING_SECONDS = 1
_SWAP_TRIES = 3
_MOST_MODELS = 32
_STANDS_SECONDS = 3600
_QUOTA_STANDS_SECONDS = 2 * 86400
_LATELY_SECONDS = 60

# Other causes, such as a bad request or a client that left, say nothing of a key or its provider.
_OF_THE_KEY = {"bad_provider_key", "provider_key_blocked", "unfunded_key", "daily_quota", "provider_rate_limit"}
_OF_THE_PROVIDER = {"unsupported_location", "wrong_base_url", "connection_failed", "timeout", "overloaded"}
_OF_THE_PROVIDER |= {"upstream_failed", "cut_reply", "unreadable_reply"}
# A success with another model does not show that these have passed.
_FOR_ONE_MODEL = {"daily_quota", "provider_rate_limit", "overloaded", "upstream_failed", "timeout"}


class Failure(BaseModel):
    """A call that failed through the key or its provider."""

    time: float
    model: str
    cause: str
    upstream_status: int | None


class Outcomes(BaseModel):
    """One key's recent calls. It is stored as JSON."""

    answered: dict[int, int] = {}
    """Calls, by the start of their slot of time."""
    failed: dict[int, int] = {}
    successes: dict[str, float] = {}
    """The time of each model's last success."""
    failures: dict[str, Failure] = {}
    """Each model's last failure."""

    @property
    def last_success(self) -> float | None:
        return max(self.successes.values(), default=None)

    def standing_failures(self, now: float) -> list[Failure]:
        """Returns the failures that no success has disproved, newest first."""
        standing = [failure for failure in self.failures.values() if self._stands(failure, now)]
        return sorted(standing, key=lambda failure: -failure.time)

    def health(self, now: float) -> Health:
        """Sums the outcomes up. A key is `unsteady` while it fails for some calls and has lately answered others."""
        standing = self.standing_failures(now)
        if self.last_success is None:
            return "failing" if standing else "untried"
        if standing:
            return "failing" if self.last_success < standing[0].time - _LATELY_SECONDS else "unsteady"
        recent = slot_starts(now)[-2:]
        failed = sum(self.failed.get(start, 0) for start in recent)
        answered = sum(self.answered.get(start, 0) for start in recent)
        return "unsteady" if failed > answered else "working"

    def merged(self, other: "Outcomes") -> "Outcomes":
        """Returns the sum of both, without old slots, and for a bounded number of models."""
        oldest = slot_starts(time.time())[0]
        successes = sorted([*self.successes.items(), *other.successes.items()], key=lambda item: item[1])
        failures = sorted([*self.failures.values(), *other.failures.values()], key=lambda failure: failure.time)
        latest_failures = {failure.model: failure for failure in failures}
        latest_successes = dict(successes)
        return Outcomes(
            answered=_sum_since(oldest, self.answered, other.answered),
            failed=_sum_since(oldest, self.failed, other.failed),
            successes=dict(sorted(latest_successes.items(), key=lambda item: -item[1])[:_MOST_MODELS]),
            failures=dict(sorted(latest_failures.items(), key=lambda item: -item[1].time)[:_MOST_MODELS]),
        )

    def _stands(self, failure: Failure, now: float) -> bool:
        if (self.last_success or 0) < failure.time:
            return True
        if failure.cause not in _FOR_ONE_MODEL or self.successes.get(failure.model, 0) >= failure.time:
            return False
        # The key works for other models, and this one may never be asked for again.
        seconds = _QUOTA_STANDS_SECONDS if failure.cause == "daily_quota" else _STANDS_SECONDS
        return now - failure.time < seconds


class OutcomeLog:
    """Notes each call's outcome in memory, and merges those into the store's records off the requests' path."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._unsent: dict[tuple[str, str], Outcomes] = {}
        self._using_store = asyncio.Lock()
        self._writer: asyncio.Task[None] | None = None

    def note(self, key: Key, call: UpstreamCall) -> None:
        """Counts a call that has ended, if it says anything of its key or provider."""
        has_failed = call.error is not None
        if has_failed and not _is_telling(call.cause, key):
            return
        outcomes = self._unsent.get((call.provider, key.digest))
        if outcomes is None:
            outcomes = self._unsent[call.provider, key.digest] = Outcomes()
            if self._writer is None:
                self._writer = asyncio.create_task(self._write_while_busy(), context=Context())
        now = time.time()
        slot = int(now // SLOT_SECONDS) * SLOT_SECONDS
        if has_failed:
            outcomes.failed[slot] = outcomes.failed.get(slot, 0) + 1
            outcomes.failures[call.model] = Failure(
                time=now, model=call.model, cause=call.cause or "", upstream_status=call.upstream_status
            )
        else:
            outcomes.answered[slot] = outcomes.answered.get(slot, 0) + 1
            outcomes.successes[call.model] = now

    async def read(self, provider: str, digests: list[str]) -> list[Outcomes]:
        """Returns the outcomes of a provider's keys. The digest "" stands for calls with no key of the pool.

        While the store is down, they are those that this process has not been able to write.
        """
        stored: list[bytes | None] = [None] * len(digests)
        async with self._using_store:
            with suppress(StoreError):
                stored = await self._records.get(_TABLE, [_name(provider, digest) for digest in digests])
            unsent = [self._unsent.get((provider, digest), Outcomes()) for digest in digests]
        return [_parsed(value).merged(own) for value, own in zip(stored, unsent, strict=True)]

    async def close(self) -> None:
        if self._writer:
            self._writer.cancel()
            await asyncio.wait([self._writer])
        with suppress(TimeoutError):
            await asyncio.wait_for(self.flush(), _CLOSING_SECONDS)

    async def flush(self) -> None:
        """Writes what has been noted. What the store does not take is kept for the next time."""
        for place in list(self._unsent):
            async with self._using_store:
                outcomes = self._unsent.pop(place, None)
                if outcomes and not await self._merge_into_store(_name(*place), outcomes):
                    self._unsent[place] = outcomes.merged(self._unsent.get(place, Outcomes()))

    async def _write_while_busy(self) -> None:
        try:
            while self._unsent:
                await asyncio.sleep(_WRITE_SECONDS)
                await self.flush()
        finally:
            self._writer = None

    async def _merge_into_store(self, name: str, outcomes: Outcomes) -> bool:
        with suppress(StoreError):
            for _ in range(_SWAP_TRIES):
                [old] = await self._records.get(_TABLE, [name])
                new = _parsed(old).merged(outcomes).model_dump_json().encode()
                if await self._records.swap(_TABLE, name, old, new):
                    return True
        return False


def slot_starts(now: float) -> list[int]:
    """Returns when each of the slots that are kept starts, up to the one that holds `now`."""
    last = int(now // SLOT_SECONDS)
    return [slot * SLOT_SECONDS for slot in range(last - SLOTS + 1, last + 1)]


def _is_telling(cause: str | None, key: Key) -> bool:
    """Whether a failure says something of the gateway's key or provider. A caller's own key is the caller's affair."""
    return cause in _OF_THE_PROVIDER or (cause in _OF_THE_KEY and key.label != "caller")


def _sum_since(oldest: int, one: dict[int, int], other: dict[int, int]) -> dict[int, int]:
    return {start: one.get(start, 0) + other.get(start, 0) for start in one | other if start >= oldest}


def _name(provider: str, digest: str) -> str:
    # Named by its digest and not its label, a key that replaces a bad one starts with a clean record.
    return f"{provider}:{digest}"


def _parsed(stored: bytes | None) -> Outcomes:
    if stored:
        with suppress(ValidationError):
            return Outcomes.model_validate_json(stored)
    return Outcomes()
