"""What embedding has in common, whichever format the upstream speaks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from app.dispatch.upstream import Upstream
from converters.billing.receipt import Receipt
from converters.billing.tokens import TokenEstimator, count_characters
from converters.billing.usage import Usage
from converters.embeddings import require_one_each
from converters.errors import reading_reply
from converters.jsonio import Json
from providers.base import Method

T = TypeVar("T")


@dataclass
class EmbeddingFlow(ABC):
    """Answers embedding requests from upstreams of one format. Each format has a subclass."""

    estimator: TokenEstimator
    max_bytes: int

    @abstractmethod
    async def embeddings(self, upstream: Upstream, request: Json) -> Json:
        """Answers OpenAI's /v1/embeddings."""

    @abstractmethod
    async def embed_content(self, upstream: Upstream, request: Json) -> Json:
        """Answers Gemini's `embedContent`."""

    @abstractmethod
    async def batch_embed_contents(self, upstream: Upstream, request: Json) -> Json:
        """Answers Gemini's `batchEmbedContents`."""

    @abstractmethod
    def _receipt(self, reply: Json) -> Receipt:
        """Reads what a reply says about its price."""

    async def _embed(self, upstream: Upstream, method: Method, body: Json, read: Callable[[Json], T]) -> tuple[T, int]:
        """Makes and bills one call. Returns what `read` makes of the reply, and the tokens used."""

        def bill_and_read(reply: Json) -> tuple[T, int]:
            with reading_reply():
                usage = Usage.from_gemini(reply.get("usageMetadata") or {})
                usage += Usage.from_openai(reply.get("usage") or {})
                receipt = self._receipt(reply)
            tokens = usage.prompt or self.estimator.estimate(upstream.model, count_characters(body))
            upstream.meter.bill(replace(usage, prompt=tokens, completion=0), receipt)
            with reading_reply():
                return read(reply), tokens

        return await upstream.call(method, body, bill_and_read)


def with_one_vector_each(reply: Json, field: str, inputs: int) -> Json:
    """Returns the reply, after checking that its list of vectors is as long as the input."""
    require_one_each(reply.get(field) or [], inputs)
    return reply
