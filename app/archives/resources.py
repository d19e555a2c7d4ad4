"""Who owns each file, cache and batch, and which key it lives on. The resources themselves are at Google."""

import math
import time
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import orjson

from app.context import Home
from app.store.base import StoreError
from app.store.resilient import ResilientStore
from converters.errors import GatewayUnavailable, InvalidRequest
from converters.jsonio import Json, dumps

MOST_FOR_AN_OWNER = 10_000
MOST_IN_ALL = 200_000
_CLAIMS = "things"
"""Each name's expiry and owner. A claim is written before its record and removed after it."""
_SURVEY_SECONDS = 600
_PRUNED_AT_ONCE = 8
# Google's clock is not ours, and a cache that outlived its claim would be anybody's.
_CLAIM_OUTLASTS_SECONDS = 600
_MOST_SWAPS = 8


@dataclass(frozen=True)
class Resource:
    """The gateway's record of a file, cache, batch or open upload: its owner, and the key that it lives on."""

    kind: str
    name: str
    """Unique among all kinds, as `files/abc` is."""
    owner: str
    """A caller's scope."""
    home: Home
    expires: float
    fields: Json = field(default_factory=dict)
    """Whatever its kind needs. A listing reads them all, so they stay small."""
    created: float = field(default_factory=lambda: time.time())


class ResourceIndex:
    """Keeps the records of resources: a table for each owner, and one of claims that gives each name's owner.

    An expired resource is never returned. Whatever the store cannot do is a 503, so ownership never fails open.
    """

    def __init__(self, store: ResilientStore) -> None:
        self._store = store
        self._total = 0
        self._expired_names: list[str] = []
        self._next_survey = 0.0

    async def find(self, owner: str, names: Sequence[str]) -> list[Resource | None]:
        """Returns the owner's resource for each name, with None where it has none."""
        with self._needing_store():
            return [_live_resource(value) for value in await self._store.records.get(_table(owner), names)]

    async def owners(self, names: Sequence[str]) -> list[str | None]:
        """Returns the owner of each name, with None where nobody has a claim on it."""
        with self._needing_store():
            claims = await self._store.records.get(_CLAIMS, names)
        return [_claim_owner(claim) if claim and not _has_expired(claim) else None for claim in claims]

    async def owned_by(self, owner: str, kinds: Container[str] | None = None) -> list[Resource]:
        """Returns an owner's resources, of all kinds or of those given, newest first."""
        with self._needing_store():
            [table] = await self._store.records.read([_table(owner)])
        resources = [
            resource
            for resource in map(_live_resource, table.values())
            if resource and (kinds is None or resource.kind in kinds)
        ]
        return sorted(resources, key=lambda resource: resource.created, reverse=True)

    def require_writes(self) -> None:
        """Raises if the store refuses writes. Call it before a change at Google that would have to be recorded."""
        if self._store.state == "read_only":
            raise _unavailable()

    async def require_room(self, owned: int) -> None:
        """Raises unless a client that has `owned` resources may have one more. Call it before making the resource."""
        self.require_writes()
        if owned >= MOST_FOR_AN_OWNER:
            message = f"A client may have {MOST_FOR_AN_OWNER:,} files, caches and batches. Delete some."
            raise InvalidRequest(message, code="too_many_files")
        with suppress(StoreError):
            await self._prune()
        if self._total >= MOST_IN_ALL:
            message = f"The gateway is at its limit of {MOST_IN_ALL:,} files, caches and batches."
            raise GatewayUnavailable(message, retry_after=_SURVEY_SECONDS)

    async def save(self, resource: Resource) -> None:
        """Adds or replaces a record."""
        with self._needing_store():
            if await self._set(_CLAIMS, resource.name, _claim(resource)) is None:
                self._total += 1  # The name had no claim before.
            await self._set(_table(resource.owner), resource.name, dumps(vars(resource)))

    async def replace(self, old: Resource, new: Resource) -> bool:
        """Changes a record if it still is `old`. Tells whether it now is `new`, whoever made it so."""
        with self._needing_store():
            records = self._store.records
            is_changed = await records.swap(_table(old.owner), old.name, dumps(vars(old)), dumps(vars(new)))
            if is_changed and new.expires != old.expires:
                await self._set(_CLAIMS, new.name, _claim(new))
            return is_changed

    async def forget(self, resource: Resource, keeps_claim: bool = False) -> None:
        """Removes a resource's record and its claim. A claim that is kept bars the name to all until it expires."""
        with self._needing_store():
            await self._set(_table(resource.owner), resource.name, None)
            if not keeps_claim and await self._set(_CLAIMS, resource.name, None):
                self._total -= 1

    async def _prune(self) -> None:
        """Removes a few expired records, whoever owns them. That is more than the one that is about to be added."""
        records = self._store.records
        if time.time() >= self._next_survey:
            self._next_survey = time.time() + _SURVEY_SECONDS
            [claims] = await records.read([_CLAIMS])
            self._expired_names = [name for name, claim in claims.items() if _has_expired(claim)]
            self._total = len(claims) - len(self._expired_names)
        names = self._expired_names[-_PRUNED_AT_ONCE:]
        del self._expired_names[-_PRUNED_AT_ONCE:]
        for name, claim in zip(names, await records.get(_CLAIMS, names), strict=True):
            if claim and _has_expired(claim):
                table = _table(_claim_owner(claim))
                [record] = await records.get(table, [name])
                if not _live_resource(record) and await records.swap(table, name, record, None):
                    await records.swap(_CLAIMS, name, claim, None)

    async def _set(self, table: str, name: str, new: bytes | None) -> bytes | None:
        """Writes a record, or removes it if `new` is None, and returns what was there."""
        for _ in range(_MOST_SWAPS):
            [old] = await self._store.records.get(table, [name])
            if old == new or await self._store.records.swap(table, name, old, new):
                return old
        raise StoreError("the record keeps changing")

    @contextmanager
    def _needing_store(self) -> Iterator[None]:
        """Raises a 503 if the store is down, or if it fails inside the block."""
        if self._store.state == "down":
            raise _unavailable()
        try:
            yield
        except StoreError:
            raise _unavailable() from None


def _table(owner: str) -> str:
    return f"things:{owner}"


def _claim(resource: Resource) -> bytes:
    """Returns the stored form of a resource's claim: its expiry and its owner."""
    return orjson.dumps([math.ceil(resource.expires) + _CLAIM_OUTLASTS_SECONDS, resource.owner])


def _claim_owner(claim: bytes) -> str:
    _, owner = orjson.loads(claim)
    return str(owner)


def _has_expired(claim: bytes) -> bool:
    expires, _ = orjson.loads(claim)
    return bool(expires <= time.time())


def _live_resource(record: bytes | None) -> Resource | None:
    """Parses a stored record. Returns None if there is none, or if it has expired."""
    if not record:
        return None
    fields = orjson.loads(record)
    if not fields or fields["expires"] <= time.time():
        return None
    return Resource(**fields | {"home": Home(**fields["home"])})


def _unavailable() -> GatewayUnavailable:
    message = "The gateway's store is down or refuses writes, and it holds who owns each file, cache and batch."
    return GatewayUnavailable(message, retry_after=2)
