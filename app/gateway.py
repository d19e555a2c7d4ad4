"""Everything that outlives a request, built once from the config."""

from collections.abc import Awaitable, Callable

from app.access import Access
from app.backend import Backend
from app.catalog import Catalog
from app.config.schema import Config
from app.dispatch.health import TargetHealth
from app.dispatch.keys import KeyPool
from app.registry import Registry
from app.store.calls import CallArchive
from app.store.memory import MemoryStore
from app.store.resilient import open_store
from app.store.responses import ResponseArchive
from app.telemetry.metrics import Metrics
from converters.openai_to_gemini.content import Download, Link
from converters.profiles import Profile
from converters.tokens import TokenEstimator
from providers.base import Connection, Provider, Timeouts
from providers.factory import PROVIDER_TYPES
from providers.fetch import FetchLimits, fetch

BuildProvider = Callable[[str, Connection], Provider]
_RESTS_BYTES = 2**20


def real_provider(kind: str, connection: Connection) -> Provider:
    return PROVIDER_TYPES[kind](connection)


class Gateway:
    def __init__(self, config: Config, build_provider: BuildProvider = real_provider) -> None:
        self.config = config
        self.registry = Registry(config.models, config.default_model)
        self.access = Access(config)
        self.store = open_store(config.store, config.retention.max_bytes)
        self.calls = CallArchive(self.store, config.retention.signatures)
        self.responses = ResponseArchive(self.store, config.retention.responses)
        self.metrics = Metrics(entry.model or name for name, entry in config.models.items())
        self.estimator = TokenEstimator()
        self.health = TargetHealth()
        self.learned_profiles: dict[tuple[str, str], Profile] = {}
        self.in_flight = 0
        limits = FetchLimits(**config.media.model_dump())
        self.fetch: Callable[[Link], Awaitable[Download]] = lambda link: fetch(link, limits)

        # Rests are read for every request, so a lone process keeps them to itself.
        alone = config.server.workers == 1 and not (config.store or "").startswith("redis")
        rests = MemoryStore(_RESTS_BYTES) if alone else self.store
        self.backends: dict[str, Backend] = {}
        for name, settings in config.providers.items():
            connection = Connection(name, settings.base_url, Timeouts(settings.timeout.connect, settings.timeout.idle))
            provider = build_provider(settings.type, connection)
            self.backends[name] = Backend(provider, settings, KeyPool(name, settings.api_keys, rests))
        self.catalog = Catalog(self.registry, self.backends)
        self.secrets = [key for settings in config.providers.values() for key in settings.api_keys]
        self.secrets += [client.key for client in config.clients]
        # One key may be the start of another.
        self.secrets.sort(key=len, reverse=True)

    async def close(self) -> None:
        for backend in self.backends.values():
            await backend.provider.close()
        await self.store.close()
