"""Gemini on Vertex AI, over HTTP."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing
from typing import TypeVar
from urllib.parse import urlencode

from converters.billing.cost import Tariff
from converters.errors import GatewayError, KeyInvalid, reading_reply
from converters.jsonio import Json, without_none
from converters.models import ModelInfo
from converters.vertex.dialect import VertexDialect
from converters.vertex.embeddings import read_predictions
from converters.vertex.reply import explained, is_missing_model, with_citation_sources
from providers.base import GLOBAL, Capability, CloudSettings, Connection, Method, WireFormat
from providers.gemini import METHODS, every_page, path_safe
from providers.json_api import JSON_HEADERS, fetch_json, stream_json
from providers.transport import Transport, transport_for
from providers.vertex.addresses import LISTING_VERSION, models_path, root_and_version
from providers.vertex.tokens import Grant, Tokens, TokenSource

T = TypeVar("T")
TIER_HEADER = "x-vertex-ai-llm-shared-request-type"
_REGIONAL_SURCHARGE = 1.1
_PAGE_SIZE = 300
# The list also holds products with other APIs, such as Imagen and Veo.
_SERVED_FAMILIES = ("gemini-", "text-embedding-", "text-multilingual-embedding-")
_PROBE = {"contents": [{"role": "user", "parts": [{"text": "Hello"}]}]}


class VertexProvider:
    """Calls Gemini on Vertex AI, with an access token or an express-mode key.

    Callers must first pass each body through its `dialect`, which rewrites it for Vertex.
    """

    format: WireFormat = "gemini"
    capabilities: frozenset[Capability] = frozenset(
        {"chat", "embeddings", "count_tokens", "images", "speech", "transcription"}
    )
    name_in_traces = "gcp.vertex_ai"

    def __init__(
        self, connection: Connection, transport: Transport | None = None, tokens: TokenSource | None = None
    ) -> None:
        self.name = connection.name
        self._cloud = connection.cloud or CloudSettings()
        is_global = self._cloud.location == GLOBAL
        self.dialect = VertexDialect(has_flex=is_global)
        self.tariff = Tariff(developer_api=False, surcharge=1 if is_global else _REGIONAL_SURCHARGE)
        self.url, self._version = root_and_version(connection.base_url, self._cloud.location)
        self._transport = transport or transport_for(self.url, connection)
        self._tokens: TokenSource | None = None
        if not self._cloud.uses_keys:
            self._tokens = tokens or Tokens(connection, self._cloud)

    async def call(self, method: Method, model: str, body: Json, key: str | None) -> Json:
        predicts = method in ("embed", "embed_one") and "instances" in body
        verb = "predict" if predicts else METHODS[method]
        action = f"{path_safe(model)}:{verb}"

        def send(grant: Grant) -> Awaitable[Json]:
            return fetch_json(self._transport, *self._request(action, body, grant))

        _, reply = await self._authorized(send, key)
        if predicts:
            with reading_reply():
                return read_predictions(reply, is_batch=method == "embed")
        with reading_reply():
            return with_citation_sources(reply)

    async def stream(self, model: str, body: Json, key: str | None) -> AsyncGenerator[list[Json], None]:
        action = f"{path_safe(model)}:streamGenerateContent?alt=sse"

        async def begin(grant: Grant) -> tuple[AsyncGenerator[list[Json], None], list[Json] | None]:
            opened = stream_json(self._transport, *self._request(action, body, grant))
            return opened, await anext(opened, None)

        grant, (stream, events) = await self._authorized(begin, key)
        async with aclosing(stream):
            try:
                while events is not None:
                    with reading_reply():
                        events = [with_citation_sources(event) for event in events]
                    yield events
                    events = await anext(stream, None)
            except GatewayError as error:
                raise self._explained(error, grant) from None

    async def list_models(self, key: str | None) -> list[ModelInfo]:
        """Returns the models that Vertex lists, which leaves out some that it serves.

        With an express-mode key the list is empty, because Vertex refuses keys on this route.
        """
        if not self._tokens:
            return []
        return await every_page(self._page)

    async def check(self, key: str | None) -> None:
        """Tests the credentials with a token count. An error that only says the model is missing still passes."""
        try:
            await self.call("count_tokens", self._cloud.probe_model, _PROBE, key)
        except GatewayError as error:
            if not is_missing_model(error):
                raise

    async def close(self) -> None:
        if self._tokens:
            await self._tokens.close()
        await self._transport.close()

    async def _authorized(self, send: Callable[[Grant], Awaitable[T]], key: str | None) -> tuple[Grant, T]:
        """Sends with the express key, or with a token, which is replaced once if Vertex refuses it."""
        refused: list[Grant] = []
        while True:
            if self._tokens:
                grant = await self._tokens.grant()
            else:
                grant = Grant(key or "", self._cloud.project, {"x-goog-api-key": key or ""})
            try:
                return grant, await send(grant)
            except GatewayError as error:
                if refused or not self._tokens or not isinstance(error, KeyInvalid):
                    raise self._explained(error, grant, *refused) from None
                self._tokens.discard(grant)
                refused.append(grant)

    def _explained(self, error: GatewayError, *grants: Grant) -> GatewayError:
        """Blanks the grants' secrets in an error, and gives it the meaning and the advice that it has on Vertex."""
        error.scrub(grant.secret for grant in grants)
        return explained(error, self._cloud.location)

    def _request(self, action: str, body: Json, grant: Grant) -> tuple[str, dict[str, str], Json]:
        """Returns a call's URL, headers and body. Vertex takes the service tier in a header."""
        url = f"{self.url}/{self._version}/{models_path(grant.project, self._cloud.location)}/{action}"
        headers = JSON_HEADERS | grant.headers
        if body.get("serviceTier") in ("flex", "priority"):
            body = dict(body)
            headers[TIER_HEADER] = body.pop("serviceTier")
        return url, headers, body

    async def _page(self, token: str | None) -> Json:
        """Fetches one page of Vertex's model list, in the shape of Gemini's."""
        query = urlencode(without_none({"pageSize": _PAGE_SIZE, "pageToken": token}))
        url = f"{self.url}/{LISTING_VERSION}/publishers/google/models?{query}"
        _, page = await self._authorized(
            lambda grant: fetch_json(self._transport, url, JSON_HEADERS | grant.headers), None
        )
        names = [entry["name"].rpartition("/")[2] for entry in page.get("publisherModels") or ()]
        return page | {"models": [{"name": name} for name in names if name.startswith(_SERVED_FAMILIES)]}
