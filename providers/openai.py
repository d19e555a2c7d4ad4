"""Any OpenAI-compatible server, over HTTP."""

from collections.abc import AsyncGenerator
from urllib.parse import urlsplit

from converters.jsonio import Json
from converters.models import ModelInfo
from providers.base import Capability, Connection, Method, WireFormat
from providers.json_api import JSON_HEADERS, fetch_json, stream_json
from providers.transport import Transport, transport_for

_DEFAULT_URL = "https://api.openai.com/v1"
_PATHS: dict[Method, str] = {"generate": "chat/completions", "embed": "embeddings"}


class OpenAIProvider:
    """Calls chat completions and embeddings on OpenAI, or on any server with the same API."""

    format: WireFormat = "openai"
    capabilities: frozenset[Capability] = frozenset({"chat", "embeddings"})

    def __init__(self, connection: Connection, transport: Transport | None = None) -> None:
        self.name = connection.name
        url = (connection.base_url or _DEFAULT_URL).rstrip("/")
        self.url = url if urlsplit(url).path else f"{url}/v1"
        self._transport = transport or transport_for(url, connection)

    async def call(self, method: Method, model: str, body: Json, key: str | None) -> Json:
        url = f"{self.url}/{_PATHS[method]}"
        return await fetch_json(self._transport, url, _headers(key), body | {"model": model})

    def stream(self, model: str, body: Json, key: str | None) -> AsyncGenerator[list[Json], None]:
        url = f"{self.url}/{_PATHS['generate']}"
        return stream_json(self._transport, url, _headers(key), body | {"model": model, "stream": True})

    async def list_models(self, key: str | None) -> list[ModelInfo]:
        listing = await fetch_json(self._transport, f"{self.url}/models", _headers(key))
        return [ModelInfo.from_openai(entry) for entry in listing.get("data") or ()]

    async def check(self, key: str | None) -> None:
        await self.list_models(key)

    async def close(self) -> None:
        await self._transport.close()


def _headers(key: str | None) -> dict[str, str]:
    return {**JSON_HEADERS, "authorization": f"Bearer {key}"} if key else JSON_HEADERS
