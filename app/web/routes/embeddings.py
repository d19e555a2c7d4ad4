"""/v1/embeddings"""

from collections.abc import Awaitable

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.dispatch.upstream import Upstream
from app.flows.upstream_formats import UpstreamFormats
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from converters.billing.cost import show_cost
from converters.jsonio import Json
from converters.openai_to_gemini.embeddings import VECTOR_BYTES
from converters.wire.openai import EmbeddingList, EmbeddingRequest
from converters.wire.validation import validate

router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/embeddings")
@shapes(EmbeddingRequest, EmbeddingList)
async def embeddings(exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats) -> None:
    """One vector for each input, in order."""
    request = await exchange.read_json()
    validate(EmbeddingRequest, request)

    def flow(upstream: Upstream) -> Awaitable[Json]:
        return formats.of(upstream).embeddings.embeddings(upstream, request)

    reply = await dispatcher.run(exchange.context, request.get("model"), "embeddings", flow)
    await exchange.reply_with_list(show_cost(reply, exchange.context.cost), "data", VECTOR_BYTES)
