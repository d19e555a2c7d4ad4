"""/v1/embeddings"""

from functools import partial

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.flows.embeddings import EmbeddingFlow
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from converters.billing.cost import show_cost
from converters.openai_to_gemini.embeddings import VECTOR_BYTES
from converters.wire.openai import EmbeddingList, EmbeddingRequest
from converters.wire.validation import validate

router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/embeddings")
@shapes(EmbeddingRequest, EmbeddingList)
async def embeddings(exchange: Exchange, dispatcher: Dispatcher, embedder: EmbeddingFlow) -> None:
    """One vector for each input, in order."""
    request = await exchange.read_json()
    validate(EmbeddingRequest, request)
    flow = partial(embedder.for_openai, request=request)
    reply = await dispatcher.run(exchange.context, request.get("model"), "embeddings", flow)
    await exchange.reply_with_list(show_cost(reply, exchange.context.cost), "data", VECTOR_BYTES)
