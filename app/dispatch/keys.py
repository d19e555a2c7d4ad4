"""A provider's keys: which to use, and which are resting."""

import hashlib
import itertools
import math
import time
from collections.abc import Container
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import orjson

from app.access.digests import secret_digest
from app.store.base import Store
from converters.errors import GatewayError, KeyUnusable, QuotaSpent, RateLimited
from converters.jsonio import Json, dumps

_EVERY_MODEL = "*"
_REJECTED_SECONDS = 300
_DAILY_PROBE_SECONDS = 600
_BUSY_SECONDS = 10
_LONGEST_REST_SECONDS = 86400
_MOST_OPENINGS = 1024
_MOST_LISTED_MODELS = 64
_RELIST_SECONDS = 10
# Gemini caches nothing under 2,048 tokens.
_SMALLEST_CACHED_BYTES = 6000


@dataclass(frozen=True, slots=True)
class Key:
    """An upstream key, with the label that stands for it in logs and metrics."""

    secret: str | None = field(repr=False)
    label: str
    digest: str = ""
    """Names a pooled key in the store. Empty for a key that is not the pool's."""


class Rest(NamedTuple):
    """A time during which a key is passed over. `busy` is a 429 that stated no delay. Stored as a JSON array."""

    cause: Literal["limit", "daily", "busy", "rejected"]
    ends: float


def fingerprint(secret: str) -> str:
    """Returns the name under which a key is known in the store. The key cannot be worked out from it."""
    return secret_digest(secret)[:24]


def next_daily_reset(now: float) -> float:
    """Returns when Google next renews daily quotas, which is at midnight Pacific time."""
    today = datetime.fromtimestamp(now, ZoneInfo("America/Los_Angeles"))
    return (today + timedelta(days=1)).replace(hour=0, minute=0, second=0, microsecond=0).timestamp()


class KeyPool:
    """Spreads calls over one provider's keys, and rests those that the upstream has refused."""

    def __init__(self, provider: str, secrets: list[str], rests: Store) -> None:
        self.keys = [
            Key(secret, f"{provider}#{number}", fingerprint(secret)) for number, secret in enumerate(secrets, 1)
        ]
        self._provider = provider
        self._rests = rests
        self._turn = itertools.count()
        self._openings: dict[int, int] = {}
        self._listed: dict[str, float] = {}

    def first_choice(self, request: Json | None) -> int:
        """Returns the place of the key to try first.

        Gemini's implicit cache is per project, so all turns of a conversation get the same key, by its first prompt.
        """
        if len(self.keys) < 2:
            return 0
        turns = request and (request.get("messages") or request.get("contents"))
        if not request or not isinstance(turns, list):
            return next(self._turn)
        roles = [turn.get("role", "user") if isinstance(turn, dict) else None for turn in turns]
        first_prompt = roles.index("user") if "user" in roles else 0
        try:
            opening = orjson.dumps(request.get("prompt_cache_key") or turns[first_prompt], option=orjson.OPT_SORT_KEYS)
        except orjson.JSONEncodeError:
            return 0  # Nested too deeply, which is refused before anything is sent.
        choice = int.from_bytes(hashlib.sha256(opening).digest()[:4])
        if "assistant" in roles or "model" in roles or request.get("prompt_cache_key"):
            return choice
        if len(dumps(request)) >= _SMALLEST_CACHED_BYTES:
            return choice
        # The same short question, asked again and again, has no cache to keep and is better spread out.
        if len(self._openings) >= _MOST_OPENINGS:
            self._openings.clear()
        self._openings[choice] = self._openings.get(choice, -1) + 1
        return choice + self._openings[choice]

    async def choose(self, model: str, first: int, tried: Container[Key] = (), only: Key | None = None) -> Key | None:
        """Returns the best key not yet tried. Raises RateLimited if every key that works must wait."""
        count = len(self.keys)
        keys = [only] if only else self.keys[first % count :] + self.keys[: first % count]
        stored = await self._rests.get(
            [f"rest:{key.digest}:{scope}" for key in keys for scope in (_EVERY_MODEL, model)]
        )
        if not any(stored):
            if not tried:
                return keys[0]
            return next((key for key in keys if key not in tried), None)
        pairs = zip(keys, stored[::2], stored[1::2], strict=True)
        rests = {key: _binding(every, own) for key, every, own in pairs}
        usable = [key for key, rest in rests.items() if rest is None]
        usable += [key for key, rest in rests.items() if rest and rest.cause == "busy"]
        waits = [rest for rest in rests.values() if rest and rest.cause != "rejected"]
        if waits and not usable:
            raise self._all_resting(model, min(waits, key=lambda rest: rest.ends), only)
        # Rejected keys are tried when there are no others, so that fixing one needs no restart.
        return next((key for key in usable or keys if key not in tried), None)

    async def rest(self, key: Key, model: str, error: GatewayError) -> None:
        """Passes a key over for a while, for one model or for all, as the upstream's error calls for."""
        now = time.time()
        if isinstance(error, KeyUnusable):
            model = _EVERY_MODEL
            rest = Rest("rejected", now + _REJECTED_SECONDS)
        elif isinstance(error, QuotaSpent):
            rest = Rest("daily", next_daily_reset(now))
        elif error.retry_after is None:
            rest = Rest("busy", now + _BUSY_SECONDS)
        else:
            rest = Rest("limit", now + min(error.retry_after, _LONGEST_REST_SECONDS))
        seconds = min(rest.ends - now, _DAILY_PROBE_SECONDS if rest.cause == "daily" else math.inf)
        await self._rests.put({f"rest:{key.digest}:{model}": orjson.dumps(tuple(rest))}, seconds)
        if model != _EVERY_MODEL and now - self._listed.get(model, 0) > _RELIST_SECONDS:
            await self._list_model(model, now)

    async def current_rests(self) -> dict[Key, dict[str | None, Rest]]:
        """Returns each key's rests by model. None stands for every model."""
        models = [_EVERY_MODEL, *await self._listed_models()]
        rests: dict[Key, dict[str | None, Rest]] = {}
        for key in self.keys:
            stored = await self._rests.get([f"rest:{key.digest}:{model}" for model in models])
            rests[key] = {
                None if model == _EVERY_MODEL else model: Rest(*orjson.loads(value))
                for model, value in zip(models, stored, strict=True)
                if value
            }
        return rests

    async def _list_model(self, model: str, now: float) -> None:
        """Notes that a key has rested for this model, because a store cannot list its entries."""
        self._listed = {name: at for name, at in self._listed.items() if now - at <= _RELIST_SECONDS} | {model: now}
        # This process's other recent models go in again, in case two writes have crossed.
        models = list(dict.fromkeys([*reversed(self._listed), *await self._listed_models()]))[:_MOST_LISTED_MODELS]
        await self._rests.put({f"rested:{self._provider}": orjson.dumps(models)}, _LONGEST_REST_SECONDS)

    async def _listed_models(self) -> list[str]:
        [stored] = await self._rests.get([f"rested:{self._provider}"])
        return list(orjson.loads(stored or b"[]"))

    def _all_resting(self, model: str, soonest: Rest, only: Key | None) -> RateLimited:
        wait = max(soonest.ends - time.time(), 0)
        kind = QuotaSpent if soonest.cause == "daily" else RateLimited
        spent = "daily quota" if soonest.cause == "daily" else "rate limit"
        keys = (
            "The key that holds the file, cache or batch" if only else f"Every key of the provider '{self._provider}'"
        )
        message = f"{keys} has reached its {spent} for {model}."
        return kind(f"{message} Try again in {math.ceil(wait)} seconds.", retry_after=wait)


def _binding(for_every_model: bytes | None, for_this_model: bytes | None) -> Rest | None:
    """Returns the rest that applies. A stated wait wins over a rejection, since it shows that the key works again."""
    rests = [Rest(*orjson.loads(value)) for value in (for_every_model, for_this_model) if value]
    return next((rest for rest in rests if rest.cause in ("limit", "daily")), rests[0] if rests else None)
