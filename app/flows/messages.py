"""Answers in Anthropic's Messages format, by way of chat."""

from dataclasses import dataclass, replace

from app.context import RequestContext
from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.flow import ChatFlow
from app.flows.counting import CountFlow
from converters.chat.completion import as_chunks
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.messages.reply import MessageBuilder
from converters.messages.request import MessagesPlan, translate_messages


@dataclass
class MessagesFlow:
    chat: ChatFlow
    counter: CountFlow

    def begin(self, context: RequestContext, request: Json) -> MessagesPlan:
        """Rewrites the request as chat. From here on, adjustments are given the client's names for their fields."""
        plan = translate_messages(request, context.adjustments)
        # A copy, because the plan holds the original, and a cycle would keep the request in memory.
        context.adjustments = context.adjustments.copy()
        context.adjustments.field_name = plan.field_name
        return plan

    async def generate(self, upstream: Upstream, plan: MessagesPlan, emit: Emit | None) -> MessageBuilder:
        """The builder, which has been fed the whole reply and has yet to finish it."""
        if plan.thinking.is_off:
            # Few models can stop thinking, and their thoughts must not use up a limit that was meant for the answer.
            upstream.profile = replace(upstream.profile, thinks_unasked=False)
        request = plan.chat_request(upstream.profile, upstream.is_gemini, upstream.context.adjustments)
        builder = MessageBuilder(plan)
        if emit is None:
            completion = await self.chat.complete(upstream, request, None, plan.transcript.baggage)
            with reading_reply():
                for chunk in as_chunks(completion or {}):
                    builder.feed(chunk)
            return builder

        if plan.may_search:
            upstream.context.adjustments.note("stream", "text_follows_search")

        async def translate_chunks(chunks: list[Json]) -> None:
            await emit([event for chunk in chunks for event in builder.feed(chunk)])

        await self.chat.complete(upstream, request, translate_chunks, plan.transcript.baggage)
        return builder

    async def count(self, upstream: Upstream, plan: MessagesPlan) -> int:
        request = plan.chat_request(upstream.profile, upstream.is_gemini, upstream.context.adjustments)
        return await self.counter.count(upstream, request, plan.transcript.baggage)
