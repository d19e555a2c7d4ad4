"""Embeddings on an OpenAI-compatible server."""

from app.dispatch.upstream import Upstream
from app.flows.embeddings.base import EmbeddingFlow, with_one_vector_each
from app.flows.parallel import in_parallel
from converters import passthrough
from converters.billing.receipt import Receipt
from converters.chat.defaults import with_embedding_defaults
from converters.embeddings import input_items
from converters.gemini_to_openai.embeddings import read_embeddings, translate_embed_requests
from converters.jsonio import Json
from converters.openai_server.embeddings import as_requested, require_size
from converters.wire.gemini import EmbedContentRequest, canonical
from converters.wire.validation import validate


class OpenAIEmbeddings(EmbeddingFlow):
    """Passes OpenAI's embedding requests on, and translates Gemini's."""

    async def embeddings(self, upstream: Upstream, request: Json) -> Json:
        request = with_embedding_defaults(request, upstream.defaults)
        inputs = len(input_items(request))
        body = passthrough.for_openai_server(request, upstream.model, upstream.context.adjustments)

        def read(reply: Json) -> Json:
            return as_requested(with_one_vector_each(reply, "data", inputs), body)

        reply, tokens = await self._embed(upstream, "embed", body, read)
        if not reply.get("usage"):
            upstream.context.adjustments.note("usage", "estimated")
        return reply | {"usage": {"prompt_tokens": tokens, "total_tokens": tokens} | (reply.get("usage") or {})}

    async def embed_content(self, upstream: Upstream, request: Json) -> Json:
        vectors = await self._vectors(upstream, [request])
        return {"embedding": vectors[0]}

    async def batch_embed_contents(self, upstream: Upstream, request: Json) -> Json:
        return {"embeddings": await self._vectors(upstream, request["requests"])}

    def _receipt(self, reply: Json) -> Receipt:
        return Receipt.of_openai(reply)

    async def _vectors(self, upstream: Upstream, raw_requests: list[Json]) -> list[Json]:
        """Returns an embedding in Gemini's shape for each of Gemini's requests."""
        requests = canonical(raw_requests)
        for request in requests:
            validate(EmbedContentRequest, request)
        bodies = translate_embed_requests(requests, upstream.defaults.get("dimensions"), upstream.context.adjustments)

        async def embed(body: Json) -> tuple[list[Json], int]:
            def read(reply: Json) -> list[Json]:
                require_size(reply["data"], body.get("dimensions"), "outputDimensionality")
                return read_embeddings(reply, body)

            return await self._embed(upstream, "embed", body, read)

        results = await in_parallel(embed, bodies)
        return [vector for vectors, _ in results for vector in vectors]
