"""Builds the parts that a chat request does not need. Each function imports its feature, so an unused one is free."""

from collections.abc import Callable
from functools import partial

from app.access.budgets import Budgets
from app.access.callers import Access
from app.archives.calls import CallArchive
from app.archives.line_notes import LineNotesStore
from app.archives.resources import ResourceIndex
from app.archives.unsettled import UnsettledIndex
from app.config.schema import Config
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.homes import Homes
from app.flows.resources.commitments import Commitments
from app.flows.resources.ownership import OwnershipCheck
from app.flows.settling.settlements import Settlements
from app.flows.upstream_formats import UpstreamFormats
from app.parts import Builder, Parts
from app.registry import Registry
from app.store.resilient import ResilientStore
from app.telemetry.metrics import Metrics
from app.usage.ledger import Ledger
from converters.billing.estimates import CostEstimator
from converters.billing.tokens import TokenEstimator

BUILDERS: dict[str, Builder] = {}
"""The function that builds each part, under the dotted name of the part's class."""


def _builds(name: str) -> Callable[[Builder], Builder]:
    return partial(BUILDERS.setdefault, name)


@_builds("app.flows.messages.MessagesFlow")
def _messages(parts: Parts) -> object:
    from app.flows.messages import MessagesFlow

    formats = parts[UpstreamFormats]
    model = parts[Config].safeguards_model
    if not model:
        return MessagesFlow(formats, None)
    from app.flows.safeguards import ToolJudge

    return MessagesFlow(formats, ToolJudge(model, parts[Dispatcher], formats))


@_builds("app.archives.responses.ResponseArchive")
def _stored_responses(parts: Parts) -> object:
    from app.archives.responses import ResponseArchive

    config = parts[Config]
    return ResponseArchive(parts[ResilientStore], config.retention.responses, config.server.max_body_bytes)


@_builds("app.flows.responses.ResponsesFlow")
def _responses(parts: Parts) -> object:
    from app.archives.responses import ResponseArchive
    from app.flows.responses import ResponsesFlow

    return ResponsesFlow(parts[UpstreamFormats], parts[ResponseArchive])


@_builds("app.flows.completions.CompletionFlow")
def _completions(parts: Parts) -> object:
    from app.flows.completions import CompletionFlow

    return CompletionFlow(parts[UpstreamFormats], parts[Config].server.max_body_bytes)


@_builds("app.flows.images.ImageFlow")
def _images(parts: Parts) -> object:
    from app.flows.images import ImageFlow

    return ImageFlow(parts[UpstreamFormats].fetch, parts[Config].server.max_body_bytes)


@_builds("app.flows.resources.files.FileFlow")
def _files(parts: Parts) -> object:
    from app.archives.batches import BatchArchive
    from app.flows.batches.files import BatchFileFlow
    from app.flows.batches.results import Results
    from app.flows.batches.translating import LineTranslator
    from app.flows.batches.upload import UploadRules
    from app.flows.resources.files import FileFlow
    from app.flows.responses import ResponsesFlow

    config, homes, formats = parts[Config], parts[Homes], parts[UpstreamFormats]
    translator = LineTranslator(
        backends=homes.backends,
        chat=formats.gemini_chat,
        embeddings=formats.gemini_embeddings,
        responses=parts[ResponsesFlow],
        ownership=parts[OwnershipCheck],
        homes=homes,
        estimator=parts[TokenEstimator],
        strict=config.strict,
    )
    read_name = parts[Registry].without_prefix
    rules = UploadRules(config.default_model, config.server.max_body_bytes, config.files.max_bytes, read_name)
    batch_files = BatchFileFlow(
        homes, parts[Dispatcher], rules, translator, parts[LineNotesStore], parts[BatchArchive], parts[Results]
    )
    return FileFlow(parts[ResourceIndex], homes, config.files.max_bytes, batch_files)


@_builds("app.flows.resources.uploads.UploadFlow")
def _uploads(parts: Parts) -> object:
    from app.flows.resources.uploads import UploadFlow

    files = parts[Config].files
    return UploadFlow(parts[ResourceIndex], parts[Homes], parts[Access], files.max_bytes, files.public_url)


@_builds("app.flows.resources.caches.CacheFlow")
def _caches(parts: Parts) -> object:
    from app.flows.resources.caches import CacheFlow
    from app.flows.resources.files import FileFlow

    return CacheFlow(parts[FileFlow], parts[CallArchive], parts[Budgets], parts[Commitments])


@_builds("app.archives.batches.BatchArchive")
def _batch_records(parts: Parts) -> object:
    from app.archives.batches import BatchArchive

    return BatchArchive(parts[ResourceIndex], parts[UnsettledIndex])


@_builds("app.flows.batches.results.Results")
def _batch_results(parts: Parts) -> object:
    from app.archives.batches import BatchArchive
    from app.flows.batches.results import Results

    return Results(parts[Homes], parts[BatchArchive], parts[LineNotesStore], parts[CallArchive])


@_builds("app.flows.batches.tracking.JobTracker")
def _batch_tracker(parts: Parts) -> object:
    from app.archives.batches import BatchArchive
    from app.flows.batches.closing import BatchCloser
    from app.flows.batches.results import Results
    from app.flows.batches.tracking import JobTracker

    homes, archive = parts[Homes], parts[BatchArchive]
    closer = BatchCloser(
        homes, parts[ResourceIndex], archive, parts[Results], parts[Settlements], parts[CostEstimator], parts[Metrics]
    )
    return JobTracker(homes, archive, parts[Budgets], closer)


@_builds("app.flows.batches.jobs.BatchFlow")
def _batches(parts: Parts) -> object:
    from app.archives.batches import BatchArchive
    from app.flows.batches.creating import BatchCreator
    from app.flows.batches.jobs import BatchFlow
    from app.flows.batches.tracking import JobTracker
    from app.flows.resources.files import FileFlow

    homes, index, archive, tracker = parts[Homes], parts[ResourceIndex], parts[BatchArchive], parts[JobTracker]
    creator = BatchCreator(
        parts[Dispatcher],
        parts[Budgets],
        parts[CostEstimator],
        homes,
        index,
        archive,
        parts[LineNotesStore],
        tracker,
        parts[Settlements],
        parts[Commitments],
    )
    return BatchFlow(homes, index, parts[FileFlow], archive, creator, tracker, tracker.closer)


@_builds("app.access.roster.Roster")
def _roster(parts: Parts) -> object:
    from app.access.roster import Roster

    return Roster(parts[Config], parts[ResilientStore], parts[Ledger])
