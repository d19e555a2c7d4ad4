"""/v1/embeddings"""

from app.dispatch.embeddings import openai_embeddings
from app.web.exchange import Exchange
from converters.wire.openai import EmbeddingRequest
from converters.wire.validation import validate


async def embeddings(exchange: Exchange) -> None:
    """One vector for each input, in order."""
    request = await exchange.read_json()
    validate(EmbeddingRequest, request)
    reply = await exchange.dispatch(
        request.get("model"), "embeddings", lambda upstream: openai_embeddings(upstream, request)
    )
    await exchange.finish(reply)
