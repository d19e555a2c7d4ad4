"""Brings a batch up to date with Gemini's job, and settles it once the job has ended.

Each step is one conditional change of the record, so any number of replicas may take it at once.
"""

import time
from contextlib import aclosing
from dataclasses import dataclass, field

from app.access.budgets import Budgets
from app.archives.batches import BatchArchive, BatchRecord, needing_store
from app.archives.resources import Resource
from app.context import Bill, Caller, Charge, RequestContext
from app.dispatch.homes import Homes
from app.flows.batches.results import Results, ResultsGone
from app.telemetry.metrics import Metrics
from app.usage.ledger import Ledger
from converters.batches.jobs import JobProgress
from converters.batches.results import Totals
from converters.errors import ResourceGone, reading_reply
from converters.jsonio import Json
from converters.resources import names
from providers.resources import ResourceApi

# Gemini can say that a job has succeeded before its result file can be read.
_RESULTS_GRACE_SECONDS = 3600
_CREATION_GRACE_SECONDS = 600
_MOST_PAGES_SEARCHED = 10


@dataclass
class JobTracker:
    """Keeps batch records in step with Gemini's jobs."""

    homes: Homes
    batches: BatchArchive
    results: Results
    ledger: Ledger
    budgets: Budgets
    metrics: Metrics
    _settling: set[str] = field(default_factory=set)

    async def follow(self, context: RequestContext, record: BatchRecord) -> BatchRecord:
        """Returns the record as it stands now. If the job has ended, it is settled first."""
        record = await self.look(context, record)
        batch_id = record.batch.id
        if record.batch.has_ended or not record.job.ending or batch_id in self._settling:
            return record
        self._settling.add(batch_id)
        try:
            return await self._settle(context, record)
        finally:
            self._settling.discard(batch_id)

    async def look(self, context: RequestContext, record: BatchRecord) -> BatchRecord:
        """Asks Gemini how the job stands, and reads no results."""
        if record.batch.has_ended or (record.job.ending and not record.job.lacks_results):
            return record
        changed = record.copy()
        changed.job.name = record.job.name or await self.search(context, record)
        if changed.job.name:
            changed.job.learn(await self._progress(context, changed), changed.batch, time.time())
        elif time.time() > record.batch.created_at + self._creation_seconds(context, record):
            failure = "The call that was to create the job failed, and Gemini has no such job. Create the batch again."
            changed.job.learn(
                JobProgress("failed", failure=failure, code="job_not_created"), changed.batch, time.time()
            )
        if changed.job.ending and not changed.job.output_name:
            changed.job.output_name = names.new_file_name()
            changed.job.errors_name = names.new_file_name()
        return await self.batches.update(record, changed)

    async def search(self, context: RequestContext, record: BatchRecord) -> str | None:
        """Finds the name of a job whose creation gave no answer, if Gemini lists one with the batch's id."""
        query = {"pageSize": "100"}

        async def read_page(api: ResourceApi, key: str | None) -> Json:
            return await api.request("GET", "batches", key, query=query)

        for _ in range(_MOST_PAGES_SEARCHED):
            page = await self.homes.run(context, record.resource.home, read_page)
            with reading_reply():
                for job in page.get("operations") or ():
                    if (job.get("metadata") or {}).get("displayName") == record.batch.id:
                        return str(job["name"])
            if not page.get("nextPageToken"):
                break
            query["pageToken"] = str(page["nextPageToken"])
        return None

    def _creation_seconds(self, context: RequestContext, record: BatchRecord) -> float:
        backend, _ = self.homes.locate(context.caller, record.resource.home)
        return backend.config.timeout.total + _CREATION_GRACE_SECONDS

    async def _progress(self, context: RequestContext, record: BatchRecord) -> JobProgress:
        async def ask(api: ResourceApi, key: str | None) -> JobProgress:
            job = await api.request("GET", record.job.name or "", key)
            with reading_reply():
                return JobProgress.read(job)

        try:
            progress = await self.homes.run(context, record.resource.home, ask)
        except ResourceGone:
            return JobProgress("failed", failure="Gemini no longer has this job.", code="job_lost")
        _, key = self.homes.locate(context.caller, record.resource.home)
        return progress.without(key.secret or "")

    async def _settle(self, context: RequestContext, record: BatchRecord) -> BatchRecord:
        """Charges an ended job and closes its batch. Only the results tell the cost, so they are read through."""
        totals = await self._totals(context, record)
        if totals is None:
            if time.time() < record.job.noticed + _RESULTS_GRACE_SECONDS:
                return record
            changed = record.copy()
            changed.job.lose_results()
            latest = await self.batches.update(record, changed)
            return latest if latest.batch.has_ended else await self._settle(context, latest)
        latest = await self.batches.find(record.resource.owner, record.batch.id)
        if latest != record:
            return latest
        bill = _bill(context.caller, record.batch.model, totals)
        # The cost comes first. Were the process to stop here, the next poll would do it all again, and add nothing.
        if bill.charges:
            with needing_store():
                await self.ledger.record_once(record.batch.id, bill)
        settled = record.copy()
        settled.job.settled_by = context.id
        settled.batch.completed = totals.completed
        settled.batch.failed = totals.failed
        settled.batch.usage = bill.usage.for_responses() | ({} if bill.cost is None else {"cost": bill.cost})
        if totals.completed:
            settled.batch.output_file_id = await self._publish(record, "output", totals.output_bytes)
        if totals.failed:
            settled.batch.error_file_id = await self._publish(record, "error", totals.error_bytes)
        settled.job.close(settled.batch)
        latest = await self.batches.update(record, settled)
        if latest.job.settled_by == context.id:
            self.metrics.count_bill(bill)
            self.budgets.warn(bill.caller, bill.charges)
        return latest

    async def _totals(self, context: RequestContext, record: BatchRecord) -> Totals | None:
        """Adds up the results. Returns None if there should be some, and there are none."""
        if record.job.lacks_results:
            return None
        totals = Totals()
        try:
            async with aclosing(self.results.outcomes(context, record)) as outcomes:
                async for outcome in outcomes:
                    totals.add(outcome)
        except ResultsGone:
            return None
        return None if record.job.ending == "completed" and not totals.has_results else totals

    async def _publish(self, record: BatchRecord, kind: str, size: int) -> str:
        """Makes the record of a result file, and gives its id."""
        job = record.job
        name = job.output_name if kind == "output" else job.errors_name
        batch_id = record.batch.id
        fields = {"purpose": "batch_output", "filename": f"{batch_id}_{kind}.jsonl", "bytes": size, "batch": batch_id}
        created = names.named_at(name)
        expires = min(created + job.result_seconds, record.resource.expires)
        await self.batches.resource_index.save(
            Resource("batch_file", name, record.resource.owner, record.resource.home, expires, fields, created)
        )
        return names.openai_file_id(name)


def _bill(caller: Caller, model: str, totals: Totals) -> Bill:
    """Returns a batch's bill. The lines that have no price are a charge of their own."""
    charges = []
    if totals.priced.total:
        charges.append(Charge(model, totals.priced, totals.cost))
    if totals.unpriced is not None:
        charges.append(Charge(model, totals.unpriced, None))
    return Bill(caller, model, charges)
