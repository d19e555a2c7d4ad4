"""Answers in Gemini's format, from a model of either kind."""

from collections import defaultdict
from dataclasses import dataclass

from app.dispatch.upstream import Emit, Upstream
from app.flows import relay
from app.flows.chat.flow import ChatFlow
from app.flows.chat.state import StateKeeper
from converters import passthrough
from converters.billing.tokens import TokenEstimator, prompt_characters
from converters.errors import reading_reply
from converters.gemini_to_openai.reply import CandidateReader
from converters.gemini_to_openai.request import OpenAIPlan, translate_generate
from converters.jsonio import Json
from converters.wire.gemini import camel_case


@dataclass
class GenerateFlow:
    chat: ChatFlow
    estimator: TokenEstimator

    async def generate(self, upstream: Upstream, request: Json, emit: Emit | None) -> Json | None:
        """The reply or, if `emit` is given, None after every event has been emitted."""
        if upstream.is_gemini:
            upstream.follow_conversation(request)
            body = passthrough.with_gemini_defaults(request, upstream.defaults, upstream.profile)
            body = passthrough.naming(body, upstream.model, always=False)
            return await relay.gemini_generate(upstream, self._keeper(upstream), body, emit)
        plan = translate_generate(request, upstream.profile, upstream.context.adjustments)
        if emit:
            await self._stream_from_chat(upstream, plan, emit)
            return None
        completion = await self.chat.complete(upstream, plan.body, None, plan.baggage)
        with reading_reply():
            return CandidateReader(plan).whole(completion or {})

    async def count_tokens(self, upstream: Upstream, request: Json) -> Json:
        nested = _nested_request_field(request)
        if "count_tokens" in upstream.provider.capabilities:
            counted = passthrough.naming(request[nested], upstream.model) if nested else request
            counted = await self._keeper(upstream).without_foreign_signatures(counted)
            body = request | {nested: counted} if nested else counted
            return await upstream.call("count_tokens", passthrough.naming(body, upstream.model, always=False), dict)
        adjustments = upstream.context.adjustments
        chat = translate_generate(request[nested] if nested else request, upstream.profile, adjustments).body
        adjustments.note("totalTokens", "estimated")
        return {"totalTokens": self.estimator.estimate(upstream.model, prompt_characters(chat))}

    def _keeper(self, upstream: Upstream) -> StateKeeper:
        return StateKeeper(self.chat.calls, upstream, [], None)

    async def _stream_from_chat(self, upstream: Upstream, plan: OpenAIPlan, emit: Emit) -> None:
        # Fragments of calls are held back, so an attempt can fail after reading some and still be made again.
        readers: dict[int, CandidateReader] = defaultdict(lambda: CandidateReader(plan))

        async def translate_chunks(chunks: list[Json]) -> None:
            reader = readers[upstream.context.attempts]
            await emit([event for chunk in chunks for event in reader.feed(chunk)])

        streamed = plan.body | {"stream": True, "stream_options": {"include_usage": True}}
        await self.chat.complete(upstream, streamed, translate_chunks, plan.baggage)
        with reading_reply():
            last_event = readers[upstream.context.attempts].finish()
        await emit([last_event])


def _nested_request_field(request: Json) -> str | None:
    for name, value in request.items():
        if value and camel_case(name) == "generateContentRequest":
            return name
    return None
