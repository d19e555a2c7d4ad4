"""Gemini's own `:method` routes."""

from collections.abc import Awaitable, Callable

from app.dispatch.embeddings import batch_embed_contents, embed_content
from app.dispatch.generate import count_tokens, generate_content
from app.dispatch.upstream import Upstream
from app.web.exchange import Exchange
from app.web.streams import GeminiArray, GeminiEvents, StreamFormat
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.openai_to_gemini.embeddings import MAX_INPUTS
from converters.passthrough import require_list
from providers.base import Capability


async def generate(exchange: Exchange) -> None:
    """A whole reply."""
    await _generate(exchange, None)


async def stream_generate(exchange: Exchange) -> None:
    """A stream: server-sent events with `alt=sse`, and otherwise a JSON array."""
    await _generate(exchange, GeminiEvents() if exchange.query.get("alt") == "sse" else GeminiArray())


async def count(exchange: Exchange) -> None:
    """A token count: exact where the upstream can count, and otherwise an estimate."""
    await _answer(exchange, await exchange.read_json(), "chat", count_tokens)


async def embed(exchange: Exchange) -> None:
    """One vector."""
    await _answer(exchange, await exchange.read_json(), "embeddings", embed_content)


async def batch_embed(exchange: Exchange) -> None:
    """One vector for each request, in order."""
    request = await exchange.read_json()
    require_list(request, "requests")
    if len(request["requests"]) > MAX_INPUTS:
        raise InvalidRequest(f"'requests' may hold at most {MAX_INPUTS} items.", param="requests")
    await _answer(exchange, request, "embeddings", batch_embed_contents)


async def _generate(exchange: Exchange, stream: StreamFormat | None) -> None:
    request = await exchange.read_json()
    require_list(request, "contents", single_allowed=True)
    emit = exchange.stream_as(stream) if stream else None
    await _answer(exchange, request, "chat", lambda upstream, request: generate_content(upstream, request, emit))


async def _answer(
    exchange: Exchange, request: Json, capability: Capability, work: Callable[[Upstream, Json], Awaitable[Json | None]]
) -> None:
    model = exchange.scope["path_params"]["model"]
    await exchange.finish(await exchange.dispatch(model, capability, lambda upstream: work(upstream, request)))
