"""Builds everything that outlives a request from the config, and hands each part what it needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from app.access.admin import AdminGuard
from app.access.budgets import Budgets
from app.access.callers import Access
from app.access.limits import Limits
from app.access.managed import ManagedKeys
from app.accounting import Accounting
from app.archives.batch_basics import BATCH_KIND
from app.archives.calls import CallArchive
from app.archives.line_notes import LineNotesStore
from app.archives.resources import ResourceIndex
from app.archives.shares import RecordShares
from app.archives.unsettled import UnsettledIndex
from app.catalog import Catalog
from app.config.cloud import cloud_settings
from app.config.schema import Config
from app.deployment import Deployment
from app.dispatch.backend import Backend
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.homes import Homes
from app.dispatch.keys import KeyPool
from app.dispatch.outcomes import OutcomeLog
from app.dispatch.upstream import CallPolicy
from app.features import BUILDERS
from app.flows.links import Fetch
from app.flows.resources.commitments import Commitments
from app.flows.resources.ownership import OwnershipCheck
from app.flows.settling.batches import BatchWork
from app.flows.settling.settlements import Settlements
from app.flows.settling.settler import Settler, WorkKind
from app.flows.upstream_formats import UpstreamFormats
from app.journal.recorder import Recorder
from app.journal.writer import Writer
from app.load import WorkerLoad
from app.parts import Parts
from app.registry import Registry
from app.secrets import Secrets
from app.store.memory import MemoryStore
from app.store.resilient import open_store
from app.telemetry.metrics import Metrics
from app.usage.ledger import Ledger
from converters.billing.estimates import CostEstimator
from converters.billing.tokens import TokenEstimator
from providers.base import CloudSettings, Connection, Provider, Timeouts
from providers.factory import PROVIDER_TYPES, wire_format
from providers.fetch import FetchLimits
from providers.fetch import fetch as fetch_from_web
from providers.traits import FORMAT_TRAITS

if TYPE_CHECKING:
    from app.journal.journal import Journal

BuildProvider = Callable[[str, Connection], Provider]
_RESTS_BYTES = 2**20


def real_provider(kind: str, connection: Connection) -> Provider:
    """Builds the provider for a `type` in the config."""
    return PROVIDER_TYPES[kind](connection)


class SharedState:
    """The parts that a reload of the config keeps: the store, and all that counts or records."""

    def __init__(self, config: Config) -> None:
        self.store = open_store(config.store, config.retention.max_bytes)
        self.metrics = Metrics(())
        self.load = WorkerLoad()
        self.history_writer = Writer(self.store, config.retention.requests)
        self.ledger = Ledger(self.store.records)
        self.outcomes = OutcomeLog(self.store.records)
        self.cost_estimator = CostEstimator()
        shares = RecordShares(self.store.records, self.store.max_bytes)
        self.resource_index = ResourceIndex(self.store, shares)
        self.line_notes = LineNotesStore(self.store.records, shares)
        self.unsettled = UnsettledIndex(self.store.records)
        self.managed_keys = ManagedKeys(self.store.records)
        # Rests are read for every request, so a lone process keeps them to itself.
        alone = config.server.workers == 1 and not (config.store or "").startswith("redis")
        self.rests = MemoryStore(_RESTS_BYTES) if alone else self.store

    @cached_property
    def journal(self) -> "Journal":
        """The reader of the history, which is loaded when it is first asked for."""
        from app.journal.journal import Journal

        return Journal(self.store, self.history_writer)

    async def close(self) -> None:
        await self.resource_index.close()
        await self.history_writer.close()
        await self.managed_keys.watcher.close()
        await self.outcomes.close()
        await self.ledger.close()
        await self.store.close()


class Gateway:
    """Everything that serves requests under one config. Pass it to `create_app`, and close it when done.

    `build_provider` and `fetch` replace the upstreams and the fetcher of links. `lasting` is the shared state of the
    gateway that this one replaces at a reload.
    """

    def __init__(
        self,
        config: Config,
        build_provider: BuildProvider = real_provider,
        fetch: Fetch | None = None,
        lasting: SharedState | None = None,
        is_demo: bool = False,
    ) -> None:
        self.config = config
        self.registry = Registry.of(config)
        self.shared = lasting or SharedState(config)
        self.access = Access(config, self.shared.managed_keys)
        self.admin = AdminGuard(config, self.access)
        self.budgets = Budgets(config, self.shared.ledger, self.shared.cost_estimator, self.shared.managed_keys)
        self.store = self.shared.store
        self.calls = CallArchive(self.store, config.retention.signatures)
        self.metrics = self.shared.metrics
        self.metrics.name_models(entry.model or name for name, entry in config.models.items())
        self.backends = self._build_backends(build_provider)
        self.commitments = Commitments()
        self.catalog = Catalog(self.registry, self.backends, config.providers_lacking_keys)
        self.secrets = Secrets.of(config)
        self.deployment = Deployment(config, self.backends, is_demo)
        recorder = Recorder(self.shared.history_writer, self.secrets.keys, config.console.capture_bodies)
        self.recorder = recorder if self.admin.mode != "off" and config.retention.requests else None
        self.accounting = Accounting(
            config.server, self.shared.load, self.metrics, self.shared.ledger, self.secrets, self.recorder
        )
        fetch = fetch or partial(fetch_from_web, limits=FetchLimits(**config.media.model_dump()))
        unsettled = self.shared.unsettled
        self.settlements = Settlements(unsettled, self.access, self.budgets, self.shared.ledger)
        self.settler = Settler(unsettled, self.settlements, self.accounting)
        self.parts = self._build_parts(fetch)
        self.settler.kinds[BATCH_KIND] = BatchWork(self.shared.resource_index, self._batch_tracker)

    def start(self) -> None:
        """Starts the work in the background."""
        self.settler.start(self.budgets.holds_are_checked)
        # Managed clients are read ahead of any request, so that their keys still work if the store then fails.
        if self.config.admin_key:
            self.shared.managed_keys.watcher.start()
        # Also when the history is off, so that what it holds from before is removed.
        self.shared.history_writer.seconds = self.config.retention.requests
        self.shared.history_writer.start()

    async def retire(self) -> None:
        """Closes what a later config does not share."""
        await self.settler.close()
        await self.commitments.close()
        for backend in self.backends.values():
            await backend.provider.close()
        await self.calls.flush()

    async def close(self) -> None:
        await self.retire()
        await self.shared.close()

    def _build_backends(self, build_provider: BuildProvider) -> dict[str, Backend]:
        backends = {}
        google_apis = {
            entry.is_cloud
            for entry in self.config.providers.values()
            if FORMAT_TRAITS[wire_format(entry.type)].uses_thought_signatures
        }
        for name, settings in self.config.providers.items():
            timeouts = Timeouts(settings.timeout.connect, settings.timeout.idle)
            connection = Connection(name, settings.base_url, timeouts, settings.transport, self._cloud(name))
            provider = build_provider(settings.type, connection)
            keys = KeyPool(name, settings.api_keys, self.shared.rests)
            backends[name] = Backend(
                provider,
                settings,
                keys,
                callers_send_keys=not self.config.needs_client_key,
                has_other_dialects=len(google_apis) > 1,
                outcomes=None if self.admin.mode == "off" else self.shared.outcomes,
            )
        return backends

    def _cloud(self, provider: str) -> CloudSettings | None:
        cloud = cloud_settings(provider, self.config.providers[provider])
        if not cloud:
            return None
        # A policy may allow a project only the models that it uses.
        models = self.registry.chat_models(provider)
        if models:
            return replace(cloud, probe_model=models[0])
        return cloud

    def _build_parts(self, fetch: Fetch) -> Parts:
        """Builds what a chat request needs. The rest is built on first use, by the functions in `app.features`."""
        config = self.config
        shared = self.shared
        estimator = TokenEstimator()
        formats = UpstreamFormats(self.calls, fetch, estimator, config.server.max_body_bytes)
        resource_index = shared.resource_index
        homes = Homes(self.registry, self.backends, resource_index, self.metrics)
        ownership = OwnershipCheck(resource_index, homes, config.files.processing_wait)
        policy = CallPolicy(config.strict, ownership.admit)
        dispatcher = Dispatcher(
            self.registry, self.backends, Limits(self.store), self.budgets, self.metrics, self.secrets, policy
        )
        ready = [
            config,
            dispatcher,
            formats,
            homes,
            ownership,
            estimator,
            resource_index,
            self.calls,
            self.commitments,
            self.settlements,
            self.registry,
            self.catalog,
            self.store,
            self.metrics,
            self.access,
            self.admin,
            self.budgets,
            self.accounting,
            self.deployment,
            shared.outcomes,
            shared.ledger,
            shared.managed_keys,
            shared.cost_estimator,
            shared.line_notes,
            shared.unsettled,
        ]
        return Parts(ready, BUILDERS | {"app.journal.journal.Journal": lambda _: shared.journal})

    def _batch_tracker(self) -> WorkKind:
        from app.flows.batches.tracking import JobTracker

        return self.parts[JobTracker]
