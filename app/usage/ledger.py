"""Writes usage to the store in batches, off the requests' path, and knows what each client has spent."""

import asyncio
import os
import time
from collections import Counter
from contextlib import suppress
from contextvars import Context

from app.context import Bill, RequestContext
from app.store.base import StoreError
from app.store.records import Records
from app.store.watching import Watcher
from app.telemetry.log import warn
from app.usage.tables import BILLIONTHS, INDEX, Period, current_spans, is_outdated
from app.usage.tally import Batch, Tally

_WRITE_SECONDS = 1.0
_READ_SECONDS = 1.0
_PRUNE_SECONDS = 600
_CLOSING_SECONDS = 3


class Ledger:
    """Keeps the usage totals. Each amount is in exactly one place: the tally, the batch on its way, or the store."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self._tally = Tally()
        self._batch: Batch = {}
        self._batch_number = 0
        self._writer_name = os.urandom(8).hex()
        self._stored_spending: dict[str, Counter[str]] = {}
        # A read that overlapped a write might see its batch, or might not.
        self._using_store = asyncio.Lock()
        self._watcher = Watcher(self._read_spending, _READ_SECONDS)
        self._writer: asyncio.Task[None] | None = None
        self._is_waiting = False
        self._next_pruning = 0.0

    def record(self, context: RequestContext, duration: float) -> None:
        self._tally.count(context, duration)
        if self._writer is None:
            self._writer = asyncio.create_task(self._write_while_busy(), context=Context())

    async def record_once(self, name: str, bill: Bill) -> None:
        """Adds charges straight to the store. Under one name they count once, whichever processes add them."""
        tally = Tally()
        tally.count_bill(bill)
        await self.records.add(name, 1, tally.take_batch())
        await self._read_spending()

    async def spent(self, scope: str, period: Period) -> float:
        """Returns the period's dollars: all of this process's, and the others' as of a second or two ago."""
        await self._watcher.recent()
        table = current_spans()[period].table
        amount = self._tally.spending.get((table, scope), 0)
        for totals in (self._batch, self._stored_spending):
            amount += totals[table][scope] if table in totals else 0
        return round(amount) / BILLIONTHS

    async def refresh(self) -> None:
        """Reads the stored spending now. It raises if the store is down, where `spent` would use the last total."""
        await self._read_spending()

    async def flush(self) -> None:
        """Sends what has been counted. A batch that fails is sent again as it was, and is still counted once."""
        async with self._using_store:
            # Under load there is always more, but a batch that leaves rows behind is followed at once.
            while self._batch or self._tally:
                if not self._batch:
                    self._batch = self._tally.take_batch()
                    self._batch_number += 1
                has_more = bool(self._tally)
                await self.records.add(self._writer_name, self._batch_number, self._batch)
                for span in current_spans().values():
                    self._stored_spending.setdefault(span.table, Counter()).update(self._batch.get(span.table, {}))
                self._batch = {}
                if not has_more:
                    break
            self._stored_spending = {
                span.table: self._stored_spending.get(span.table, Counter()) for span in current_spans().values()
            }

    async def close(self) -> None:
        await self._watcher.close()
        if self._writer:
            self._writer.cancel()
            await asyncio.wait([self._writer])
        with suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_CLOSING_SECONDS):
                while self._batch or self._tally:
                    await self.flush()
        if self._batch or self._tally:
            warn("The store did not take the last usage totals, and they are lost.")

    async def _write_while_busy(self) -> None:
        try:
            while self._batch or self._tally:
                await asyncio.sleep(_WRITE_SECONDS)
                await self._write()
        finally:
            self._writer = None

    async def _write(self) -> None:
        try:
            await self.flush()
        except StoreError as error:
            if not self._is_waiting:
                warn(f"Usage totals wait in memory, because the store did not take them ({error}).")
            self._is_waiting = True
            return
        self._is_waiting = False
        if self._tally.lost:
            warn(f"{self._tally.lost} requests are missing from the usage totals, because too many had to wait.")
            self._tally.lost = 0
        if time.monotonic() >= self._next_pruning:
            self._next_pruning = time.monotonic() + _PRUNE_SECONDS
            with suppress(StoreError):
                await self._prune()

    async def _prune(self) -> None:
        [index] = await self.records.read([INDEX])
        for table in filter(is_outdated, index):
            await self.records.drop(table)
            await self.records.swap(INDEX, table, index[table], None)

    async def _read_spending(self) -> None:
        tables = [span.table for span in current_spans().values()]
        async with self._using_store:
            found = await self.records.read(tables)
            self._stored_spending = {
                table: Counter({scope: int(amount) for scope, amount in totals.items()})
                for table, totals in zip(tables, found, strict=True)
            }
