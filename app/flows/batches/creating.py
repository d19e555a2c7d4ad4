"""Creates a batch: holds its cost, records it, and starts Gemini's job, in that order."""

import os
import time
from contextlib import suppress
from dataclasses import dataclass

from app.access.budgets import Budgets
from app.archives.batch_basics import BATCH_KIND, ID_PREFIX, needing_store
from app.archives.batches import BatchArchive, BatchRecord, Tracking
from app.archives.line_notes import LineNotesStore
from app.archives.resources import Resource, ResourceIndex
from app.context import RequestContext
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.homes import Homes
from app.flows.batches.pricing import BatchPricing
from app.flows.batches.tracking import JobTracker
from app.flows.resources.commitments import Commitments
from app.flows.settling.settlements import Settlements
from app.store.base import StoreError
from converters.batches.creation import check_creation, creation_body, creation_path, result_seconds
from converters.batches.jobs import KEPT_SECONDS, Batch, Job, Source
from converters.batches.notes import LineNotes
from converters.billing.estimates import CostEstimator
from converters.errors import GatewayError, GatewayUnavailable, InvalidRequest, reading_reply
from converters.jsonio import Json
from converters.resources import names
from providers.resources import ResourceApi

# OpenAI's SDKs wait ten minutes for a reply before they send a request again.
_RESENDING_SECONDS = 900
# Gemini's 429 here is about queued tokens, and must not rest the key for polls and downloads.
_CREATION = "batches"
_ENVELOPE_BYTES = 150
"""About what a line of an input file holds besides its prompt."""


@dataclass
class BatchCreator:
    """Makes batches, so that no job exists without a record, and no hold outlasts a job that never came to be."""

    dispatcher: Dispatcher
    budgets: Budgets
    estimator: CostEstimator
    homes: Homes
    resource_index: ResourceIndex
    batches: BatchArchive
    notes_store: LineNotesStore
    tracker: JobTracker
    settlements: Settlements
    commitments: Commitments

    async def create(self, context: RequestContext, request: Json, file: Resource, is_resent: bool) -> Batch:
        """Creates a batch. `is_resent` marks a request that an SDK sends again by itself, having had no reply."""
        record = await self._new_record(context, request, file)
        with needing_store():
            earlier = await self._unanswered_twin(record, file) if is_resent else None
            if earlier:
                resumed = await self._resume(context, earlier, record, file)
                if resumed:
                    return resumed
            await self.budgets.require_unspent(context)
            await self.resource_index.require_room(file.owner)
            async with self.settlements.starting(BATCH_KIND, record.batch.id, context.caller):
                return await self.commitments.carry_out(self._launch(context, record, file))

    async def _new_record(self, context: RequestContext, request: Json, file: Resource) -> BatchRecord:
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
            id=ID_PREFIX + os.urandom(16).hex(),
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
        requests, characters = await self._size(file, source)
        resource = Resource(BATCH_KIND, batch.id, file.owner, file.home, now + KEPT_SECONDS, created=now)
        return BatchRecord(resource, batch, job, Tracking(requests, characters, target.profile.kind))

    async def _size(self, file: Resource, source: Source) -> tuple[int, int]:
        """Returns how many requests an input file holds, and how many characters of text."""
        size = file.fields.get("size")
        if size:
            return size["requests"], size["characters"]
        # Version 0.1.0 did not measure its files, but it kept their length.
        requests = LineNotes(await self.notes_store.load(file.name)).count_calls()
        characters_per_line = max(file.fields["bytes"] // source.lines - _ENVELOPE_BYTES, 0)
        return requests, characters_per_line * (source.lines - source.refused)

    async def _unanswered_twin(self, new: BatchRecord, file: Resource) -> BatchRecord | None:
        """Finds the same batch, made just now, whose id may never have reached its client."""
        async for record in self.batches.made_from(file):
            is_same = record.batch.metadata == new.batch.metadata
            is_recent = record.batch.created_at > new.batch.created_at - _RESENDING_SECONDS
            is_dead = record.batch.has_ended and not record.job.name
            if is_same and is_recent and not is_dead and not record.tracking.was_retrieved:
                return record
        return None

    async def _resume(
        self, context: RequestContext, earlier: BatchRecord, new: BatchRecord, file: Resource
    ) -> Batch | None:
        """Returns an earlier request's batch once it has a job, and makes the job if Gemini has none.

        Returns None if that request turns out to have been refused.
        """
        batch_id = earlier.batch.id
        if not earlier.job.name:
            await self.settlements.adopt(BATCH_KIND, batch_id, file.owner)
            # The earlier request may still be waiting for Gemini, and a second job would be paid for too.
            async with self.settlements.taking_over(batch_id) as is_ours:
                latest = await self.batches.get(file.owner, batch_id)
                if latest is None:
                    return None
                earlier = await self.tracker.look(context, latest)
                if is_ours and not earlier.job.name:
                    await self.budgets.release_hold(batch_id)
                    return await self.commitments.carry_out(self._launch(context, new.renamed(batch_id), file))
        if not earlier.job.name:
            message = f"An earlier request is still creating this batch. Retrieve {batch_id} before you create another."
            raise GatewayUnavailable(message)
        context.adjustments.note("input_file_id", "batch_already_created")
        return earlier.batch

    async def _launch(self, context: RequestContext, record: BatchRecord, file: Resource) -> Batch:
        """Holds, records and starts a batch that is listed as unsettled and leased."""
        try:
            await self._hold(context, record)
            await self.batches.note_on_file(file, record.batch.id)
            await self.notes_store.keep_until(file.name, record.resource.expires)
            record = await self.batches.add(record)
        except GatewayError:
            await self._undo(record)
            raise
        started = record.copy()
        try:
            started.job.name = await self._start_job(context, record)
        except GatewayError as error:
            started.job.name = await self._job_made_despite(context, record, error)
            if not started.job.name:
                raise
        # If the store fails now, the job is found later by the batch's id.
        with suppress(GatewayError):
            await self.batches.update(record, started)
        return started.batch

    async def _hold(self, context: RequestContext, record: BatchRecord) -> None:
        backend, _ = self.homes.locate(context.caller, record.resource.home)
        pricing = BatchPricing(record, backend.traits.tariff)
        estimate = record.tracking.estimate = pricing.estimate(self.estimator)
        await self.budgets.hold(context, record.batch.id, estimate, pricing.input_cost(), record.resource.expires)

    async def _start_job(self, context: RequestContext, record: BatchRecord) -> str:
        """Makes Gemini's job, with one call whatever happens, and gives its name."""
        batch = record.batch
        path = creation_path(batch.model, batch.endpoint)

        async def start(api: ResourceApi, key: str | None) -> str:
            job = await api.request("POST", path, key, creation_body(batch.id, record.job.file))
            with reading_reply():
                return str(job["name"])

        return await self.homes.run(context, record.resource.home, start, repeatable=False, service=_CREATION)

    async def _job_made_despite(self, context: RequestContext, record: BatchRecord, error: GatewayError) -> str | None:
        """Returns the name of a job whose creation ended in an error. With none, it frees what is safe to free."""
        if error.status < 500:
            # The refusal may be that of a proxy, which had passed the request on.
            with suppress(GatewayError):
                name = await self.tracker.search(context, record, pages=1)
                if name:
                    return name
            await self._undo(record)
            return None
        # The record stays, because the job may yet appear. It is then held again.
        with suppress(GatewayError, StoreError):
            name = await self.tracker.search(context, record)
            if name:
                return name
            await self.budgets.release_hold(record.batch.id)
        error.message += f" Gemini may have made the job even so. Retrieve {record.batch.id} before you create another."
        return None

    async def _undo(self, record: BatchRecord) -> None:
        """Removes a batch that has no job, with its hold. If the store fails, the settler frees the hold later."""
        with suppress(GatewayError, StoreError):
            await self.resource_index.forget(record.resource)
            await self.settlements.strike_off(record.batch.id)
