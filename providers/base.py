"""What a provider must offer, and the settings that it is built from."""

import re
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from converters.jsonio import Json
from converters.models import ModelInfo

WireFormat = Literal["gemini", "openai"]
Capability = Literal[
    "chat", "embeddings", "count_tokens", "images", "speech", "transcription", "files", "caches", "batches"
]
Method = Literal["generate", "embed", "embed_one", "count_tokens"]
TransportName = Literal["aiohttp", "httpx"]
GLOBAL = "global"
SERVICE_ACCOUNT = "service_account"
# Both go into a URL. An old project's name may start with its domain.
PROJECT_NAME = re.compile(r"([a-z0-9][a-z0-9.-]{0,62}:)?[a-z0-9][a-z0-9-]{0,62}")
LOCATION_NAME = re.compile(r"[a-z]{2,20}(-[a-z0-9]{1,20}){0,2}")


@dataclass(frozen=True)
class Timeouts:
    """Seconds to wait for a connection, and for each next piece of a reply."""

    connect: float
    idle: float


@dataclass(frozen=True, repr=False)
class KeyFile:
    """A file of Google's credentials: a service account's key, a user's sign-in or a federated identity."""

    fields: Json
    latest: Callable[[], Json]
    """Reads it again, since it may have been replaced. If it is no longer sound, this gives `fields`."""


@dataclass(frozen=True)
class CloudSettings:
    """Where in Google Cloud a provider calls, and as whom. With no file and no keys, default credentials serve."""

    project: str | None = None
    location: str = GLOBAL
    key_file: KeyFile | None = None
    uses_keys: bool = False
    probe_model: str = "gemini-3.8-flash"
    """The model on which a check counts tokens."""


@dataclass(frozen=True)
class Connection:
    """The settings that a provider is built from: one entry of the config's `providers`, without its keys."""

    name: str
    base_url: str | None
    timeouts: Timeouts
    transport: TransportName = "aiohttp"
    cloud: CloudSettings | None = None


class Provider(Protocol):
    """Sends requests to one upstream.

    Bodies are in the provider's own format. Every failure is a GatewayError. Retries belong to the caller.

    A provider that also has a `url` attribute gets its host named in traces. One that differs from the Developer API
    says how in the attributes `dialect`, `tariff` and `name_in_traces`.
    """

    name: str
    format: WireFormat
    capabilities: frozenset[Capability]

    async def call(self, method: Method, model: str, body: Json, key: str | None) -> Json: ...

    def stream(self, model: str, body: Json, key: str | None) -> AsyncGenerator[list[Json], None]:
        """Yields the events of each read together. Closing the generator cancels the upstream call."""

    async def list_models(self, key: str | None) -> list[ModelInfo]: ...

    async def check(self, key: str | None) -> None:
        """Raises unless the upstream is reachable and accepts the key. Costs no tokens."""

    async def close(self) -> None: ...
