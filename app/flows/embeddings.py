"""Embeddings, for each pair of client format and provider format."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from app.dispatch.upstream import Upstream
from app.flows.parallel import in_parallel
from app.load import MemoryClaim
from converters import passthrough
from converters.billing.receipt import Receipt
from converters.billing.tokens import TokenEstimator, count_characters
from converters.billing.usage import Usage
from converters.chat.defaults import with_embedding_defaults
from converters.embeddings import input_items, input_texts, require_one_each
from converters.errors import UpstreamError
from converters.expansion import ExpansionLimit
from converters.gemini_to_openai.embeddings import read_embeddings, translate_embed_requests
from converters.jsonio import Json
from converters.openai_to_gemini import embeddings as to_gemini
from converters.wire.gemini import EmbedContentRequest, canonical
from converters.wire.validation import validate
from providers.base import Method

T = TypeVar("T")
# Each reply is megabytes of text, and those that arrive together are parsed without a pause.
_BATCHES_AT_ONCE = 4


@dataclass
class EmbeddingFlow:
    estimator: TokenEstimator
    max_bytes: int

    async def for_openai(self, upstream: Upstream, request: Json) -> Json:
        request = with_embedding_defaults(request, upstream.defaults)
        items = input_items(request)
        adjustments = upstream.context.adjustments
        if not upstream.is_gemini:
            body = passthrough.for_openai_server(request, upstream.model, adjustments)
            reply, _ = await self._embed(upstream, "embed", body, lambda reply: _counted(reply, "data", len(items)))
            return reply
        with MemoryClaim(upstream.context.share) as claim:
            return await self._on_gemini(
                upstream, request, items, ExpansionLimit(self.max_bytes, request, claim.grow_to)
            )

    async def _on_gemini(self, upstream: Upstream, request: Json, items: list[Any], expansion: ExpansionLimit) -> Json:
        adjustments = upstream.context.adjustments
        texts = input_texts(items, adjustments, expansion)
        requests = to_gemini.embedding_requests(
            request, texts, upstream.model, upstream.profile, adjustments, expansion
        )
        batches = [{"requests": batch} for batch in upstream.dialect.embedding_batches(requests, upstream.profile)]
        as_base64 = request.get("encoding_format") == "base64"

        def read(reply: Json, batch: Json) -> list[Any]:
            if not reply.get("usageMetadata"):
                adjustments.note("usage", "estimated")
            vectors = to_gemini.read_vectors(reply, batch, as_base64)
            return vectors if len(batches) == 1 else [to_gemini.compact(vector) for vector in vectors]

        async def embed(batch: Json) -> tuple[list[Any], int]:
            return await self._embed(upstream, "embed", batch, lambda reply: read(reply, batch))

        results = await in_parallel(embed, batches, _BATCHES_AT_ONCE)
        vectors = [vector for batch, _ in results for vector in batch]
        return to_gemini.embedding_list(vectors, upstream.model, sum(tokens for _, tokens in results))

    async def one_for_gemini(self, upstream: Upstream, request: Json) -> Json:
        if not upstream.is_gemini:
            vectors = await self._on_openai(upstream, [request])
            return {"embedding": vectors[0]}
        named = passthrough.naming(request, upstream.model, always=False)
        body = passthrough.with_embed_defaults(named, upstream.defaults)
        reply, _ = await self._embed(upstream, "embed_one", body, _with_a_vector)
        return reply

    async def batch_for_gemini(self, upstream: Upstream, request: Json) -> Json:
        if not upstream.is_gemini:
            return {"embeddings": await self._on_openai(upstream, request["requests"])}
        named = (passthrough.naming(item, upstream.model) for item in request["requests"])
        items = [passthrough.with_embed_defaults(item, upstream.defaults) for item in named]
        batches = upstream.dialect.embedding_batches(items, upstream.profile)

        def read(reply: Json, inputs: int) -> Json:
            _counted(reply, "embeddings", inputs)
            if len(batches) > 1:
                for embedding in reply["embeddings"]:
                    embedding["values"] = to_gemini.compact(embedding["values"])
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

    async def _on_openai(self, upstream: Upstream, raw_requests: list[Json]) -> list[Json]:
        requests = canonical(raw_requests)
        for request in requests:
            validate(EmbedContentRequest, request)
        bodies = translate_embed_requests(requests, upstream.defaults.get("dimensions"), upstream.context.adjustments)

        async def embed(body: Json) -> tuple[list[Json], int]:
            return await self._embed(upstream, "embed", body, lambda reply: read_embeddings(reply, body))

        results = await in_parallel(embed, bodies)
        return [vector for vectors, _ in results for vector in vectors]

    async def _embed(self, upstream: Upstream, method: Method, body: Json, read: Callable[[Json], T]) -> tuple[T, int]:
        """What `read` makes of the reply, and the tokens used."""

        def read_and_bill(reply: Json) -> tuple[T, int]:
            usage = Usage.from_gemini(reply.get("usageMetadata") or {}) + Usage.from_openai(reply.get("usage") or {})
            tokens = usage.prompt or self.estimator.estimate(upstream.model, count_characters(body))
            receipt = Receipt.of_gemini(reply) if upstream.is_gemini else Receipt.of_openai(reply)
            upstream.bill(replace(usage, prompt=tokens, completion=0), receipt)
            return read(reply), tokens

        return await upstream.call(method, body, read_and_bill)


def _with_a_vector(reply: Json) -> Json:
    if "embedding" not in reply:
        raise UpstreamError("The upstream's reply holds no vector.")
    return reply


def _counted(reply: Json, field: str, inputs: int) -> Json:
    require_one_each(reply.get(field) or [], inputs)
    return reply
