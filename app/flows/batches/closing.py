"""Closes the batch of a job that has ended: reads its results through, charges them, and publishes its files."""

import time
from contextlib import aclosing, suppress
from dataclasses import dataclass

from app.archives.batch_basics import needing_store
from app.archives.batches import BatchArchive, BatchRecord
from app.archives.resources import Resource, ResourceIndex
from app.context import Charge, RequestContext
from app.dispatch.homes import Homes
from app.flows.batches.pricing import BatchPricing
from app.flows.batches.results import Results, ResultsGone
from app.flows.settling.settlements import Settlements
from app.store.base import StoreError
from app.telemetry.log import warn
from app.telemetry.metrics import Metrics
from converters.batches.jobs import JobProgress
from converters.batches.matching import ResultCounts
from converters.batches.notes import LineNotes
from converters.batches.results import Totals
from converters.billing.estimates import CostEstimator
from converters.resources import names

# Gemini can say that a job has succeeded before its result file can be read.
_RESULTS_GRACE_SECONDS = 3600
# A file with no result at all may be a proxy's own reply, and the operator needs time to put that right.
_EMPTY_FILE_GRACE_SECONDS = 7 * 24 * 3600


class _ResultsShort(Exception):
    """A download holds fewer results than Gemini's counts promise."""

    def __init__(self, counts: ResultCounts) -> None:
        self.counts = counts


@dataclass
class BatchCloser:
    """Gives batches their final state. Any number of processes may close one at once, and it is charged once."""

    homes: Homes
    resource_index: ResourceIndex
    batches: BatchArchive
    results: Results
    settlements: Settlements
    estimator: CostEstimator
    metrics: Metrics

    async def close(self, context: RequestContext, record: BatchRecord, progress: JobProgress) -> BatchRecord:
        """Closes a batch if its results agree with Gemini's report of the job, and returns it as it then stands."""
        is_overdue = time.time() >= record.job.noticed + _RESULTS_GRACE_SECONDS
        final = record.copy()
        if record.job.results or not progress.promises_results:
            try:
                totals = await self._read(context, final, progress, is_overdue)
            except _ResultsShort as short:
                return await self._note_short(record, short.counts)
            except ResultsGone:
                pass
            else:
                if totals.has_results or not progress.promises_results:
                    return await self._finish(context, record, final, totals)
        if not is_overdue:
            return record
        final.job.lose_results()
        return await self._finish_without_results(context, record, final, "Gemini has no results for it")

    async def abandon(self, context: RequestContext, record: BatchRecord) -> BatchRecord:
        """Closes as cancelled a batch whose key has left the config. Its job is out of reach, and may run on."""
        final = record.copy()
        final.job.abandon(time.time())
        final.job.name_result_files()
        return await self._finish_without_results(context, record, final, "its key has left the config")

    async def strike_off(self, record: BatchRecord) -> None:
        """Frees the hold of a batch that is closed or has no job. If the store fails, the settler does it later."""
        with suppress(StoreError):
            await self.settlements.strike_off(record.batch.id)

    async def _read(
        self, context: RequestContext, final: BatchRecord, progress: JobProgress, is_overdue: bool
    ) -> Totals:
        """Adds up the results, and notes in `final` how many there are. Raises if some are missing."""
        found_before = final.tracking.results_found

        def check(counts: ResultCounts, notes: LineNotes) -> None:
            # A file that ends cleanly at the same place twice, and long after the job, was not cut on its way.
            is_all_there_is = is_overdue and not counts.is_torn and counts.found == found_before
            if not counts.found and time.time() < final.job.noticed + _EMPTY_FILE_GRACE_SECONDS:
                is_all_there_is = False
            if not (is_all_there_is or progress.agrees_with(counts, final.tracking.requests or notes.count_calls())):
                raise _ResultsShort(counts)
            final.tracking.results_found = counts.found

        totals = Totals()
        async with aclosing(self.results.outcomes(context, final, check)) as outcomes:
            async for outcome in outcomes:
                totals.add(outcome)
        return totals

    async def _note_short(self, record: BatchRecord, counts: ResultCounts) -> BatchRecord:
        changed = record.copy()
        changed.tracking.results_found = None if counts.is_torn else counts.found
        return await self.batches.update(record, changed)

    async def _finish_without_results(
        self, context: RequestContext, record: BatchRecord, final: BatchRecord, cause: str
    ) -> BatchRecord:
        totals = await self._read(context, final, JobProgress("failed"), is_overdue=True)
        latest = await self._finish(context, record, final, totals)
        if latest.job.settled_by == context.id:
            warn(f"{record.batch.id} was closed with no cost, because {cause}. Google may bill it even so.")
        return latest

    async def _finish(
        self, context: RequestContext, record: BatchRecord, final: BatchRecord, totals: Totals
    ) -> BatchRecord:
        """Charges the totals and saves `final`, unless the job's record has changed since `record` was read."""
        latest = await self.batches.find(record.resource.owner, record.batch.id)
        if latest.job != record.job:
            return latest
        batch = final.batch
        # The cost comes first. Were the process to stop here, the next would do it all again, and add nothing.
        with needing_store():
            bill = await self.settlements.charge(batch.id, context.caller, batch.model, _charges(batch.model, totals))
        final.job.settled_by = context.id
        batch.completed = totals.completed
        batch.failed = totals.failed
        batch.usage = bill.usage.for_responses() | ({} if bill.cost is None else {"cost": bill.cost})
        if totals.completed:
            batch.output_file_id = await self._publish(final, "output", totals.output_bytes)
        if totals.failed:
            batch.error_file_id = await self._publish(final, "error", totals.error_bytes)
        final.job.close(batch)
        # A poll may have touched the record meanwhile, which is no reason to read the results again.
        while latest.job == record.job:
            final.tracking.was_retrieved = latest.tracking.was_retrieved
            latest = await self.batches.update(latest, final)
        if latest.batch.has_ended:
            await self.strike_off(latest)
        if latest.job.settled_by == context.id:
            self.metrics.count_bill(bill)
            self._learn_cost(context, latest, totals)
        return latest

    def _learn_cost(self, context: RequestContext, record: BatchRecord, totals: Totals) -> None:
        cost = totals.cost + totals.assumed_cost
        if cost and record.tracking.results_found:
            backend, _ = self.homes.locate(context.caller, record.resource.home)
            BatchPricing(record, backend.traits.tariff).teach(self.estimator, cost / record.tracking.results_found)

    async def _publish(self, record: BatchRecord, kind: str, size: int) -> str:
        """Makes the record of a result file, and gives its id."""
        job = record.job
        name = job.output_name if kind == "output" else job.errors_name
        batch_id = record.batch.id
        fields = {"purpose": "batch_output", "filename": f"{batch_id}_{kind}.jsonl", "bytes": size, "batch": batch_id}
        created = names.named_at(name)
        expires = min(created + job.result_seconds, record.resource.expires)
        await self.resource_index.save(
            Resource("batch_file", name, record.resource.owner, record.resource.home, expires, fields, created)
        )
        return names.openai_file_id(name)


def _charges(model: str, totals: Totals) -> list[Charge]:
    """Returns a batch's charges. The lines that have no price are one of their own."""
    charges = []
    if totals.priced.total:
        charges.append(Charge(model, totals.priced, totals.cost))
    if totals.unpriced is not None:
        charges.append(Charge(model, totals.unpriced, None, totals.assumed_cost))
    return charges
