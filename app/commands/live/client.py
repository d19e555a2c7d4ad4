"""Makes the live check's requests, with limits on output and calls that cap what they can cost."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import orjson

from app.context import RequestContext
from app.gateway import Gateway
from app.web.local import call_locally
from app.web.routes import chat, embeddings
from app.web.routing.handlers import Handler
from converters.errors import GatewayError
from converters.jsonio import Json, dumps
from providers.base import Provider

OUTPUT_TOKENS = 1024
"""The cap on each call's output, thinking included."""
CALLS_PER_REQUEST = 2
"""How many of a request's calls may be billed."""
_CHAT_LIMITS = {"max_tokens": OUTPUT_TOKENS, "reasoning_effort": "low"}


class TooManyCalls(GatewayError):
    """A request of the live check was stopped, because it needed more billed calls than it is allowed."""

    status = 502
    code = "upstream_error"


@dataclass
class _CallLimit:
    """Stops a request at its limit of billed calls.

    Retries, empty replies and continuations could otherwise multiply its cost.
    """

    context: RequestContext

    def watch(self, provider: Provider) -> Provider:
        return provider

    def call_started(self, index: int) -> None:
        calls = self.context.upstream_calls
        billable = [call for call in calls[:index] if not 400 <= call.status < 500]
        if len(billable) >= CALLS_PER_REQUEST:
            del calls[index:]
            raise TooManyCalls(f"The request was not finished after {CALLS_PER_REQUEST} calls.")

    def call_failed(self, index: int, error: GatewayError) -> None:
        """The call's status says enough."""


class Client:
    """Sends one step's requests for one model through the gateway's own routes, inside this process."""

    def __init__(self, gateway: Gateway, model: str) -> None:
        self.model = model
        self.contexts: list[RequestContext] = []
        """One for each request so far."""
        self._gateway = gateway

    async def chat(self, messages: list[Json], **fields: object) -> Json:
        """Returns a whole chat completion. `fields` are added to the request."""
        reply: Json = orjson.loads(await self._post(chat.chat_completions, messages=messages, **_CHAT_LIMITS, **fields))
        return reply

    async def stream(self, messages: list[Json]) -> list[Json]:
        """Returns all the chunks of a streamed chat completion."""
        streaming = {"stream": True, "stream_options": {"include_usage": True}}
        body = await self._post(chat.chat_completions, messages=messages, **_CHAT_LIMITS, **streaming)
        return [orjson.loads(line.removeprefix(b"data: ")) for line in body.splitlines() if line.startswith(b"data: {")]

    async def embed(self, texts: list[str]) -> list[list[float]]:
        """Returns a vector for each text."""
        reply = orjson.loads(await self._post(embeddings.embeddings, input=texts, encoding_format="float"))
        return [item["embedding"] for item in reply["data"]]

    async def _post(self, handler: Handler, **fields: object) -> bytes:
        context = RequestContext("check")
        context.watcher = _CallLimit(context)
        self.contexts.append(context)
        body = dumps({"model": self.model, **fields})
        return await call_locally(handler, body, context, self._gateway.config.server, self._gateway.parts)


@dataclass(frozen=True)
class Step:
    """One test of the live check, with the most tokens that it can use. `run` raises if it fails."""

    name: str
    run: Callable[[Client], Awaitable[None]]
    input_tokens: tuple[int, ...]
    """For each of its requests, more than any model counts for it."""
    output_tokens: int = OUTPUT_TOKENS
