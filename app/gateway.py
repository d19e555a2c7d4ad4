"""Builds everything that outlives a request from the config, and hands each part what it needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from app.access.admin import AdminGuard
from app.access.budgets import Budgets
from app.access.callers import Access
from app.access.limits import Limits
from app.access.managed import ManagedKeys
from app.access.roster import Roster
from app.catalog import Catalog
from app.config.cloud import cloud_settings
from app.config.schema import Config
from app.dispatch.backend import Backend
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.homes import Homes
from app.dispatch.keys import KeyPool
from app.flows.batches.files import BatchFileFlow
from app.flows.batches.following import Follower
from app.flows.batches.jobs import BatchFlow
from app.flows.batches.results import Results
from app.flows.batches.translating import LineTranslator
from app.flows.caches import CacheFlow
from app.flows.chat import ChatFlow
from app.flows.completions import CompletionFlow
from app.flows.counting import CountFlow
from app.flows.embeddings import EmbeddingFlow
from app.flows.files import FileFlow
from app.flows.generate import GenerateFlow
from app.flows.images import ImageFlow
from app.flows.links import Fetch
from app.flows.messages import MessagesFlow
from app.flows.named import NamedThings
from app.flows.responses import ResponsesFlow
from app.flows.uploads import UploadFlow
from app.journal.book import Journal
from app.journal.recorder import Recorder
from app.load import Load
from app.registry import Registry
from app.setup import Setup
from app.store.batches import Batches
from app.store.calls import CallArchive
from app.store.memory import MemoryStore
from app.store.notebooks import NotebookShelf
from app.store.resilient import open_store
from app.store.responses import ResponseArchive
from app.store.things import Things
from app.telemetry.metrics import Metrics
from app.usage.ledger import Ledger
from converters.tokens import TokenEstimator
from providers.base import CloudSettings, Connection, Provider, Timeouts
from providers.factory import PROVIDER_TYPES, wire_format
from providers.fetch import FetchLimits
from providers.fetch import fetch as fetch_from_web

BuildProvider = Callable[[str, Connection], Provider]
_RESTS_BYTES = 2**20


def real_provider(kind: str, connection: Connection) -> Provider:
    return PROVIDER_TYPES[kind](connection)


class Lasting:
    """The parts that a reload of the config keeps."""

    def __init__(self, config: Config) -> None:
        self.store = open_store(config.store, config.retention.max_bytes)
        self.metrics = Metrics(())
        self.load = Load()
        self.journal = Journal(self.store, config.retention.max_bytes)
        self.ledger = Ledger(self.store.records)
        self.things = Things(self.store)
        self.managed_keys = ManagedKeys(self.store.records)
        # Rests are read for every request, so a lone process keeps them to itself.
        alone = config.server.workers == 1 and not (config.store or "").startswith("redis")
        self.rests = MemoryStore(_RESTS_BYTES) if alone else self.store

    async def close(self) -> None:
        await self.journal.close()
        await self.managed_keys.watcher.close()
        await self.ledger.close()
        await self.store.close()


class Gateway:
    def __init__(
        self,
        config: Config,
        build_provider: BuildProvider = real_provider,
        fetch: Fetch | None = None,
        lasting: Lasting | None = None,
        is_demo: bool = False,
    ) -> None:
        self.config = config
        self.registry = Registry(config.models, config.default_model)
        self.lasting = lasting or Lasting(config)
        self.access = Access(config, self.lasting.managed_keys)
        self.admin = AdminGuard(config, self.access)
        self.store = self.lasting.store
        self.calls = CallArchive(self.store, config.retention.signatures)
        self.metrics = self.lasting.metrics
        self.metrics.name_models(entry.model or name for name, entry in config.models.items())
        self.backends = self._build_backends(build_provider)
        self.catalog = Catalog(self.registry, self.backends, config.providers_lacking_keys)
        self.secrets = _secrets(config)
        self.setup = Setup(config, self.backends, is_demo)
        recorder = Recorder(self.lasting.journal, self.secrets, config.console.capture_bodies)
        self.recorder = None if self.admin.mode == "off" else recorder
        fetch = fetch or partial(fetch_from_web, limits=FetchLimits(**config.media.model_dump()))
        self.parts = {type(part): part for part in self._build_parts(fetch)}
        """What a route's handler can ask for, by the type of a parameter."""

    def start(self) -> None:
        """Reads the managed clients ahead of any request, so that their keys still work if the store then fails."""
        if self.config.admin_key:
            self.lasting.managed_keys.watcher.start()

    async def retire(self) -> None:
        """Closes what a later config does not share."""
        for backend in self.backends.values():
            await backend.provider.close()
        await self.calls.flush()

    async def close(self) -> None:
        await self.retire()
        await self.lasting.close()

    def _build_backends(self, build_provider: BuildProvider) -> dict[str, Backend]:
        backends = {}
        google_apis = {
            entry.is_cloud for entry in self.config.providers.values() if wire_format(entry.type) == "gemini"
        }
        for name, settings in self.config.providers.items():
            timeouts = Timeouts(settings.timeout.connect, settings.timeout.idle)
            connection = Connection(name, settings.base_url, timeouts, settings.transport, self._cloud(name))
            provider = build_provider(settings.type, connection)
            keys = KeyPool(name, settings.api_keys, self.lasting.rests)
            backends[name] = Backend(
                provider,
                settings,
                keys,
                callers_send_keys=not self.config.needs_client_key,
                has_other_dialects=len(google_apis) > 1,
            )
        return backends

    def _cloud(self, provider: str) -> CloudSettings | None:
        cloud = cloud_settings(provider, self.config.providers[provider])
        # A policy may allow a project only the models that it uses.
        if cloud and (models := self.registry.chat_models(provider)):
            return replace(cloud, probe_model=models[0])
        return cloud

    def _build_parts(self, fetch: Fetch) -> list[object]:
        config = self.config
        ledger = self.lasting.ledger
        estimator = TokenEstimator()
        max_bytes = config.server.max_body_bytes
        responses = ResponseArchive(self.store, config.retention.responses, max_bytes)
        chat = ChatFlow(self.calls, fetch, estimator, max_bytes)
        counter = CountFlow(chat, estimator)
        things = self.lasting.things
        homes = Homes(self.registry, self.backends, things, self.metrics)
        named = NamedThings(things, homes, config.files.processing_wait)
        files = FileFlow(things, homes, config.files.max_bytes)
        limits = Limits(self.store)
        budgets = Budgets(ledger)
        dispatcher = Dispatcher(self.registry, self.backends, limits, budgets, self.metrics, config.strict, named.admit)
        responding = ResponsesFlow(chat, responses)
        return [
            dispatcher,
            self._build_batches(files, LineTranslator(dispatcher, chat, responding, named)),
            files,
            UploadFlow(things, homes, config.files.max_bytes, config.files.public_url),
            CacheFlow(files, self.calls),
            chat,
            counter,
            MessagesFlow(chat, counter),
            CompletionFlow(chat),
            GenerateFlow(chat, estimator),
            responding,
            EmbeddingFlow(estimator, max_bytes),
            ImageFlow(fetch, max_bytes),
            responses,
            self.registry,
            self.catalog,
            self.store,
            self.metrics,
            self.admin,
            self.setup,
            self.lasting.journal,
            ledger,
            self.lasting.managed_keys,
            Roster(config, self.store, ledger),
        ]

    def _build_batches(self, files: FileFlow, translator: LineTranslator) -> BatchFlow:
        dispatcher = translator.dispatcher
        batches = Batches(files.things)
        shelf = NotebookShelf(self.store.records)
        results = Results(files.homes, batches, shelf, self.calls)
        files.batches = BatchFileFlow(files, translator, shelf, batches, results)
        follower = Follower(files.homes, batches, results, self.lasting.ledger, dispatcher.budgets, self.metrics)
        return BatchFlow(dispatcher, files, batches, shelf, follower)


def _secrets(config: Config) -> list[str]:
    """Every key, longest first, because one may be the start of another."""
    keys = [key for provider in config.providers.values() for key in provider.api_keys]
    keys += [client.key for client in config.clients]
    keys += filter(None, [config.admin_key])
    return sorted(keys, key=len, reverse=True)
