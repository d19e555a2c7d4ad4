"""A Gemini-format client on an upstream of another format. The request is rewritten as chat."""

from collections import defaultdict
from dataclasses import dataclass

from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.base import ChatFlow
from app.flows.generate.base import nested_request_field
from converters.billing.tokens import TokenEstimator, prompt_characters
from converters.chat_call import ChatCall
from converters.errors import reading_reply
from converters.gemini_to_openai.reply import CandidateReader
from converters.gemini_to_openai.request import OpenAIPlan, gemini_field_name, translate_generate
from converters.jsonio import Json


@dataclass
class GenerateThroughChat:
    """Answers Gemini-format requests with a chat flow."""

    chat: ChatFlow
    estimator: TokenEstimator

    async def generate(self, upstream: Upstream, request: Json, emit: Emit | None) -> Json | None:
        plan = translate_generate(request, upstream.profile, upstream.context.adjustments)
        upstream.context.name_fields_with(gemini_field_name)
        if emit:
            await self._stream(upstream, plan, emit)
            return None
        reply = await self.chat.complete(upstream, ChatCall(plan.body, is_translated=True, carried=plan.baggage), None)
        assert reply
        with reading_reply():
            return CandidateReader(plan).whole(reply.completion)

    async def count_tokens(self, upstream: Upstream, request: Json) -> Json:
        return estimate_tokens(upstream, request, self.estimator)

    async def _stream(self, upstream: Upstream, plan: OpenAIPlan, emit: Emit) -> None:
        # Fragments of calls are held back, so an attempt can fail after reading some and still be made again.
        readers: dict[int, CandidateReader] = defaultdict(lambda: CandidateReader(plan))

        async def translate_chunks(chunks: list[Json]) -> None:
            reader = readers[upstream.context.attempts]
            with reading_reply():
                events = [event for chunk in chunks for event in reader.feed(chunk)]
            await emit(events)

        body = plan.body | {"stream": True, "stream_options": {"include_usage": True}}
        await self.chat.complete(upstream, ChatCall(body, is_translated=True, carried=plan.baggage), translate_chunks)
        with reading_reply():
            last_event = readers[upstream.context.attempts].finish()
        await emit([last_event])


def estimate_tokens(upstream: Upstream, request: Json, estimator: TokenEstimator) -> Json:
    """Answers a `countTokens` request with an estimate, and reports that it is one."""
    nested = nested_request_field(request)
    if nested:
        request = request[nested]
    adjustments = upstream.context.adjustments
    chat = translate_generate(request, upstream.profile, adjustments).body
    adjustments.note("totalTokens", "estimated")
    return {"totalTokens": estimator.estimate(upstream.model, prompt_characters(chat))}
