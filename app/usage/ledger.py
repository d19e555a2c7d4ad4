"""Writes usage, spending and reservations to the store in batches, and knows where each account stands."""

import asyncio
import os
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from contextvars import Context

from app.context import Bill, RequestContext
from app.store.base import StoreError
from app.store.records import Place, Records
from app.store.watching import Watcher
from app.telemetry.log import warn
from app.usage.holds import HOLDS, held_by_account, remove_expired_holds
from app.usage.reservations import Reservation, Reservations
from app.usage.tables import (
    BILLIONTHS,
    GATEWAY_ACCOUNT,
    INDEX,
    TEAM_PREFIX,
    Period,
    current_spans,
    is_outdated,
    live_reservation_tables,
)
from app.usage.tally import Batch, Tally

_WRITE_SECONDS = 1.0
_READ_SECONDS = 1.0
_PRUNE_SECONDS = 600
_CLOSING_SECONDS = 3


class Ledger:
    """Keeps the usage totals. Each amount is in exactly one place: the tally, the batch on its way, or the store.

    Usage is written once a second, off the requests' path. Only a request under a budget waits for a write, which
    stores its reservation and reads the other processes' in one step. Requests that arrive together share that write.
    """

    def __init__(self, records: Records) -> None:
        self.records = records
        self.reservations = Reservations()
        self.held: Counter[str] = Counter()
        """The holds in each account, in billionths of a dollar."""
        self.has_read_totals = False
        self._tally = Tally()
        self._batch: Batch = {}
        self._batch_number = 0
        self._writer_name = os.urandom(8).hex()
        self._stored_spending: dict[str, Counter[str]] = {}
        self._spent_before_upgrade: dict[str, int] = {}
        # A read that overlapped a write might see its batch, or might not.
        self._using_store = asyncio.Lock()
        self._watcher = Watcher(self.refresh, _READ_SECONDS)
        self._writer: asyncio.Task[None] | None = None
        self._is_urgent = asyncio.Event()
        self._next_write: asyncio.Event | None = None
        self._is_waiting = False
        self._next_pruning = 0.0

    def record(self, context: RequestContext, duration: float) -> None:
        """Counts a request that has ended."""
        self.spend(context)
        self._tally.count(context, duration)
        self._keep_writing()

    def record_other_error(self, context: RequestContext) -> None:
        """Counts a failed request that is no use of a model, such as one with a wrong key or path."""
        self._tally.count_other_error(context)
        self._keep_writing()

    def spend(self, context: RequestContext) -> None:
        """Counts a request's new charges as spent, so that this process's budgets see them at once."""
        self._tally.count_spending(context.caller, context.charges[context.charges_spent :])
        context.charges_spent = len(context.charges)

    async def record_once(self, name: str, bill: Bill) -> None:
        """Adds charges straight to the store. Under one name they count once, whichever processes add them."""
        tally = Tally()
        tally.count_bill(bill)
        await self.records.add(name, 1, _indexed(tally.take_batch()))
        await self.refresh()

    async def catch_up(self) -> None:
        """Makes sure that the store has been read lately. From the first call on, that happens every second."""
        await self._watcher.recent()

    def spent(self, account: str, period: Period) -> float:
        """Returns the period's dollars: all of this process's, and the others' as of the last read or write."""
        table = current_spans()[period].table
        amount = self._tally.spending.get((table, account), 0)
        for totals in (self._batch, self._stored_spending):
            if table in totals:
                amount += totals[table][account]
        if account == GATEWAY_ACCOUNT:
            amount += self._spent_before_upgrade.get(table, 0)
        return round(amount) / BILLIONTHS

    async def read_reserved(self) -> Counter[str]:
        """Returns the billionths of a dollar that all processes have reserved or hold, by account."""
        holds, *slots = await self.records.read([HOLDS, *live_reservation_tables()])
        reserved = held_by_account(holds)
        for slot in slots:
            reserved.update({account: max(int(amount), 0) for account, amount in slot.items()})
        return reserved

    async def reserve(self, reservation: Reservation) -> None:
        """Adds a reservation, and waits until the store has it. While the store is failing, it does not wait."""
        self.reservations.add(reservation)
        if self._is_waiting or self._watcher.is_failing:
            self._keep_writing()
            return
        self._next_write = self._next_write or asyncio.Event()
        self._write_soon()
        await self._next_write.wait()

    def release(self, reservation: Reservation) -> None:
        """Removes a reservation. The store hears of it in the same batch as of the spending that replaces it."""
        self.reservations.remove(reservation)
        self._write_soon()

    async def refresh(self) -> None:
        """Reads the stored holds and spending. It raises if the store is down, where `spent` would use old totals."""
        tables = [span.table for span in current_spans().values()]
        async with self._using_store:
            # A hold is removed after its cost is added, so in this order the money is never missed in both.
            holds, *spending = await self.records.read([HOLDS, *tables])
            self.held = held_by_account(holds)
            self.has_read_totals = True
            self._stored_spending = {
                table: Counter({account: int(amount) for account, amount in totals.items()})
                for table, totals in zip(tables, spending, strict=True)
            }
            self._spent_before_upgrade = {
                table: _missing_from_gateway_account(totals) for table, totals in self._stored_spending.items()
            }

    async def flush(self, with_rows: bool = True) -> None:
        """Sends what has been counted. A batch that fails is sent again as it was, and is still counted once."""
        async with self._using_store:
            if self._batch:
                await self._send_batch()
            while True:
                batch = self._tally.take_batch(with_rows) | self.reservations.take_changes()
                if not batch:
                    return
                self._batch = _indexed(batch)
                self._batch_number += 1
                # Under load there is always more, but a batch that leaves rows behind is followed at once.
                has_more = with_rows and bool(self._tally)
                await self._send_batch()
                if not has_more:
                    return

    async def close(self) -> None:
        await self._watcher.close()
        if self._writer:
            self._writer.cancel()
            await asyncio.wait([self._writer])
        with suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_CLOSING_SECONDS):
                await self.flush()
        if self._batch or self._tally:
            warn("The store did not take the last usage totals, and they are lost.")

    async def _send_batch(self) -> None:
        """Writes the batch, and reads back the spending and the reservations of the accounts that are in use."""
        tables = [span.table for span in current_spans().values()]
        reserved = self.reservations.places()
        spent = [(table, account) for account in {account for _, account in reserved} for table in tables]
        totals = await self.records.add(self._writer_name, self._batch_number, self._batch, [*reserved, *spent])
        self._stored_spending = {table: self._stored_spending.get(table, Counter()) for table in tables}
        for table in tables:
            self._stored_spending[table].update(self._batch.get(table, {}))
        self._batch = {}
        self.reservations.learn(dict(zip(reserved, totals, strict=False)))
        self._learn_spending(spent, totals[len(reserved) :])

    def _learn_spending(self, places: Sequence[Place], totals: Sequence[int]) -> None:
        for (table, account), total in zip(places, totals, strict=True):
            self._stored_spending[table][account] = total

    def _write_soon(self) -> None:
        self._is_urgent.set()
        self._keep_writing()

    def _keep_writing(self) -> None:
        if self._writer is None:
            self._writer = asyncio.create_task(self._write_while_busy(), context=Context())

    async def _write_while_busy(self) -> None:
        """Writes everything once a second, and in between only the money, when a reservation has changed."""
        now = asyncio.get_running_loop().time
        rows_due = now() + _WRITE_SECONDS
        try:
            while self._batch or self._tally or self.reservations or self._next_write:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(rows_due):
                        await self._is_urgent.wait()
                self._is_urgent.clear()
                with_rows = now() >= rows_due
                await self._write(with_rows)
                if with_rows:
                    rows_due = now() + _WRITE_SECONDS
        finally:
            self._writer = None
            if self._next_write:
                self._next_write.set()
                self._next_write = None

    async def _write(self, with_rows: bool = True) -> None:
        """Flushes, and wakes the requests that were waiting for that. It reports a failure, and does not raise it."""
        waiting = self._next_write
        self._next_write = None
        try:
            # A store that is failing is tried once a second, however many requests come.
            if self._is_waiting and not with_rows:
                return
            await self.flush(with_rows)
        except StoreError as error:
            if not self._is_waiting:
                warn(f"Usage totals wait in memory, because the store did not take them ({error}).")
            self._is_waiting = True
            self.reservations.others.clear()
            return
        finally:
            if waiting:
                waiting.set()
        self._is_waiting = False
        if self._tally.lost:
            warn(f"{self._tally.lost} requests are missing from the usage totals, because too many had to wait.")
            self._tally.lost = 0
        if with_rows and time.monotonic() >= self._next_pruning:
            self._next_pruning = time.monotonic() + _PRUNE_SECONDS
            with suppress(StoreError):
                await self._prune()

    async def _prune(self) -> None:
        [index] = await self.records.read([INDEX])
        for table in filter(is_outdated, index):
            await self.records.drop(table)
            await self.records.swap(INDEX, table, index[table], None)
        await remove_expired_holds(self.records)


def _indexed(batch: Batch) -> Batch:
    """Returns the batch with its tables listed in the index, by which they are found and pruned."""
    return batch | {INDEX: Counter(list(batch))}


def _missing_from_gateway_account(totals: Counter[str]) -> int:
    """Returns the spending that version 0.1.0 counted, which kept it for each client and not for the gateway."""
    by_callers = sum(amount for account, amount in totals.items() if not account.startswith(TEAM_PREFIX))
    by_callers -= totals[GATEWAY_ACCOUNT]
    return max(by_callers - totals[GATEWAY_ACCOUNT], 0)
