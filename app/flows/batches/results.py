"""Reads a batch's results from Gemini and translates them, each time that they are needed."""

from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import aclosing, contextmanager
from dataclasses import dataclass, replace
from tempfile import SpooledTemporaryFile
from typing import IO

from app.archives.batches import BatchArchive, BatchRecord
from app.archives.calls import CallArchive
from app.archives.line_notes import LineNotesStore
from app.archives.resources import Resource
from app.context import RequestContext
from app.dispatch.homes import Homes
from app.flows.batches.pieces import PIECE_BYTES
from app.flows.batches.pricing import BatchPricing
from app.load import MemoryClaim
from converters.batches.lines import LineSplitter
from converters.batches.matching import MAX_WAITING_BYTES, ResultCounts, ResultMatcher
from converters.batches.notes import LineNotes
from converters.batches.results import Outcome, ResultWriter
from converters.errors import GatewayUnavailable, NotFound, ResourceGone, TooLarge, UpstreamError, UpstreamUnusable
from converters.state.envelope import CallRecords
from providers.resources import ResourceApi
from providers.scheduling import Pacer

_LONGEST_RESULT = 256 * 2**20
_MOST_SCRATCH_BYTES = 16 * 2**30
_CHANGED = "Gemini's result file is not the one that it gave when the batch ended. Try again."

Check = Callable[[ResultCounts, LineNotes], None]
"""Is shown what a result file held, and raises if that is not all that it should hold."""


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

        def require_same(counts: ResultCounts, _: LineNotes) -> None:
            if record.tracking.results_found not in (None, counts.found):
                raise UpstreamError(_CHANGED)

        async with aclosing(self.outcomes(context, record, require_same)) as outcomes:
            async for outcome in outcomes:
                if outcome.succeeded != wants_successes:
                    continue
                if len(ready) >= PIECE_BYTES:
                    yield await self._handed_over(file.owner, ready, signatures)
                ready += outcome.line
                signatures |= outcome.records
                missing -= 1
        if missing:
            raise UpstreamError(_CHANGED)
        yield await self._handed_over(file.owner, ready, signatures)

    async def outcomes(
        self, context: RequestContext, record: BatchRecord, check: Check
    ) -> AsyncGenerator[Outcome, None]:
        """Yields an outcome for each input line, in the order of Gemini's results, from one download.

        Lines with no result come last, and only once `check` has accepted the download.
        """
        packed_notes = await self.notes_store.load(record.job.file)
        notes = LineNotes(packed_notes)
        writer = self._writer(context, record)
        pacer = Pacer()
        with MemoryClaim(context.share) as held, _scratch_file() as scratch:
            matcher = ResultMatcher(notes, scratch)
            async with aclosing(self._lines(context, record)) as lines:
                async for line in lines:
                    if matcher.scratch_bytes > _MOST_SCRATCH_BYTES:
                        raise UpstreamUnusable(f"Over {_MOST_SCRATCH_BYTES} bytes of results are out of order.")
                    waiting = min(matcher.scratch_bytes, MAX_WAITING_BYTES) + matcher.memory_bytes
                    held.grow_to(len(packed_notes) + waiting + len(line))
                    match = matcher.feed(line)
                    if match:
                        yield writer.write(match)
                    await pacer.give_way()
            check(matcher.counts, notes)
            for match in matcher.leftovers():
                yield writer.write(match)
                await pacer.give_way()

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
        writer = ResultWriter(batch.id, batch.model, batch.created_at, record.job.ending or "", _no_price, "")
        # A batch with no results is readable even when its key has left the config.
        if not record.job.results:
            return writer
        backend, key = self.homes.locate(context.caller, record.resource.home)
        pricing = BatchPricing(record, backend.traits.tariff)
        return replace(
            writer,
            price=pricing.cost,
            assumed_price=pricing.assumed_cost,
            key=key.secret or "",
            tracks_origins=backend.has_other_dialects,
        )


def _no_price(*_: object) -> None:
    return None


@contextmanager
def _scratch_file() -> Iterator[IO[bytes]]:
    """Gives a file that stays in memory while it is small. On disk it has no name, so nothing is left behind."""
    try:
        with SpooledTemporaryFile(MAX_WAITING_BYTES) as scratch:
            yield scratch
    except OSError as error:
        message = f"Sorting this batch's results needs a temporary file ({error.strerror}). Check the gateway's TMPDIR."
        raise GatewayUnavailable(message) from None
