"""Gemini's own `:method` routes."""

from collections.abc import Awaitable, Callable

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher, Flow
from app.dispatch.upstream import Upstream
from app.flows.upstream_formats import UpstreamFormats
from app.web.exchange import Exchange
from app.web.google.reading import read_google_request
from app.web.google.request import GoogleRequest
from app.web.routing.handlers import H, shapes
from app.web.routing.route_classes import GeminiRoute
from app.web.streams import GeminiArray, GeminiEvents
from converters.embeddings import MAX_INPUTS
from converters.errors import InvalidRequest, reading_reply
from converters.jsonio import Json
from converters.openai_to_gemini.embeddings import VECTOR_BYTES
from converters.passthrough import require_list
from converters.spellings.gemini import nested_count
from converters.wire import gemini as wire
from converters.wire.validation import validate
from providers.base import Capability

router = APIRouter(route_class=GeminiRoute, tags=["Gemini"])


def _method(name: str) -> Callable[[H], H]:
    """Declares a model's method under Google's two usual API versions. Other addresses are respelled."""

    def declare(handler: H) -> H:
        for version in ("v1beta", "v1"):
            router.add_api_route(f"/{version}/models/{{model:path}}:{name}", handler, methods=["POST"])
        return handler

    return declare


@_method("generateContent")
@shapes(wire.GenerateContentRequest, wire.GenerateContentResponse)
async def generate(exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats) -> None:
    """A whole reply."""
    request = await read_google_request(exchange)
    require_list(request.body, "contents", single_allowed=True)
    request.apply_headers(exchange.headers)

    def flow(upstream: Upstream) -> Awaitable[Json | None]:
        return formats.of(upstream).generate.generate(upstream, request.body_for(upstream), None)

    reply = await dispatcher.run(exchange.context, exchange.path_params["model"], "chat", flow)
    await exchange.finish(request.shown(reply or {}))


@_method("streamGenerateContent")
@shapes(wire.GenerateContentRequest, wire.GenerateContentResponse)
async def stream_generate(exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats) -> None:
    """A stream: server-sent events with `alt=sse`, and otherwise a JSON array."""
    request = await read_google_request(exchange)
    require_list(request.body, "contents", single_allowed=True)
    request.apply_headers(exchange.headers)
    emit = exchange.stream_as(GeminiEvents() if exchange.query.get("alt") == "sse" else GeminiArray())

    def flow(upstream: Upstream) -> Awaitable[Json | None]:
        return formats.of(upstream).generate.generate(upstream, request.body_for(upstream), request.showing(emit))

    await _answer(exchange, dispatcher, "chat", flow)


@_method("countTokens")
@shapes(wire.CountTokensRequest, wire.CountTokensResponse)
async def count(exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats) -> None:
    """A token count: exact where the upstream can count, and otherwise an estimate."""
    request = await read_google_request(exchange)
    request.body = nested_count(request.body, exchange.context.adjustments)

    def flow(upstream: Upstream) -> Awaitable[Json]:
        return formats.of(upstream).generate.count_tokens(upstream, request.body_for(upstream))

    await exchange.finish(await dispatcher.count_tokens(exchange.context, exchange.path_params["model"], flow))


@_method("embedContent")
@shapes(wire.EmbedContentRequest, wire.EmbedContentResponse)
async def embed(exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats) -> None:
    """One vector."""
    request = await read_google_request(exchange)

    def flow(upstream: Upstream) -> Awaitable[Json]:
        return formats.of(upstream).embeddings.embed_content(upstream, request.body_for(upstream))

    await _answer(exchange, dispatcher, "embeddings", flow)


@_method("batchEmbedContents")
@shapes(wire.BatchEmbedContentsRequest, wire.BatchEmbedContentsResponse)
async def batch_embed(exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats) -> None:
    """One vector for each request, in order."""
    request = await read_google_request(exchange)
    require_list(request.body, "requests")
    if len(request.body["requests"]) > MAX_INPUTS:
        raise InvalidRequest(f"'requests' may hold at most {MAX_INPUTS} items.", param="requests")
    reply = await _embed_each(exchange, dispatcher, formats, request)
    await exchange.reply_with_list(reply, "embeddings", VECTOR_BYTES)


@_method("predict")
@shapes(wire.PredictRequest, wire.PredictResponse)
async def predict(exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats) -> None:
    """One vector for each text, as Vertex AI serves its older embedding models."""
    from app.web.google.vertex import VertexRequest
    from converters.vertex.clients import as_embed_requests, as_predictions

    context = exchange.context
    given = (await read_google_request(exchange)).body
    validate(wire.PredictRequest, given)
    request = VertexRequest(as_embed_requests(given, context.adjustments))
    reply = await _embed_each(exchange, dispatcher, formats, request)
    with reading_reply():
        predictions = as_predictions(reply, given, context.usage.prompt, context.adjustments)
    await exchange.reply_with_list(predictions, "predictions", VECTOR_BYTES)


async def _embed_each(
    exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats, request: GoogleRequest
) -> Json:
    def flow(upstream: Upstream) -> Awaitable[Json]:
        return formats.of(upstream).embeddings.batch_embed_contents(upstream, request.body_for(upstream))

    return await dispatcher.run(exchange.context, exchange.path_params["model"], "embeddings", flow)


async def _answer(exchange: Exchange, dispatcher: Dispatcher, capability: Capability, flow: Flow[Json | None]) -> None:
    model = exchange.path_params["model"]
    await exchange.finish(await dispatcher.run(exchange.context, model, capability, flow))
