"""Gemini over HTTP."""

import re
from collections.abc import AsyncGenerator, Awaitable, Callable
from urllib.parse import urlencode

from converters.errors import ModelNotFound
from converters.jsonio import Json, without_none
from converters.models import ModelInfo
from providers.base import Capability, Connection, Method, WireFormat
from providers.json_api import JSON_HEADERS, fetch_json, stream_json
from providers.resources import RESOURCE_CAPABILITIES, GeminiResources
from providers.transport import HttpTransport, Transport, transport_for

API_VERSION = "v1beta"
METHODS: dict[Method, str] = {
    "generate": "generateContent",
    "embed": "batchEmbedContents",
    "embed_one": "embedContent",
    "count_tokens": "countTokens",
}
CAPABILITIES: frozenset[Capability] = frozenset(
    {"chat", "embeddings", "count_tokens", "images", "speech", "transcription"}
)
_DEFAULT_HOST = "https://generativelanguage.googleapis.com"
_MODEL_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}")
_MOST_PAGES = 100


def split_base_url(base_url: str | None) -> tuple[str, str]:
    """Returns the root URL and the API version, whether or not `base_url` names a version."""
    url = (base_url or _DEFAULT_HOST).rstrip("/").removesuffix("/models")
    root, _, last = url.rpartition("/")
    if re.fullmatch(r"v\d+(alpha|beta)?\d*", last):
        return root, last
    return url, API_VERSION


def path_safe(model: str) -> str:
    """Returns a model's name if it is safe in a URL's path, and refuses it otherwise. Clients choose these names."""
    if not _MODEL_NAME.fullmatch(model) or ".." in model:
        raise ModelNotFound(f"'{model[:200]}' is not a Gemini model name.", param="model")
    return model


async def every_page(fetch_page: Callable[[str | None], Awaitable[Json]]) -> list[ModelInfo]:
    """Returns the models on all pages of a Gemini model list. `fetch_page` takes a page token."""
    models = []
    token = None
    for _ in range(_MOST_PAGES):
        page = await fetch_page(token)
        models += [ModelInfo.from_gemini(entry) for entry in page.get("models") or ()]
        token = page.get("nextPageToken")
        if not token:
            break
    return models


class GeminiProvider:
    """Calls the Gemini Developer API with an API key."""

    format: WireFormat = "gemini"
    capabilities = CAPABILITIES

    def __init__(self, connection: Connection, transport: Transport | None = None) -> None:
        self.name = connection.name
        self.url = "/".join([*split_base_url(connection.base_url), "models"])
        self._transport = transport or transport_for(self.url, connection)
        if isinstance(self._transport, HttpTransport):
            self.resources = GeminiResources(*split_base_url(connection.base_url), self._transport)
            self.capabilities = self.capabilities | RESOURCE_CAPABILITIES

    async def call(self, method: Method, model: str, body: Json, key: str | None) -> Json:
        url = f"{self.url}/{path_safe(model)}:{METHODS[method]}"
        return await fetch_json(self._transport, url, _headers(key), body)

    def stream(self, model: str, body: Json, key: str | None) -> AsyncGenerator[list[Json], None]:
        url = f"{self.url}/{path_safe(model)}:streamGenerateContent?alt=sse"
        return stream_json(self._transport, url, _headers(key), body)

    async def list_models(self, key: str | None) -> list[ModelInfo]:
        return await every_page(lambda token: self._page(key, 1000, token))

    async def check(self, key: str | None) -> None:
        await self._page(key, 1, None)

    async def close(self) -> None:
        await self._transport.close()

    async def _page(self, key: str | None, size: int, token: str | None) -> Json:
        query = urlencode(without_none({"pageSize": size, "pageToken": token}))
        return await fetch_json(self._transport, f"{self.url}?{query}", _headers(key))


def _headers(key: str | None) -> dict[str, str]:
    return {**JSON_HEADERS, "x-goog-api-key": key} if key else JSON_HEADERS
