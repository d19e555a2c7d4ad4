"""The table that gives each upstream format its flows. A new format needs a row here, and one in `providers.traits`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from app.archives.calls import CallArchive
from app.dispatch.upstream import Destination
from app.flows.chat.base import ChatFlow
from app.flows.chat.gemini import GeminiChat
from app.flows.embeddings.base import EmbeddingFlow
from app.flows.embeddings.gemini import GeminiEmbeddings
from app.flows.generate.base import GenerateFlow
from app.flows.generate.relay import GeminiRelay
from app.flows.links import Fetch
from converters.billing.tokens import TokenEstimator
from providers.base import WireFormat


@dataclass(frozen=True)
class UpstreamFormat:
    """The flows that serve each kind of request from upstreams of one format."""

    chat: ChatFlow
    generate: GenerateFlow
    embeddings: EmbeddingFlow


class UpstreamFormats:
    """Finds the flows for an upstream by the format that it speaks."""

    def __init__(self, calls: CallArchive, fetch: Fetch, estimator: TokenEstimator, max_bytes: int) -> None:
        self.fetch = fetch
        self.gemini_chat = GeminiChat(calls, fetch, estimator, max_bytes)
        self.gemini_embeddings = GeminiEmbeddings(estimator, max_bytes)
        gemini = UpstreamFormat(self.gemini_chat, GeminiRelay(calls, estimator), self.gemini_embeddings)
        self.table: dict[WireFormat, Callable[[], UpstreamFormat]] = {
            "gemini": lambda: gemini,
            "openai": cache(lambda: _openai_flows(calls, fetch, estimator, max_bytes)),
        }

    def of(self, destination: Destination) -> UpstreamFormat:
        return self.table[destination.format]()


def _openai_flows(calls: CallArchive, fetch: Fetch, estimator: TokenEstimator, max_bytes: int) -> UpstreamFormat:
    """Imports and builds the flows for OpenAI-compatible servers, which most gateways never call."""
    from app.flows.chat.openai import OpenAIChat
    from app.flows.embeddings.openai import OpenAIEmbeddings
    from app.flows.generate.through_chat import GenerateThroughChat

    chat = OpenAIChat(calls, fetch, estimator, max_bytes)
    return UpstreamFormat(chat, GenerateThroughChat(chat, estimator), OpenAIEmbeddings(estimator, max_bytes))
