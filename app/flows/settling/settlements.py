"""The steps by which work that outlives its request is paid for: list it, hold its cost, charge it, and strike it off.

Work is listed before anything is held for it, and struck off last. Every step can be repeated. So wherever a process
dies, the `Settler` of another finds the work and does the rest.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass, replace

from app.access.budgets import Budgets
from app.access.callers import Access
from app.archives.unsettled import LEASE_SECONDS, UnsettledIndex, UnsettledWork
from app.config.clients import Client
from app.context import Bill, Caller, Charge
from app.usage.ledger import Ledger

_LEASE_POLL_SECONDS = 0.25
_LEASE_WAIT_SECONDS = 2 * LEASE_SECONDS


@dataclass
class Settlements:
    """Keeps the list of unsettled work in step with its holds and charges. It raises StoreError."""

    unsettled: UnsettledIndex
    access: Access
    budgets: Budgets
    ledger: Ledger

    def starting(self, kind: str, name: str, caller: Caller) -> AbstractAsyncContextManager[None]:
        """Lists new work. Inside the block, place its hold, record it, and start it at Google, in that order."""
        return self.unsettled.adding(_work(kind, name, caller))

    @asynccontextmanager
    async def taking_over(self, name: str) -> AsyncIterator[bool]:
        """Leases listed work once its starter has finished or died. Gives False if that takes too long."""
        for _ in range(int(_LEASE_WAIT_SECONDS / _LEASE_POLL_SECONDS)):
            work = await self.unsettled.find(name)
            if not work:
                break
            async with self.unsettled.leasing(work) as is_ours:
                if is_ours:
                    yield True
                    return
            await asyncio.sleep(_LEASE_POLL_SECONDS)
        yield False

    async def adopt(self, kind: str, name: str, owner: str) -> None:
        """Lists work that began without being listed. A client that is gone can be named only by its scope."""
        caller = await self.access.caller_of(owner)
        if caller:
            await self.unsettled.add(_work(kind, name, caller))
        elif owner.startswith(("client:", "managed:")):
            await self.unsettled.add(UnsettledWork(kind, name, owner, owner.removeprefix("client:")))
        else:
            await self.unsettled.add(UnsettledWork(kind, name, owner))

    async def payer(self, work: UnsettledWork) -> Caller:
        """Returns the work's owner, even if it has been revoked, in the team whose budget let the work in."""
        if not work.client:
            return Caller(scope=work.owner)
        caller = await self.access.caller_of(work.owner)
        client = caller.client if caller and caller.client else Client(name=work.client)
        return Caller(work.client, work.owner, client.model_copy(update={"team": work.team}))

    async def charge(self, name: str, owner: Caller, model: str, charges: list[Charge]) -> Bill:
        """Adds the work's cost to the usage and the budgets. Under one name it counts once, whoever adds it."""
        bill = Bill(owner, model, charges)
        if charges:
            work = await self.unsettled.find(name)
            if work:
                bill = replace(bill, caller=await self.payer(work))
            await self.ledger.record_once(name, bill)
            self.budgets.warn(bill.caller, charges)
        return bill

    async def strike_off(self, name: str) -> None:
        """Frees the hold of work that has been charged or never began, and takes the work off the list."""
        await self.budgets.release_hold(name)
        await self.unsettled.remove(name)


def _work(kind: str, name: str, caller: Caller) -> UnsettledWork:
    if not caller.client:
        return UnsettledWork(kind, name, caller.scope)
    return UnsettledWork(kind, name, caller.scope, caller.name, caller.client.team)
