"""Creates, cancels and lists batches."""

import os
import time
from contextlib import suppress
from dataclasses import dataclass

from app.access.budgets import Budgets
from app.archives.batches import BatchArchive, BatchRecord
from app.archives.line_notes import LineNotesStore
from app.archives.resources import Resource, ResourceIndex
from app.context import RequestContext
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.homes import Homes
from app.flows.batches.tracking import JobTracker
from app.flows.parallel import in_parallel
from app.flows.resources.files import FileFlow
from converters.batches.creation import check_creation, creation_body, creation_path, result_seconds
from converters.batches.jobs import KEPT_SECONDS, Batch, Job, Source
from converters.errors import Conflict, GatewayError, InvalidRequest, ResourceGone, reading_reply
from converters.jsonio import Json
from converters.resources import names
from providers.resources import ResourceApi

_CATCHING_UP_SECONDS = 5
_FOLLOWED_AT_ONCE = 4
# OpenAI's SDKs wait ten minutes for a reply before they send a request again.
_RESENDING_SECONDS = 900
# Gemini's 429 here is about queued tokens, and must not rest the key for polls and downloads.
_CREATION = "batches"


@dataclass
class BatchFlow:
    """Serves the routes under /v1/batches."""

    dispatcher: Dispatcher
    budgets: Budgets
    homes: Homes
    resource_index: ResourceIndex
    files: FileFlow
    batches: BatchArchive
    notes_store: LineNotesStore
    tracker: JobTracker

    async def create(self, context: RequestContext, request: Json, is_resent: bool) -> Batch:
        """Creates a batch. `is_resent` marks a request that an SDK sends again by itself, having had no reply."""
        await self.dispatcher.admit(context, spends=False)
        file = await self.files.find(context, request["input_file_id"])
        if "source" not in file.fields:
            raise InvalidRequest("The input file must be uploaded with the purpose 'batch'.", param="input_file_id")
        record = self._new_record(context, request, file)
        earlier = await self.batches.owned_by(file.owner)
        if is_resent and (made := _made_already(record, earlier)):
            context.adjustments.note("input_file_id", "batch_already_created")
            return made.batch
        # A client that never polls would otherwise never be charged.
        if context.caller.client and context.caller.client.budget:
            await self.caught_up(context, earlier[::-1])
        await self.budgets.require_unspent(context)
        await self.resource_index.require_room(file.owner)
        await self.notes_store.keep_until(file.name, record.resource.expires)
        # The record comes first, so that no job can exist without one.
        record = await self.batches.add(record)
        started = record.copy()
        started.job.name = await self._start(context, record)
        # If the store fails now, the next poll finds the job by the batch's id.
        with suppress(GatewayError):
            await self.batches.update(record, started)
        return started.batch

    async def retrieve(self, context: RequestContext, batch_id: str) -> Batch:
        record = await self.batches.find(context.caller.scope, batch_id)
        return (await self.tracker.follow(context, record)).batch

    async def cancel(self, context: RequestContext, batch_id: str) -> Batch:
        record = await self.tracker.look(context, await self.batches.find(context.caller.scope, batch_id))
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

    async def caught_up(self, context: RequestContext, records: list[BatchRecord]) -> list[Batch]:
        """Brings batches up to date for a few seconds. Those not reached, and those that fail, stay as last seen."""
        deadline = time.monotonic() + _CATCHING_UP_SECONDS

        async def follow(record: BatchRecord) -> Batch:
            if time.monotonic() < deadline:
                with suppress(GatewayError):
                    record = await self.tracker.follow(context, record)
            return record.batch

        return await in_parallel(follow, records, _FOLLOWED_AT_ONCE)

    def _new_record(self, context: RequestContext, request: Json, file: Resource) -> BatchRecord:
        source = Source(**file.fields["source"])
        check_creation(request, source.endpoint, context.adjustments)
        if self.dispatcher.strict:
            context.adjustments.refuse_dropped()
        target = self.dispatcher.first_choice(context, source.requested_model, "batches")
        if target.model != source.model:
            message = (
                f"The file was translated for {source.model}, but its model now is {target.model}. Upload it again."
            )
            raise InvalidRequest(message, param="input_file_id")
        context.served_model = source.model
        now = time.time()
        batch = Batch(
            id=f"batch_{os.urandom(16).hex()}",
            endpoint=source.endpoint,
            input_file_id=names.openai_file_id(file.name),
            model=source.model,
            created_at=int(now),
            total=source.lines,
            failed=source.refused,
            metadata=request.get("metadata"),
        )
        job = Job(
            file.name, source.refused, result_seconds(request), target.price.for_record() if target.price else None
        )
        return BatchRecord(
            Resource("batch", batch.id, file.owner, file.home, now + KEPT_SECONDS, created=now), batch, job
        )

    async def _start(self, context: RequestContext, record: BatchRecord) -> str:
        """Makes Gemini's job, with one call whatever happens, and gives its name."""
        batch = record.batch
        path = creation_path(batch.model, batch.endpoint)

        async def start(api: ResourceApi, key: str | None) -> str:
            job = await api.request("POST", path, key, creation_body(batch.id, record.job.file))
            with reading_reply():
                return str(job["name"])

        try:
            return await self.homes.run(context, record.resource.home, start, repeatable=False, service=_CREATION)
        except GatewayError as error:
            if error.status < 500:
                with suppress(GatewayError):
                    await self.resource_index.forget(record.resource)
                raise
            with suppress(GatewayError):
                if name := await self.tracker.search(context, record):
                    return name
            error.message += f" Gemini may have made the job even so. Retrieve {batch.id} before you create another."
            raise


def _made_already(new: BatchRecord, earlier: list[BatchRecord]) -> BatchRecord | None:
    """Finds the same batch, made just now. One that has moved on has been polled, so its client did get a reply."""
    for record in earlier:
        is_same = record.job.file == new.job.file and record.batch.metadata == new.batch.metadata
        is_recent = record.batch.created_at > new.batch.created_at - _RESENDING_SECONDS
        if is_same and is_recent and record.batch.status == "validating":
            return record
    return None
