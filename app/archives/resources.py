"""Who owns each file, cache and batch, and which key it lives on. The resources themselves are at Google."""

import asyncio
import time
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import Context
from dataclasses import dataclass, replace

import orjson

from app.archives.resource_layout import (
    CLAIMS,
    CLAIMS_BY_EXPIRY,
    OVERHEAD_BYTES,
    Resource,
    at_home,
    by_creation,
    by_expiry_of,
    claim_owner,
    claims_of,
    has_expired,
    homes_of,
    index_entry,
    listing_of,
    live_resource,
    table_of,
    unless_expired,
)
from app.archives.shares import RecordShares
from app.store.base import StoreError, WriteRefused
from app.store.indexes import IndexedRecords, member, name_in
from app.store.records.transaction import Swap
from app.store.resilient import ResilientStore
from converters.errors import GatewayUnavailable, InvalidRequest
from converters.jsonio import dumps

__all__ = ["Resource", "ResourceIndex", "Selection"]

MOST_FOR_AN_OWNER = 10_000
MOST_IN_ALL = 200_000
_SURVEY_SECONDS = 600
_PRUNED_AT_ONCE = 8
_MOST_SWAPS = 8
_READ_AT_ONCE = 500
_AFTER_ALL = "~"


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
        self._indexed = IndexedRecords(store.records, index_entry)
        self._survey: asyncio.Task[None] | None = None
        self._next_survey = 0.0
        shares.pruners.append(self._prune_claims)

    async def find(self, owner: str, names: Sequence[str]) -> list[Resource | None]:
        """Returns the owner's resource for each name, with None where it has none."""
        with self._needing_store():
            return [live_resource(value) for value in await self._store.records.get(table_of(owner), names)]

    async def owners(self, names: Sequence[str]) -> list[str | None]:
        """Returns the owner of each name, with None where nobody has a claim on it."""
        with self._needing_store():
            claims = await self._store.records.get(CLAIMS, names)
        return [claim_owner(claim) if claim and not has_expired(claim) else None for claim in claims]

    async def claimed(self, prefix: str, expiring_after: float) -> dict[str, str]:
        """Returns the owner of each name with this prefix that is claimed beyond a time.

        It reads every claim, because those that version 0.1.0 made are in no index. Call it only at start-up.
        """
        with self._needing_store():
            [claims] = await self._store.records.read([CLAIMS])
        named = {name: orjson.loads(claim) for name, claim in claims.items() if name.startswith(prefix)}
        return {name: owner for name, (expires, owner) in named.items() if expires > expiring_after}

    async def owned_by(self, owner: str, kinds: Container[str] | None = None) -> list[Resource]:
        """Returns an owner's resources, of all kinds or of those given, newest first. It reads every one."""
        with self._needing_store():
            [table] = await self._store.records.read([table_of(owner)])
        resources = [
            resource
            for resource in map(live_resource, table.values())
            if resource and (kinds is None or resource.kind in kinds)
        ]
        return sorted(resources, key=lambda resource: resource.created, reverse=True)

    async def page(self, owner: str, selection: Selection) -> list[Resource]:
        """Returns a selection of an owner's resources in order of creation, and reads no others."""
        with self._needing_store(), suppress(WriteRefused):
            await self._indexed.catch_up(table_of(owner))
            return await self._indexed_page(owner, selection)
        # The index is behind, and the store will not let it catch up.
        after, before = _bounds(selection)
        resources = await self.owned_by(owner, selection.kinds)
        chosen = [item for item in resources if selection.admits(item) and after < by_creation(item) < before]
        return sorted(chosen, key=by_creation, reverse=selection.newest_first)[: selection.limit]

    async def home_keys(self, owner: str) -> list[str]:
        """Returns the fingerprints of the keys that hold an owner's resources. The one that was used last is first."""
        with self._needing_store():
            [counts] = await self._store.records.read([homes_of(owner)])
            if len(counts) < 2:
                return list(counts)
            newest = {key: await self._members(at_home(owner, key), "", _AFTER_ALL, 1, True) for key in counts}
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
            await self._indexed.catch_up(table_of(owner))
            await self._prune_owner(owner)
            await self._prune_claims()
            owned, total = await self._store.records.count([table_of(owner), CLAIMS])
            if owned >= MOST_FOR_AN_OWNER:
                message = f"A client may have {MOST_FOR_AN_OWNER:,} files, caches and batches. Delete some."
                raise InvalidRequest(message, code="too_many_files")
            if total >= MOST_IN_ALL:
                message = f"The gateway is at its limit of {MOST_IN_ALL:,} files, caches and batches."
                raise GatewayUnavailable(message, retry_after=_SURVEY_SECONDS)
            await self._shares.require_room(owner, OVERHEAD_BYTES)

    async def save(self, resource: Resource) -> None:
        """Adds or replaces a record."""
        await self._write(resource, dumps(vars(resource)), claims_of(resource))

    async def replace(self, old: Resource, new: Resource) -> bool:
        """Changes a record if it still is `old`. Tells whether it now is `new`, whoever made it so."""
        return await self._write(old, dumps(vars(new)), claims_of(new), expected=dumps(vars(old)))

    async def forget(self, resource: Resource, keeps_claim: bool = False) -> None:
        """Removes a resource's record and its claim. A claim that is kept bars the name to all until it expires."""
        await self._write(resource, None, {} if keeps_claim else {resource.name: None})

    async def claim_until(self, resource: Resource, expires: float) -> None:
        """Makes the claim on a resource's name last until a later time than its record, or else as long."""
        claim = claims_of(replace(resource, expires=max(expires, resource.expires)))[resource.name]
        with self._needing_store():
            await self._indexed.rewrite(CLAIMS, [resource.name], lambda _: claim)

    async def close(self) -> None:
        if self._survey:
            self._survey.cancel()
            await asyncio.wait([self._survey])

    async def _write(
        self, resource: Resource, record: bytes | None, claims: dict[str, bytes | None], expected: bytes | None = None
    ) -> bool:
        """Writes or removes a resource's record and claims together, unless the record is not the `expected` one."""
        records = self._store.records
        table = table_of(resource.owner)
        with self._needing_store():
            for _ in range(_MOST_SWAPS):
                [old] = await records.get(table, [resource.name])
                if expected and old != expected:
                    return old == record
                swaps = [Swap(table, resource.name, old, record)]
                for name, old_claim in zip(claims, await records.get(CLAIMS, list(claims)), strict=True):
                    swaps.append(Swap(CLAIMS, name, old_claim, claims[name]))
                if await self._indexed.swap(swaps):
                    return True
            raise StoreError("the record keeps changing")

    async def _indexed_page(self, owner: str, selection: Selection) -> list[Resource]:
        """Walks the index until the page is full. Expired records that it meets are removed, to be met only once."""
        table = table_of(owner)
        after, before = _bounds(selection)
        page: list[Resource] = []
        wanted = min(selection.limit, _READ_AT_ONCE)
        while len(page) < selection.limit:
            members = []
            for kind in selection.kinds:
                listing = listing_of(owner, kind, selection.purpose)
                members += await self._members(listing, after, before, wanted, selection.newest_first)
            members = sorted(members, reverse=selection.newest_first)[:wanted]
            names = [name_in(text) for text in members]
            resources = [live_resource(record) for record in await self._store.records.get(table, names)]
            page += [resource for resource in resources if resource and selection.admits(resource)]
            dead = [name for name, resource in zip(names, resources, strict=True) if not resource]
            if dead:
                await self._indexed.rewrite(table, dead, unless_expired)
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
        await self._indexed.rewrite(table_of(owner), await self._due(by_expiry_of(owner)), unless_expired)

    async def _prune_claims(self) -> bool:
        """Removes a few expired claims with their records, whoever owns them. Tells whether there were any."""
        names = await self._due(CLAIMS_BY_EXPIRY)
        if not names:
            return False
        for name, claim in zip(names, await self._store.records.get(CLAIMS, names), strict=True):
            if claim:
                await self._indexed.rewrite(table_of(claim_owner(claim)), [name], unless_expired)
        await self._indexed.rewrite(CLAIMS, names, lambda claim: None if has_expired(claim) else claim)
        return True

    def _start_survey(self) -> None:
        """Now and then indexes the claims that version 0.1.0 made, in the background, so that they are pruned too."""

        async def survey() -> None:
            with suppress(StoreError):
                await self._indexed.catch_up(CLAIMS)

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


def _bounds(selection: Selection) -> tuple[str, str]:
    """Returns the two members between which a selection lies."""
    if selection.after is None:
        return "", _AFTER_ALL
    if selection.newest_first:
        return "", member(*selection.after)
    return member(*selection.after), _AFTER_ALL


def _unavailable() -> GatewayUnavailable:
    message = "The gateway's store is down or refuses writes, and it holds who owns each file, cache and batch."
    return GatewayUnavailable(message, retry_after=2)
