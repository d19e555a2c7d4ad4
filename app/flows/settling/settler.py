"""Settles ended work with no client: at start-up and then each minute, once between all processes."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from contextvars import Context
from typing import Protocol

from app.accounting import Accounting
from app.archives.unsettled import LEASE_SECONDS, UnsettledIndex, UnsettledWork
from app.context import Caller, RequestContext
from app.flows.parallel import in_parallel
from app.flows.settling.settlements import Settlements
from app.store.base import StoreError
from app.telemetry.bugs import log_bug
from app.telemetry.log import warn
from converters.errors import GatewayError, GatewayUnavailable, HomeKeyRemoved

ROUND_SECONDS = 60
# Work that one round checked must be due again in the next, although the clocks of processes differ a little.
_EARLY_SECONDS = 5
_LONGEST_WAIT_SECONDS = 3600
_SURVEY_OVERLAP_SECONDS = 600
_AT_ONCE = 4


class WorkKind(Protocol):
    """What the settler needs of one kind of work. Each call's context has the work's owner as its caller."""

    async def has_ended(self, context: RequestContext, name: str) -> bool:
        """Asks Google, cheaply, whether the work is ready for `settle`. Work that has no record is."""

    async def settle(self, context: RequestContext, name: str) -> bool:
        """Charges the work and closes its record, and tells whether that is done. It must be safe to repeat."""

    def unlisted(self, since: float) -> AsyncIterator[tuple[str, str]]:
        """Yields the name and owner of each piece of work begun after `since` that an older gateway left unsettled."""


class Settler:
    """Goes through the unsettled work in the background. With none, a round is one read of an empty table."""

    def __init__(self, unsettled: UnsettledIndex, settlements: Settlements, accounting: Accounting) -> None:
        self.kinds: dict[str, WorkKind] = {}
        """Each kind of work, by the name under which it is listed. Add them all before `start`."""
        self._unsettled = unsettled
        self._settlements = settlements
        self._accounting = accounting
        self._task: asyncio.Task[None] | None = None
        self._has_surveyed = False
        self._is_first_round = True
        self._warned_of: set[str] = set()

    def start(self, first_round_ended: asyncio.Event) -> None:
        """Starts the rounds. The event is clear until the first of them has ended."""
        if self._task is None:
            first_round_ended.clear()
            self._task = asyncio.create_task(self._run(first_round_ended), context=Context())

    async def close(self) -> None:
        """Stops at once. What was being settled is left for the next round of any process."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def run_round(self) -> float:
        """Checks the work that is due, which in the first round is all of it. Returns the seconds until the next."""
        if not self._has_surveyed:
            with _surviving_failures():
                await self._survey()
                self._has_surveyed = True
        # A newer gateway on the same store may know more kinds.
        listed = [work for work in await self._unsettled.all() if work.kind in self.kinds]
        due = [work for work in listed if self._is_first_round or work.next_check <= time.time()]
        self._is_first_round = False
        self._warned_of &= {work.name for work in listed}
        await in_parallel(self._visit, due, _AT_ONCE)
        # The holder of a lease may have died.
        return LEASE_SECONDS if any(work.is_leased for work in due) else ROUND_SECONDS

    async def _run(self, first_round_ended: asyncio.Event) -> None:
        while True:
            seconds: float = ROUND_SECONDS
            with _surviving_failures():
                seconds = await self.run_round()
            first_round_ended.set()
            await asyncio.sleep(seconds)

    async def _survey(self) -> None:
        """Lists the work of version 0.1.0, which keeps no list, and may have shared the store until a moment ago."""
        for name, kind in self.kinds.items():
            started = time.time()
            since = await self._unsettled.last_survey(name) - _SURVEY_OVERLAP_SECONDS
            async for work_name, owner in kind.unlisted(since):
                await self._settlements.adopt(name, work_name, owner)
            await self._unsettled.note_survey(name, started)

    async def _visit(self, work: UnsettledWork) -> None:
        with _surviving_failures():
            async with self._unsettled.leasing(work) as is_ours:
                if is_ours:
                    await self._check(work)

    async def _check(self, work: UnsettledWork) -> None:
        """Settles the work if it has ended, and otherwise sets when it is due again."""
        started = time.time()
        payer = await self._settlements.payer(work)
        # Work that is still running would otherwise fill the log and the history, a line each minute.
        context = self._accounting.untracked_context(f"settle_{work.kind}")
        context.caller = payer
        failures = 0
        try:
            if await self.kinds[work.kind].has_ended(context, work.name):
                failures = work.failures + 1
                if await self._settle(work, payer):
                    await self._settlements.strike_off(work.name)
                    return
        except HomeKeyRemoved:
            # It stays due, because another replica may have the key.
            self._warn_once(work, "this gateway does not have the key that made it")
            return
        except GatewayError as error:
            self._warn_once(work, f"the attempt ended in {error.status} {error.code}")
        # Settling may mean a large download, so work that keeps failing is tried less and less often.
        wait = min(ROUND_SECONDS * 2 ** max(failures - 1, 0), _LONGEST_WAIT_SECONDS)
        await self._unsettled.put_off(work.name, started + wait - _EARLY_SECONDS, failures)

    async def _settle(self, work: UnsettledWork, payer: Caller) -> bool:
        with self._accounting.track(f"settle_{work.kind}", may_name_model=False) as unit:
            unit.context.caller = payer
            return await self.kinds[work.kind].settle(unit.context, work.name)

    def _warn_once(self, work: UnsettledWork, cause: str) -> None:
        if work.name not in self._warned_of:
            self._warned_of.add(work.name)
            warn(f"{work.name} cannot be settled yet, because {cause}. Its reservation stays until it is.")


@contextmanager
def _surviving_failures() -> Iterator[None]:
    """Keeps a failure from ending the settler. The store reports its own outages, and the next round tries again."""
    try:
        yield
    except (StoreError, GatewayUnavailable):
        pass
    except Exception as bug:
        log_bug(bug, "Settling")
