"""Brings a batch up to date with Gemini's job, for a client's poll or for the settler.

Each step is one conditional change of the record, so any number of replicas may take it at once.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field

from app.access.budgets import Budgets
from app.archives.batch_basics import needing_store
from app.archives.batches import BatchArchive, BatchRecord
from app.context import RequestContext
from app.dispatch.homes import Homes
from app.flows.batches.closing import BatchCloser
from converters.batches.jobs import ENDINGS, JobProgress
from converters.errors import ResourceGone, UpstreamError, reading_reply
from converters.jsonio import Json
from providers.resources import ResourceApi

_CREATION_GRACE_SECONDS = 600
_MOST_PAGES_SEARCHED = 10
_WAIT_FOR_CLOSING_SECONDS = 5
_NOT_CREATED = "The call that was to create the job failed, and Gemini has no such job. Create the batch again."


@dataclass
class JobTracker:
    """Keeps batch records in step with Gemini's jobs. It is the settler's `WorkKind` for batches."""

    homes: Homes
    batches: BatchArchive
    budgets: Budgets
    closer: BatchCloser
    _closing: dict[str, asyncio.Event] = field(default_factory=dict)
    """The batches whose results this process is reading, each with an event for when it has stopped."""

    async def follow(self, context: RequestContext, record: BatchRecord) -> BatchRecord:
        """Returns the record as it stands now. If the job has ended, it is settled first."""
        record, progress = await self._ask(context, record)
        batch_id = record.batch.id
        if record.batch.has_ended or not record.job.ending or not progress:
            return record
        if batch_id in self._closing:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing[batch_id].wait(), _WAIT_FOR_CLOSING_SECONDS)
            return await self.batches.find(record.resource.owner, batch_id)
        self._closing[batch_id] = asyncio.Event()
        try:
            return await self.closer.close(context, record, progress)
        finally:
            self._closing.pop(batch_id).set()

    async def look(self, context: RequestContext, record: BatchRecord) -> BatchRecord:
        """Asks Gemini how the job stands, and reads no results."""
        record, _ = await self._ask(context, record)
        return record

    async def search(
        self, context: RequestContext, record: BatchRecord, pages: int = _MOST_PAGES_SEARCHED
    ) -> str | None:
        """Finds the name of a job whose creation gave no answer, if Gemini lists one with the batch's id."""
        query = {"pageSize": "100"}

        async def read_page(api: ResourceApi, key: str | None) -> Json:
            return await api.request("GET", "batches", key, query=query)

        for _ in range(pages):
            page = await self.homes.run(context, record.resource.home, read_page)
            # An empty list is `{}`. Anything else with no jobs is a proxy's, and must not pass for one.
            if page and not page.keys() & {"operations", "nextPageToken"}:
                raise UpstreamError("The upstream's reply is not a list of batch jobs.")
            with reading_reply():
                for job in page.get("operations") or ():
                    if (job.get("metadata") or {}).get("displayName") == record.batch.id:
                        return str(job["name"])
            if not page.get("nextPageToken"):
                break
            query["pageToken"] = str(page["nextPageToken"])
        return None

    async def has_ended(self, context: RequestContext, name: str) -> bool:
        record = await self.batches.get(context.caller.scope, name)
        if record is None:
            return True
        record = await self.look(context, record)
        if not record.job.name:
            # The settler has the lease, so nobody is creating the job. Should it appear after all, it is held again.
            await self.budgets.release_hold(name)
        return bool(record.job.ending)

    async def settle(self, context: RequestContext, name: str) -> bool:
        record = await self.batches.get(context.caller.scope, name)
        return record is None or (await self.follow(context, record)).batch.has_ended

    async def unlisted(self, since: float) -> AsyncIterator[tuple[str, str]]:
        async for record in self.batches.made_since(since):
            if not record.batch.has_ended:
                yield record.batch.id, record.resource.owner

    async def _ask(self, context: RequestContext, record: BatchRecord) -> tuple[BatchRecord, JobProgress | None]:
        """Saves what Gemini says of the job. Returns the record, and Gemini's report if the job has ended."""
        if record.batch.has_ended:
            return record, None
        changed = record.copy()
        job = changed.job
        if not job.name:
            job.name = await self.search(context, record)
            if job.name:
                await self._hold_again(context, record)
        if job.name:
            progress = await self._progress(context, changed)
        elif time.time() > record.batch.created_at + self._creation_seconds(context, record):
            progress = JobProgress("failed", failure=_NOT_CREATED, code="job_not_created")
        else:
            return record, None
        job.learn(progress, changed.batch, time.time())
        job.name_result_files()
        latest = await self.batches.update(record, changed)
        if latest.batch.has_ended and not record.job.name:
            await self.closer.strike_off(latest)  # Another process closed it, perhaps before it was held again.
        is_current = latest.job.results == progress.results
        return latest, progress if progress.status in ENDINGS and is_current else None

    async def _hold_again(self, context: RequestContext, record: BatchRecord) -> None:
        """Holds the cost of a job that has turned up, in case its hold was freed while Gemini did not list it."""
        if record.tracking.estimate:
            with needing_store():
                await self.budgets.restore_hold(
                    context.caller, record.batch.id, record.tracking.estimate, record.resource.expires
                )

    def _creation_seconds(self, context: RequestContext, record: BatchRecord) -> float:
        backend, _ = self.homes.locate(context.caller, record.resource.home)
        return backend.config.timeout.total + _CREATION_GRACE_SECONDS

    async def _progress(self, context: RequestContext, record: BatchRecord) -> JobProgress:
        job = record.job

        async def ask(api: ResourceApi, key: str | None) -> JobProgress:
            operation = await api.request("GET", job.name or "", key)
            if operation.get("name") != job.name:
                raise UpstreamError("The upstream's reply is not about this batch's job.")
            with reading_reply():
                return JobProgress.read(operation)

        try:
            progress = await self.homes.run(context, record.resource.home, ask)
        except ResourceGone:
            if job.ending:
                return job.last_report()  # Its results may have outlived it.
            return JobProgress("failed", failure="Gemini no longer has this job.", code="job_lost")
        _, key = self.homes.locate(context.caller, record.resource.home)
        return progress.without(key.secret or "")
