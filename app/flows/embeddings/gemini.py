"""Embeddings on an upstream that speaks Gemini's format."""

from typing import Any

from app.dispatch.upstream import Destination, Upstream
from app.flows.embeddings.base import EmbeddingFlow, with_one_vector_each
from app.flows.parallel import in_parallel
from app.load import MemoryClaim
from converters import passthrough
from converters.billing.receipt import Receipt
from converters.chat.defaults import with_embedding_defaults
from converters.embeddings import input_items, input_texts
from converters.errors import UpstreamError
from converters.expansion import ExpansionLimit
from converters.jsonio import Json
from converters.openai_to_gemini.embeddings import compact, embedding_list, embedding_requests, read_vectors

# Each reply is megabytes of text, and those that arrive together are parsed without a pause.
_BATCHES_AT_ONCE = 4


class GeminiEmbeddings(EmbeddingFlow):
    """Translates OpenAI's embedding requests, and passes Gemini's on. Both are split into batches that fit a call."""

    async def embeddings(self, upstream: Upstream, request: Json) -> Json:
        request = with_embedding_defaults(request, upstream.defaults)
        with MemoryClaim(upstream.context.share) as claim:
            _, requests = self.translate(upstream, request, claim)
            return await self._embedding_list(upstream, requests, request.get("encoding_format") == "base64")

    def translate(self, destination: Destination, request: Json, claim: MemoryClaim) -> tuple[list[str], list[Json]]:
        """Returns the texts of an OpenAI request that has its defaults, and Gemini's request for each."""
        adjustments = destination.context.adjustments
        items = input_items(request)
        expansion = ExpansionLimit(self.max_bytes, request, claim.grow_to)
        texts = input_texts(items, adjustments, expansion)
        return texts, embedding_requests(request, texts, destination.model, destination.profile, adjustments, expansion)

    async def embed_content(self, upstream: Upstream, request: Json) -> Json:
        named = passthrough.naming(request, upstream.model, always=False)
        body = passthrough.with_embed_defaults(named, upstream.defaults)
        reply, _ = await self._embed(upstream, "embed_one", body, _with_a_vector)
        return reply

    async def batch_embed_contents(self, upstream: Upstream, request: Json) -> Json:
        named = (passthrough.naming(item, upstream.model) for item in request["requests"])
        items = [passthrough.with_embed_defaults(item, upstream.defaults) for item in named]
        batches = upstream.traits.dialect.embedding_batches(items, upstream.profile)

        def read(reply: Json, inputs: int) -> Json:
            with_one_vector_each(reply, "embeddings", inputs)
            if len(batches) > 1:
                for embedding in reply["embeddings"]:
                    embedding["values"] = compact(embedding["values"])
            return reply

        async def embed(batch: list[Json]) -> tuple[Json, int]:
            body = passthrough.naming(request, upstream.model, always=False) | {"requests": batch}
            return await self._embed(upstream, "embed", body, lambda reply: read(reply, len(batch)))

        results = await in_parallel(embed, batches, _BATCHES_AT_ONCE)
        replies = [reply for reply, _ in results]
        merged = replies[0] | {"embeddings": [vector for reply in replies for vector in reply["embeddings"]]}
        if len(results) > 1 and "usageMetadata" in merged:
            merged["usageMetadata"] = {"promptTokenCount": sum(tokens for _, tokens in results)}
        return merged

    def _receipt(self, reply: Json) -> Receipt:
        return Receipt.of_gemini(reply)

    async def _embedding_list(self, upstream: Upstream, requests: list[Json], as_base64: bool) -> Json:
        batches = upstream.traits.dialect.embedding_batches(requests, upstream.profile)

        def read(reply: Json, body: Json) -> list[Any]:
            if not reply.get("usageMetadata"):
                upstream.context.adjustments.note("usage", "estimated")
            vectors = read_vectors(reply, body, as_base64)
            if len(batches) == 1:
                return vectors
            return [compact(vector) for vector in vectors]

        async def embed(batch: list[Json]) -> tuple[list[Any], int]:
            body = {"requests": batch}
            return await self._embed(upstream, "embed", body, lambda reply: read(reply, body))

        results = await in_parallel(embed, batches, _BATCHES_AT_ONCE)
        vectors = [vector for batch, _ in results for vector in batch]
        return embedding_list(vectors, upstream.model, sum(tokens for _, tokens in results))


def _with_a_vector(reply: Json) -> Json:
    if "embedding" not in reply:
        raise UpstreamError("The upstream's reply holds no vector.")
    return reply
