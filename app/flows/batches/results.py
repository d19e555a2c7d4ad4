"""Reads a batch's results from Gemini and translates them, each time that they are needed."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass, replace

from app.archives.batches import BatchArchive, BatchRecord
from app.archives.calls import CallArchive
from app.archives.line_notes import LineNotesStore
from app.archives.resources import Resource
from app.context import RequestContext
from app.dispatch.homes import Homes
from app.flows.batches.pieces import PIECE_BYTES
from app.load import MemoryClaim
from converters.batches.lines import LineSplitter
from converters.batches.matching import Matcher
from converters.batches.notes import LineNotes
from converters.batches.results import Outcome, ResultWriter
from converters.billing.prices import Price
from converters.billing.receipt import Receipt
from converters.billing.usage import Usage
from converters.errors import NotFound, ResourceGone, TooLarge, UpstreamError, UpstreamUnusable
from converters.state.envelope import CallRecords
from providers.resources import ResourceApi
from providers.scheduling import Pacer

_LONGEST_RESULT = 256 * 2**20


class ResultsGone(NotFound):
    """Gemini does not have the result file: no longer, or not yet."""


@dataclass
class Results:
    """Downloads a batch's results and translates them line by line. None is stored."""

    homes: Homes
    batches: BatchArchive
    notes_store: LineNotesStore
    calls: CallArchive

    async def content(self, context: RequestContext, file: Resource) -> AsyncGenerator[bytes, None]:
        """Yields the bytes of the output file or the error file."""
        record = await self.batches.find(file.owner, file.fields["batch"])
        wants_successes = file.name == record.job.output_name
        missing = record.batch.completed if wants_successes else record.batch.failed
        ready = bytearray()
        signatures: CallRecords = {}
        async with aclosing(self.outcomes(context, record)) as outcomes:
            async for outcome in outcomes:
                if outcome.succeeded != wants_successes:
                    continue
                if len(ready) >= PIECE_BYTES:
                    yield await self._handed_over(file.owner, ready, signatures)
                ready += outcome.line
                signatures |= outcome.records
                missing -= 1
        if missing:
            raise UpstreamError("Gemini's result file is not the one that it gave when the batch ended. Try again.")
        yield await self._handed_over(file.owner, ready, signatures)

    async def outcomes(self, context: RequestContext, record: BatchRecord) -> AsyncGenerator[Outcome, None]:
        """Yields an outcome for each input line, in the order of Gemini's results. Lines with no result come last."""
        notes = await self.notes_store.load(record.job.file)
        matcher = Matcher(LineNotes(notes))
        writer = self._writer(context, record)
        pacer = Pacer()
        with MemoryClaim(context.share) as held:
            while True:
                async with aclosing(self._lines(context, record)) as lines:
                    async for line in lines:
                        held.grow_to(len(notes) + matcher.reserved + len(line))
                        match = matcher.feed(line)
                        if match:
                            yield writer.write(match)
                        await pacer.give_way()
                for match in matcher.end_pass():
                    yield writer.write(match)
                    await pacer.give_way()
                if not matcher.needs_another_pass:
                    return

    async def _handed_over(self, owner: str, ready: bytearray, signatures: CallRecords) -> bytes:
        """Takes the ready bytes, after storing their signatures: a client may continue a call as soon as it has it."""
        if signatures:
            await self.calls.save(owner, signatures)
            signatures.clear()
        piece = bytes(ready)
        ready.clear()
        return piece

    async def _lines(self, context: RequestContext, record: BatchRecord) -> AsyncGenerator[bytes, None]:
        name = record.job.results
        if not name:
            return

        async def begin(api: ResourceApi, key: str | None) -> tuple[bytes, AsyncGenerator[bytes, None]]:
            download = api.download(name, key)
            return await anext(download, b""), download

        try:
            piece, download = await self.homes.run(context, record.resource.home, begin)
        except ResourceGone:
            raise ResultsGone("Gemini does not have the results of this batch.") from None
        splitter = LineSplitter(_LONGEST_RESULT)
        async with aclosing(download):
            while True:
                try:
                    lines = splitter.feed(piece, last=not piece)
                except TooLarge:
                    raise UpstreamUnusable(f"One of Gemini's results is over {_LONGEST_RESULT} bytes.") from None
                for _, line in lines:
                    yield line
                if not piece:
                    return
                piece = await anext(download, b"")

    def _writer(self, context: RequestContext, record: BatchRecord) -> ResultWriter:
        batch = record.batch
        backend, key = self.homes.locate(context.caller, record.resource.home)
        tariff = replace(backend.traits.tariff, tier="batch")
        configured = Price(**record.job.price) if record.job.price else None

        def price(usage: Usage, receipt: Receipt) -> float | None:
            return tariff.cost(batch.model, configured, usage, receipt, batch.created_at)

        ending = record.job.ending or ""
        return ResultWriter(
            batch.id, batch.model, batch.created_at, ending, price, key.secret or "", backend.has_other_dialects
        )
