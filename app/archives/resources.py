"""Who owns each file, cache and batch, and which key it lives on. The resources themselves are at Google."""

import asyncio
import math
import time
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import Context
from dataclasses import dataclass, field, replace

import orjson

from app.archives.shares import RecordShares, share_amounts
from app.context import Home
from app.store.base import StoreError, WriteRefused
from app.store.indexes import IndexedRecords, IndexEntry, member, name_in
from app.store.records.transaction import Swap
from app.store.resilient import ResilientStore
from converters.errors import GatewayUnavailable, InvalidRequest
from converters.jsonio import Json, dumps

MOST_FOR_AN_OWNER = 10_000
MOST_IN_ALL = 200_000
_CLAIMS = "things"
"""Each name's expiry and owner. A claim is written with its record, and outlasts it."""
_CLAIMS_BY_EXPIRY = "index:expiring:things"
_SURVEY_SECONDS = 600
_PRUNED_AT_ONCE = 8
# Google's clock is not ours, and a cache that outlived its claim would be anybody's.
_CLAIM_OUTLASTS_SECONDS = 600
_MOST_SWAPS = 8
_READ_AT_ONCE = 500
# About what a resource's claim and its place in the index take.
_OVERHEAD_BYTES = 1500
_AFTER_ALL = "~"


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
    """Whatever its kind needs. A listing reads a page of them, so they stay small."""
    created: float = field(default_factory=lambda: time.time())


@dataclass(frozen=True)
class Selection:
    """The part of an owner's resources that a page of a list shows."""

    kinds: tuple[str, ...]
    limit: int
    newest_first: bool = True
    after: tuple[float, str] | None = None
    """The time of creation and the name at which the page before ended."""
    purpose: str | None = None
    """Only files with this purpose."""

    def admits(self, resource: Resource) -> bool:
        return resource.kind in self.kinds and self.purpose in (None, resource.fields.get("purpose"))


class ResourceIndex:
    """Keeps the records of resources: a table for each owner, and one of claims that gives each name's owner.

    An expired resource is never returned. Whatever the store cannot do is a 503, so ownership never fails open.
    """

    def __init__(self, store: ResilientStore, shares: RecordShares) -> None:
        self._store = store
        self._shares = shares
        self._indexed = IndexedRecords(store.records, _index_entry)
        self._survey: asyncio.Task[None] | None = None
        self._next_survey = 0.0
        shares.pruners.append(self._prune_claims)

    async def find(self, owner: str, names: Sequence[str]) -> list[Resource | None]:
        """Returns the owner's resource for each name, with None where it has none."""
        with self._needing_store():
            return [_live_resource(value) for value in await self._store.records.get(_table(owner), names)]

    async def owners(self, names: Sequence[str]) -> list[str | None]:
        """Returns the owner of each name, with None where nobody has a claim on it."""
        with self._needing_store():
            claims = await self._store.records.get(_CLAIMS, names)
        return [_claim_owner(claim) if claim and not _has_expired(claim) else None for claim in claims]

    async def claimed(self, prefix: str, expiring_after: float) -> dict[str, str]:
        """Returns the owner of each name with this prefix that is claimed beyond a time. It reads every claim."""
        with self._needing_store():
            [claims] = await self._store.records.read([_CLAIMS])
        named = {name: orjson.loads(claim) for name, claim in claims.items() if name.startswith(prefix)}
        return {name: owner for name, (expires, owner) in named.items() if expires > expiring_after}

    async def owned_by(self, owner: str, kinds: Container[str] | None = None) -> list[Resource]:
        """Returns an owner's resources, of all kinds or of those given, newest first. It reads every one."""
        with self._needing_store():
            [table] = await self._store.records.read([_table(owner)])
        resources = [
            resource
            for resource in map(_live_resource, table.values())
            if resource and (kinds is None or resource.kind in kinds)
        ]
        return sorted(resources, key=lambda resource: resource.created, reverse=True)

    async def page(self, owner: str, selection: Selection) -> list[Resource]:
        """Returns a selection of an owner's resources in order of creation, and reads no others."""
        with self._needing_store(), suppress(WriteRefused):
            await self._indexed.catch_up(_table(owner))
            return await self._indexed_page(owner, selection)
        # The index is behind, and the store will not let it catch up.
        after, before = _bounds(selection)
        resources = await self.owned_by(owner, selection.kinds)
        chosen = [item for item in resources if selection.admits(item) and after < _by_creation(item) < before]
        return sorted(chosen, key=_by_creation, reverse=selection.newest_first)[: selection.limit]

    async def home_keys(self, owner: str) -> list[str]:
        """Returns the fingerprints of the keys that hold an owner's resources. The one that was used last is first."""
        with self._needing_store():
            [counts] = await self._store.records.read([_homes(owner)])
            if len(counts) < 2:
                return list(counts)
            newest = {key: await self._members(_at_home(owner, key), "", _AFTER_ALL, 1, True) for key in counts}
        return sorted(newest, key=lambda key: newest[key], reverse=True)

    def require_writes(self) -> None:
        """Raises if the store refuses writes. Call it before a change at Google that would have to be recorded."""
        if self._store.state == "read_only":
            raise _unavailable()

    async def require_room(self, owner: str) -> None:
        """Raises unless a client may have one more resource. Call it before making the resource."""
        self.require_writes()
        with self._needing_store():
            self._start_survey()
            await self._indexed.catch_up(_table(owner))
            await self._prune_owner(owner)
            await self._prune_claims()
            owned, total = await self._store.records.count([_table(owner), _CLAIMS])
            if owned >= MOST_FOR_AN_OWNER:
                message = f"A client may have {MOST_FOR_AN_OWNER:,} files, caches and batches. Delete some."
                raise InvalidRequest(message, code="too_many_files")
            if total >= MOST_IN_ALL:
                message = f"The gateway is at its limit of {MOST_IN_ALL:,} files, caches and batches."
                raise GatewayUnavailable(message, retry_after=_SURVEY_SECONDS)
            await self._shares.require_room(owner, _OVERHEAD_BYTES)

    async def save(self, resource: Resource) -> None:
        """Adds or replaces a record."""
        await self._write(resource, dumps(vars(resource)), _claims(resource))

    async def replace(self, old: Resource, new: Resource) -> bool:
        """Changes a record if it still is `old`. Tells whether it now is `new`, whoever made it so."""
        return await self._write(old, dumps(vars(new)), _claims(new), expected=dumps(vars(old)))

    async def forget(self, resource: Resource, keeps_claim: bool = False) -> None:
        """Removes a resource's record and its claim. A claim that is kept bars the name to all until it expires."""
        await self._write(resource, None, {} if keeps_claim else {resource.name: None})

    async def claim_until(self, resource: Resource, expires: float) -> None:
        """Makes the claim on a resource's name last until a later time than its record, or else as long."""
        claim = _claims(replace(resource, expires=max(expires, resource.expires)))[resource.name]
        with self._needing_store():
            await self._indexed.rewrite(_CLAIMS, [resource.name], lambda _: claim)

    async def close(self) -> None:
        if self._survey:
            self._survey.cancel()
            await asyncio.wait([self._survey])

    async def _write(
        self, resource: Resource, record: bytes | None, claims: dict[str, bytes | None], expected: bytes | None = None
    ) -> bool:
        """Writes or removes a resource's record and claims together, unless the record is not the `expected` one."""
        records = self._store.records
        table = _table(resource.owner)
        with self._needing_store():
            for _ in range(_MOST_SWAPS):
                [old] = await records.get(table, [resource.name])
                if expected and old != expected:
                    return old == record
                swaps = [Swap(table, resource.name, old, record)]
                for name, old_claim in zip(claims, await records.get(_CLAIMS, list(claims)), strict=True):
                    swaps.append(Swap(_CLAIMS, name, old_claim, claims[name]))
                if await self._indexed.swap(swaps):
                    return True
            raise StoreError("the record keeps changing")

    async def _indexed_page(self, owner: str, selection: Selection) -> list[Resource]:
        """Walks the index until the page is full. Expired records that it meets are removed, to be met only once."""
        table = _table(owner)
        after, before = _bounds(selection)
        page: list[Resource] = []
        wanted = min(selection.limit, _READ_AT_ONCE)
        while len(page) < selection.limit:
            members = []
            for kind in selection.kinds:
                listing = _listing(owner, kind, selection.purpose)
                members += await self._members(listing, after, before, wanted, selection.newest_first)
            members = sorted(members, reverse=selection.newest_first)[:wanted]
            names = [name_in(text) for text in members]
            resources = [_live_resource(record) for record in await self._store.records.get(table, names)]
            page += [resource for resource in resources if resource and selection.admits(resource)]
            dead = [name for name, resource in zip(names, resources, strict=True) if not resource]
            if dead:
                await self._indexed.rewrite(table, dead, _unless_expired)
                # A replica that keeps no index may have removed one record and added another.
                if await self._indexed.catch_up(table):
                    return await self._indexed_page(owner, selection)
            if len(members) < wanted:
                break
            if selection.newest_first:
                before = members[-1]
            else:
                after = members[-1]
            wanted = min(wanted * 2, _READ_AT_ONCE)
        return page[: selection.limit]

    async def _members(self, ordered_set: str, after: str, before: str, limit: int, descending: bool) -> list[str]:
        return await self._store.records.members(ordered_set, after, before, limit, descending)

    async def _due(self, by_expiry: str) -> list[str]:
        """Returns a few names whose time is up. That is more than the one that is about to be added."""
        members = await self._members(by_expiry, "", member(time.time()), _PRUNED_AT_ONCE, False)
        return [name_in(text) for text in members]

    async def _prune_owner(self, owner: str) -> None:
        await self._indexed.rewrite(_table(owner), await self._due(_by_expiry(owner)), _unless_expired)

    async def _prune_claims(self) -> bool:
        """Removes a few expired claims with their records, whoever owns them. Tells whether there were any."""
        names = await self._due(_CLAIMS_BY_EXPIRY)
        if not names:
            return False
        for name, claim in zip(names, await self._store.records.get(_CLAIMS, names), strict=True):
            if claim:
                await self._indexed.rewrite(_table(_claim_owner(claim)), [name], _unless_expired)
        await self._indexed.rewrite(_CLAIMS, names, lambda claim: None if _has_expired(claim) else claim)
        return True

    def _start_survey(self) -> None:
        """Now and then indexes the claims that version 0.1.0 made, in the background, so that they are pruned too."""

        async def survey() -> None:
            with suppress(StoreError):
                await self._indexed.catch_up(_CLAIMS)

        if time.time() >= self._next_survey and (self._survey is None or self._survey.done()):
            self._next_survey = time.time() + _SURVEY_SECONDS
            self._survey = asyncio.create_task(survey(), context=Context())

    @contextmanager
    def _needing_store(self) -> Iterator[None]:
        """Raises a 503 if the store is down, or if it fails inside the block."""
        if self._store.hides_records:
            message = "The gateway's store could not be opened, and it holds who owns each file, cache and batch."
            raise GatewayUnavailable(f"{message} The gateway's log says why.")
        if self._store.state == "down":
            raise _unavailable()
        try:
            yield
        except StoreError:
            raise _unavailable() from None


def _table(owner: str) -> str:
    return f"things:{owner}"


def _listing(owner: str, kind: str, purpose: str | None = None) -> str:
    """Names the ordered set of an owner's resources of one kind, by time of creation."""
    return f"index:created:{kind}:{purpose or ''}:{owner}"


def _by_expiry(owner: str) -> str:
    return f"index:expiring:things:{owner}"


def _homes(owner: str) -> str:
    """Names the table that counts an owner's resources on each key."""
    return f"index:homes:{owner}"


def _at_home(owner: str, key: str) -> str:
    return f"index:home:{key}:{owner}"


def _by_creation(resource: Resource) -> str:
    return member(resource.created, resource.name)


def _bounds(selection: Selection) -> tuple[str, str]:
    """Returns the two members between which a selection lies."""
    if selection.after is None:
        return "", _AFTER_ALL
    if selection.newest_first:
        return "", member(*selection.after)
    return member(*selection.after), _AFTER_ALL


def _index_entry(table: str, name: str, value: bytes) -> IndexEntry:
    """Says where a claim or a record stands in the index."""
    if table == _CLAIMS:
        expires, _ = orjson.loads(value)
        return IndexEntry([(_CLAIMS_BY_EXPIRY, member(expires, name))])
    resource = _parse(value)
    owner = resource.owner
    kind = resource.kind
    purpose = resource.fields.get("purpose")
    if kind == "upload":
        # It stands where its file will, because a replica that keeps no index may be the one to finish it.
        kind, purpose = "file", "user_data"
    ordered_sets = [_listing(owner, kind), _at_home(owner, resource.home.key)]
    if purpose:
        ordered_sets.append(_listing(owner, kind, purpose))
    members = [(ordered_set, _by_creation(resource)) for ordered_set in ordered_sets]
    members.append((_by_expiry(owner), member(resource.expires, name)))
    amounts = [(_homes(owner), resource.home.key, 1), *share_amounts(owner, len(value) + _OVERHEAD_BYTES)]
    return IndexEntry(members, amounts)


def _claims(resource: Resource) -> dict[str, bytes | None]:
    """Returns the stored claims on a resource's name and, for a batch, on that of its result file at Gemini."""
    claim = orjson.dumps([math.ceil(resource.expires) + _CLAIM_OUTLASTS_SECONDS, resource.owner])
    results = resource.fields.get("job", {}).get("results")
    return {name: claim for name in (resource.name, results) if name}


def _claim_owner(claim: bytes) -> str:
    _, owner = orjson.loads(claim)
    return str(owner)


def _has_expired(claim: bytes) -> bool:
    expires, _ = orjson.loads(claim)
    return bool(expires <= time.time())


def _parse(record: bytes) -> Resource:
    fields = orjson.loads(record)
    return Resource(**fields | {"home": Home(**fields["home"])})


def _live_resource(record: bytes | None) -> Resource | None:
    """Parses a stored record. Returns None if there is none, or if it has expired."""
    if not record:
        return None
    resource = _parse(record)
    return resource if resource.expires > time.time() else None


def _unless_expired(record: bytes) -> bytes | None:
    return record if _live_resource(record) else None


def _unavailable() -> GatewayUnavailable:
    message = "The gateway's store is down or refuses writes, and it holds who owns each file, cache and batch."
    return GatewayUnavailable(message, retry_after=2)
