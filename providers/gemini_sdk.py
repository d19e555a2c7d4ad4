"""Gemini through google-genai's async client.

The SDK's typed models drop the fields that they do not know. So bodies go in as `extra_body`, and replies are read from
the HTTP responses that the SDK receives. Its calls travel on the gateway's own `Transport`. Together, these make this
provider behave exactly like the plain one.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable
from contextvars import ContextVar

import httpx2
from google import genai
from google.genai import errors, types

from converters.errors import GatewayError, UpstreamError, reading_reply
from converters.framing import EventReader, sse
from converters.jsonio import Json, dumps
from converters.models import ModelInfo
from providers import json_api
from providers.base import Connection, Method, WireFormat
from providers.gemini import CAPABILITIES, every_page, path_safe, split_base_url
from providers.http.network import drop_tracebacks
from providers.http.statuses import note_status
from providers.json_api import parse_reply, until_error
from providers.resources import RESOURCE_CAPABILITIES, GeminiResources
from providers.transport import Reply, Transport, transport_for

_REPLACED_BY_EXTRA_BODY = "-"
_NOT_SENT = "The google-genai SDK refused to send the request."
# The SDK raises these for a reply that it dislikes. The reply itself says more.
_SDK_COMPLAINTS = (errors.APIError, ValueError, TypeError, AttributeError)
_SET_BY_TRANSPORT = ("host", "connection", "content-length", "accept-encoding")


class _Tap(httpx2.AsyncByteStream):
    """Holds the reply to one SDK call and, for a stream, keeps each event as it passes to the SDK."""

    def __init__(self, streaming: bool) -> None:
        self.reply: Reply | None = None
        self.events: deque[Json] = deque()
        self._streaming = streaming
        self._data = b""
        self._response: httpx2.Response | None = None
        _current_tap.set(self)

    async def attach(self, reply: Reply) -> httpx2.Response:
        """Takes the upstream's reply, and returns the response that the SDK is to read."""
        self.reply = reply
        note_status(reply.status)
        if self._streaming and reply.status == 200:
            self._response = httpx2.Response(200, stream=self)
        else:
            self._data = await json_api.read_whole(reply)
            self._response = httpx2.Response(200, content=self._data)
        return self._response

    async def __aiter__(self) -> AsyncIterator[bytes]:
        reader = EventReader()
        size = 0
        while self.reply and (data := await self.reply.read()):
            size += len(data)
            if size > json_api.MAX_REPLY_BYTES:
                raise json_api.too_large()
            yield self._keep(reader.feed(data))
        yield self._keep(reader.finish())

    def release(self) -> None:
        """Ends the call and lets go of its bodies. A connection keeps the context that opened it, and so this tap."""
        if self.reply:
            self.reply.close()
        if self._response:
            # The response is part of cycles, both httpx2's and the SDK's.
            self._response.stream = httpx2.ByteStream(b"")
        self._response = None
        self._data = b""
        self.events.clear()

    def whole_reply(self) -> Json:
        if self.reply is None:
            raise UpstreamError(_NOT_SENT)
        return parse_reply(200, self._data)

    def take_events(self) -> list[Json]:
        return [self.events.popleft() for _ in range(len(self.events))]

    def _keep(self, events: list[Json]) -> bytes:
        """Saves events for the provider, and returns them framed for the SDK."""
        self.events += events
        return b"".join(map(sse, events))


_current_tap: ContextVar[_Tap] = ContextVar("current_tap")


class _Bridge(httpx2.AsyncBaseTransport):
    """Carries the SDK's requests on a `Transport`."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        url = str(request.url)
        headers = {name: value for name, value in request.headers.items() if name not in _SET_BY_TRANSPORT}
        if request.method == "GET":
            reply = await json_api.get(self._transport, url, headers)
        else:
            reply = await self._transport.send(url, headers, request.content)
        return await _current_tap.get().attach(reply)

    async def aclose(self) -> None:
        await self._transport.close()


async def _forget_request(response: httpx2.Response) -> None:
    """Detaches a response from its request, so that the request's body can be freed.

    The SDK leaves a response's readers suspended in a cycle, where they would hold it.
    """
    response.request = httpx2.Request("GET", "")


class GeminiSdkProvider:
    """Calls the Gemini Developer API through Google's SDK, with the same results as `GeminiProvider`."""

    format: WireFormat = "gemini"
    capabilities = CAPABILITIES | RESOURCE_CAPABILITIES

    def __init__(self, connection: Connection) -> None:
        self.name = connection.name
        root, version = split_base_url(connection.base_url)
        self.url = root
        transport = transport_for(root, connection)
        # The SDK can upload only a file whose size it knows, so these calls go round it.
        self.resources = GeminiResources(root, version, transport)
        # Given a client of its own, the SDK also skips its aiohttp path, which retries whatever it is told.
        bridge = _Bridge(transport)
        self._http = httpx2.AsyncClient(transport=bridge, trust_env=False, event_hooks={"response": [_forget_request]})
        # Otherwise the SDK builds a blocking client from the proxy variables, and fails on those that it dislikes.
        unused = httpx2.Client(transport=httpx2.BaseTransport(), trust_env=False)
        once = types.HttpRetryOptions(attempts=1)
        options = types.HttpOptions(
            base_url=root, api_version=version, httpx_client=unused, httpx_async_client=self._http, retry_options=once
        )
        self._client = genai.Client(vertexai=False, api_key="set-for-each-request", http_options=options)
        self._models = self._client.aio.models

    async def call(self, method: Method, model: str, body: Json, key: str | None) -> Json:
        name = path_safe(model)
        contents = _REPLACED_BY_EXTRA_BODY
        if method == "generate":
            config = _generate_config(body, key, should_return_http_response=True)
            return await _read(self._models.generate_content(model=name, contents=contents, config=config))
        if method == "count_tokens":
            counting = types.CountTokensConfig(http_options=_options({"contents": []} | body, key))
            return await _read(self._models.count_tokens(model=name, contents=contents, config=counting))
        if method == "embed":
            embedding = types.EmbedContentConfig(http_options=_options(body, key))
            return await _read(self._models.embed_content(model=name, contents=contents, config=embedding))
        # The SDK has only the batch method.
        reply = await self.call("embed", model, {"requests": [body | {"model": f"models/{name}"}]}, key)
        with reading_reply():
            return {"embedding": reply.pop("embeddings")[0], **reply}

    async def stream(self, model: str, body: Json, key: str | None) -> AsyncGenerator[list[Json], None]:
        tap = _Tap(streaming=True)
        config = _generate_config(body, key)
        name = path_safe(model)
        contents = _REPLACED_BY_EXTRA_BODY
        try:
            async for _ in await self._models.generate_content_stream(model=name, contents=contents, config=config):
                for events in until_error(tap.take_events()):
                    yield events
        except (GatewayError, asyncio.CancelledError) as error:
            drop_tracebacks(error)
            raise
        except _SDK_COMPLAINTS as complaint:
            drop_tracebacks(complaint)
            if tap.reply is None:
                raise UpstreamError(_NOT_SENT) from None
            for events in until_error(tap.take_events()):
                yield events
            raise UpstreamError("The google-genai SDK could not read the upstream's stream.") from None
        finally:
            # Closing the SDK's generator would not reach the ones nested inside it.
            tap.release()

    async def list_models(self, key: str | None) -> list[ModelInfo]:
        return await every_page(lambda token: self._page(key, 1000, token))

    async def check(self, key: str | None) -> None:
        await self._page(key, 1, None)

    async def close(self) -> None:
        await self._http.aclose()

    async def _page(self, key: str | None, size: int, token: str | None) -> Json:
        config = types.ListModelsConfig(page_size=size, page_token=token, http_options=_options(None, key))
        return await _read(self._models.list(config=config))


async def _read(call: Awaitable[object]) -> Json:
    """Runs one SDK call, and returns the upstream's own JSON instead of the SDK's typed result."""
    tap = _Tap(streaming=False)
    try:
        try:
            await call
        except _SDK_COMPLAINTS as complaint:
            drop_tracebacks(complaint)
        return tap.whole_reply()
    except (GatewayError, asyncio.CancelledError) as error:
        drop_tracebacks(error)
        raise
    finally:
        tap.release()


def _options(body: Json | None, key: str | None) -> types.HttpOptions:
    dumps(body)  # Refuses a body that is nested too deeply, as the plain provider does.
    return types.HttpOptions(extra_body=body, headers={"x-goog-api-key": key or ""})


def _generate_config(
    body: Json, key: str | None, should_return_http_response: bool = False
) -> types.GenerateContentConfig:
    return types.GenerateContentConfig(
        http_options=_options(body, key),
        automatic_function_calling=types.AutomaticFunctionCallingConfig(disable=True),
        automatic_continuation=False,
        should_return_http_response=should_return_http_response,
    )
