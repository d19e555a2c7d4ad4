"""The list of work at Google that has yet to be charged, such as batches, and the leases on it.

A lease lets one process at a time act on a piece of work. It lapses soon after that process dies.
"""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace

import orjson

from app.store.base import StoreError
from app.store.records import Records

LEASE_SECONDS = 10
_RENEWAL_SECONDS = 3
_RELEASE_SECONDS = 2
_TABLE = "unsettled"
_SURVEYS = "unsettled:surveys"


@dataclass(frozen=True)
class UnsettledWork:
    """One piece of work, and who pays for it. These names are part of the store's format."""

    kind: str
    name: str
    """Unique among all kinds. The work's hold and its charge have this name too."""
    owner: str
    """A caller's scope."""
    client: str | None = None
    team: str | None = None
    """As the client's name and team were when the work began, since it may be revoked before the work ends."""
    next_check: float = 0
    failures: int = 0
    """How often in a row it had ended and could not be settled."""
    lease: str = ""
    leased_until: float = 0

    @property
    def is_leased(self) -> bool:
        return self.leased_until > time.time()


class UnsettledIndex:
    """Keeps one record for each piece of unsettled work, in a table that all owners share. It raises StoreError."""

    def __init__(self, records: Records) -> None:
        self._records = records

    async def all(self) -> list[UnsettledWork]:
        [table] = await self._records.read([_TABLE])
        return [_parsed(stored) for stored in table.values()]

    async def find(self, name: str) -> UnsettledWork | None:
        [stored] = await self._records.get(_TABLE, [name])
        return _parsed(stored) if stored else None

    async def add(self, work: UnsettledWork) -> None:
        """Lists the work, unless it is listed already."""
        await self._records.swap(_TABLE, work.name, None, orjson.dumps(work))

    async def remove(self, name: str) -> None:
        await self._change(name, lambda _: None)

    async def put_off(self, name: str, next_check: float, failures: int) -> None:
        """Sets when the work is next due to be checked."""
        await self._change(name, lambda work: replace(work, next_check=next_check, failures=failures))

    @asynccontextmanager
    async def adding(self, work: UnsettledWork) -> AsyncIterator[None]:
        """Lists new work, and leases it for the block. Nobody takes it for abandoned while it is being started."""
        leased = _with_new_lease(work)
        await self.add(leased)
        async with self._keeping(leased):
            yield

    @asynccontextmanager
    async def leasing(self, work: UnsettledWork) -> AsyncIterator[bool]:
        """Leases work for the block. Gives False if it is leased already, or has changed since it was read."""
        leased = _with_new_lease(work)
        if work.is_leased or await self._change(work.name, lambda now: leased if now == work else now) != leased:
            yield False
            return
        async with self._keeping(leased):
            yield True

    async def last_survey(self, kind: str) -> float:
        """Returns when the store was last searched for work of this kind that is not listed, or 0."""
        [stored] = await self._records.get(_SURVEYS, [kind])
        return float(stored or 0)

    async def note_survey(self, kind: str, moment: float) -> None:
        [stored] = await self._records.get(_SURVEYS, [kind])
        await self._records.swap(_SURVEYS, kind, stored, orjson.dumps(moment))

    @asynccontextmanager
    async def _keeping(self, leased: UnsettledWork) -> AsyncIterator[None]:
        renewals = asyncio.create_task(self._keep_renewing(leased))
        try:
            yield
        finally:
            renewals.cancel()
            with suppress(StoreError, TimeoutError):
                async with asyncio.timeout(_RELEASE_SECONDS):
                    await self._end_lease_at(leased, 0)

    async def _keep_renewing(self, leased: UnsettledWork) -> None:
        while True:
            await asyncio.sleep(_RENEWAL_SECONDS)
            with suppress(StoreError):
                await self._end_lease_at(leased, time.time() + LEASE_SECONDS)

    async def _end_lease_at(self, leased: UnsettledWork, moment: float) -> None:
        """Moves the end of a lease, unless it has lapsed and another process has taken the work."""
        await self._change(
            leased.name, lambda work: replace(work, leased_until=moment) if work.lease == leased.lease else work
        )

    async def _change(self, name: str, change: Callable[[UnsettledWork], UnsettledWork | None]) -> UnsettledWork | None:
        """Passes a record through `change`, if it exists, and returns the result. None removes it."""
        # Each failed swap is another process's success.
        while True:
            [stored] = await self._records.get(_TABLE, [name])
            if not stored:
                return None
            work = _parsed(stored)
            changed = change(work)
            if changed == work:
                return work
            if await self._records.swap(_TABLE, name, stored, orjson.dumps(changed) if changed else None):
                return changed


def _with_new_lease(work: UnsettledWork) -> UnsettledWork:
    return replace(work, lease=os.urandom(8).hex(), leased_until=time.time() + LEASE_SECONDS)


def _parsed(stored: bytes) -> UnsettledWork:
    return UnsettledWork(**orjson.loads(stored))
