"""What answering a chat call has in common, whichever format the upstream speaks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from app.archives.calls import CallArchive
from app.dispatch.upstream import Destination, Emit, Upstream
from app.flows.links import Fetch
from app.load import MemoryClaim
from converters.billing.tokens import TokenEstimator, prompt_characters
from converters.chat.completion import WholeReply
from converters.chat.defaults import with_chat_defaults
from converters.chat.fields import STREAM_FIELDS
from converters.chat.sources import SourceFilter
from converters.chat_call import ChatCall
from converters.errors import reading_reply
from converters.expansion import ExpansionLimit
from converters.gemini_to_openai.request import gemini_field_name, translate_generate
from converters.jsonio import Json


@dataclass
class ChatFlow(ABC):
    """Answers chat calls from upstreams of one format. Each format has a subclass."""

    calls: CallArchive
    fetch: Fetch
    estimator: TokenEstimator
    max_bytes: int

    async def complete(self, upstream: Upstream, call: ChatCall, emit: Emit | None) -> WholeReply | None:
        """Returns the reply. If `emit` is given, it streams the reply's chunks there instead and returns None."""
        call = begin_call(call, upstream)
        upstream.follow_conversation(call.body)
        with MemoryClaim(upstream.context.share) as claim:
            expansion = ExpansionLimit(self.max_bytes, call.body, claim.grow_to)
            if call.search_domains or call.fetch_domains:
                return await self._answer_within_domains(upstream, call, emit, expansion)
            return await self._answer(upstream, call, emit, expansion)

    async def complete_gemini_body(self, upstream: Upstream, request: Json, emit: Emit | None) -> WholeReply | None:
        """Like `complete`, for a request in Gemini's format that came to the chat route."""
        streaming = {name: request[name] for name in STREAM_FIELDS if name in request}
        plan = translate_generate(gemini_fields(request), upstream.profile, upstream.context.adjustments)
        upstream.context.name_fields_with(gemini_field_name)
        call = ChatCall(plan.body | streaming, is_translated=True, carried=plan.baggage)
        return await self.complete(upstream, call, emit)

    async def count(self, upstream: Upstream, call: ChatCall) -> int:
        """Returns the prompt's size in tokens. It is an estimate, and reported as one, unless a subclass can ask."""
        upstream.context.adjustments.note("input_tokens", "estimated")
        return self.estimator.estimate(upstream.model, prompt_characters(call.body))

    async def _answer_within_domains(
        self, upstream: Upstream, call: ChatCall, emit: Emit | None, expansion: ExpansionLimit
    ) -> WholeReply | None:
        """Like `_answer`, but leaves out the sources and citations that the call's lists of domains do not allow."""
        context = upstream.context
        sources = SourceFilter(call.search_domains, call.fetch_domains)
        sources.announce(context.adjustments)
        if emit is None:
            reply = await self._answer(upstream, call, None, expansion)
            assert reply
            with reading_reply():
                sources.apply(reply.completion["choices"] + (reply.pieces or []), context.adjustments)
            return reply

        async def emit_filtered(chunks: list[Json]) -> None:
            with reading_reply():
                choices = [choice for chunk in chunks for choice in chunk.get("choices") or ()]
                sources.apply(choices, context.adjustments)
            await emit(chunks)

        return await self._answer(upstream, call, emit_filtered, expansion)

    @abstractmethod
    async def _answer(
        self, upstream: Upstream, call: ChatCall, emit: Emit | None, expansion: ExpansionLimit
    ) -> WholeReply | None:
        """Translates the call for the upstream, sends it, and translates the reply."""


def begin_call(call: ChatCall, destination: Destination) -> ChatCall:
    """Returns the call with the model's configured defaults, and tells the destination what its cap is called."""
    if destination.defaults:
        call = replace(call, body=with_chat_defaults(call.body, destination.defaults, call.google_options))
    if destination.traits.takes_google_options:
        # Any other server is sent the field, and may know it.
        call = call.with_search_filters_read(destination.context.adjustments)
    destination.cap_field = "max_completion_tokens" if call.body.get("max_completion_tokens") else "max_tokens"
    return call


def gemini_fields(request: Json) -> Json:
    """Returns a Gemini body without the chat fields that were sent beside it."""
    return {name: value for name, value in request.items() if name != "model" and name not in STREAM_FIELDS}


def wants_usage(request: Json) -> bool:
    """Whether a chat stream is to end with a chunk of token counts."""
    return bool((request.get("stream_options") or {}).get("include_usage"))
