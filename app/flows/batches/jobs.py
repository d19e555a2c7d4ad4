"""Creates, retrieves, cancels and lists batches."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from app.archives.batch_basics import BATCH_KIND
from app.archives.batches import BatchArchive, BatchRecord
from app.archives.resources import ResourceIndex
from app.context import RequestContext
from app.dispatch.homes import Homes
from app.flows.batches.closing import BatchCloser
from app.flows.batches.creating import BatchCreator
from app.flows.batches.tracking import JobTracker
from app.flows.parallel import in_parallel
from app.flows.resources.files import FileFlow
from app.flows.resources.lists import openai_page
from converters.batches.jobs import Batch
from converters.errors import Conflict, GatewayError, HomeKeyRemoved, InvalidRequest, ResourceGone
from converters.jsonio import Json
from converters.resources.paging import read_page_query

_CATCHING_UP_SECONDS = 5
_FOLLOWED_AT_ONCE = 4


@dataclass
class BatchFlow:
    """Serves the routes under /v1/batches."""

    homes: Homes
    resource_index: ResourceIndex
    files: FileFlow
    batches: BatchArchive
    creator: BatchCreator
    tracker: JobTracker
    closer: BatchCloser

    async def create(self, context: RequestContext, request: Json, is_resent: bool) -> Batch:
        """Creates a batch. `is_resent` marks a request that an SDK sends again by itself, having had no reply."""
        file = await self.files.find(context, request["input_file_id"])
        if "source" not in file.fields:
            raise InvalidRequest("The input file must be uploaded with the purpose 'batch'.", param="input_file_id")
        return await self.creator.create(context, request, file, is_resent)

    async def retrieve(self, context: RequestContext, batch_id: str) -> Batch:
        return (await self.tracker.follow(context, await self._retrieved(context, batch_id))).batch

    async def cancel(self, context: RequestContext, batch_id: str) -> Batch:
        """Asks Gemini to stop a job. A batch whose key has left the config is closed here alone."""
        record = await self._retrieved(context, batch_id)
        try:
            record = await self.tracker.look(context, record)
        except HomeKeyRemoved:
            context.adjustments.note(BATCH_KIND, "left_at_google")
            return (await self.closer.abandon(context, record)).batch
        if record.batch.status in ("cancelling", "cancelled"):
            return record.batch
        if record.job.ending:
            raise Conflict("The batch has already ended, so it cannot be cancelled.")
        if not record.job.name:
            raise Conflict("Gemini has not confirmed this batch, so there is no job to cancel yet.")
        path = f"{record.job.name}:cancel"
        with suppress(ResourceGone):
            await self.homes.run(context, record.resource.home, lambda api, key: api.request("POST", path, key, {}))
        # A poll may change the record meanwhile, and the cancellation must not be lost to it.
        while not record.job.ending and record.batch.status != "cancelling":
            cancelling = record.copy()
            cancelling.batch.reach("cancelling", time.time())
            record = await self.batches.update(record, cancelling)
        return record.batch

    async def page(self, context: RequestContext, query: Mapping[str, str]) -> tuple[list[Batch], bool]:
        """Returns a page of the caller's batches, and whether more follow.

        They are brought up to date for a few seconds. Those not reached, and those that fail, stay as last seen.
        """
        page = await openai_page(self.resource_index, context.caller.scope, (BATCH_KIND,), read_page_query(query))
        deadline = time.monotonic() + _CATCHING_UP_SECONDS

        async def follow(record: BatchRecord) -> Batch:
            if time.monotonic() < deadline:
                with suppress(GatewayError):
                    record = await self.tracker.follow(context, record)
            return record.batch

        records = [BatchRecord.read(resource) for resource in page.resources]
        return await in_parallel(follow, records, _FOLLOWED_AT_ONCE), page.has_more

    async def _retrieved(self, context: RequestContext, batch_id: str) -> BatchRecord:
        """Finds a batch, and notes that its client has its id. No resent creation can then be about this batch."""
        record = await self.batches.find(context.caller.scope, batch_id)
        changed = record.copy()
        changed.tracking.was_retrieved = True
        # A store that refuses writes must not keep a client from reading.
        with suppress(GatewayError):
            record = await self.batches.update(record, changed)
        return record
