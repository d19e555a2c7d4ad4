"""Answers in Anthropic's Messages format, by way of chat."""

from dataclasses import dataclass

from app.context import RequestContext
from app.dispatch.upstream import Emit, Upstream
from app.flows.safeguards import ToolJudge
from app.flows.upstream_formats import UpstreamFormats
from converters.chat_call import ChatCall
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.messages.reply import MessageBuilder
from converters.messages.request import MessagesPlan, translate_messages
from converters.messages.safeguards import Safeguard, add_results, read_safeguard


@dataclass
class MessagesFlow:
    """Rewrites a Messages request as a chat call, and the chat reply as a message."""

    formats: UpstreamFormats
    judge: ToolJudge | None = None

    def take_safeguard(self, context: RequestContext, request: Json, is_from_subagent: bool) -> Safeguard | None:
        """Takes `safeguards` out of the request, if there is a judge. Left in, it is reported as dropped."""
        if not self.judge:
            return None
        # A subagent's "user" is the model that started it.
        messages = [] if is_from_subagent else request["messages"]
        return read_safeguard(request.pop("safeguards", None), messages, context.adjustments)

    def begin(self, context: RequestContext, request: Json) -> MessagesPlan:
        """Rewrites the request as chat, as far as that is the same for every target."""
        plan = translate_messages(request, context.adjustments)
        context.name_fields_with(plan.field_name)
        return plan

    async def generate(self, upstream: Upstream, plan: MessagesPlan, emit: Emit | None) -> MessageBuilder:
        """Returns a builder that has been fed the whole reply, and has yet to finish it."""
        chat = self.formats.of(upstream).chat
        call = _chat_call(upstream, plan)
        builder = MessageBuilder(plan)
        if emit is None:
            reply = await chat.complete(upstream, call, None)
            assert reply
            with reading_reply():
                for chunk in reply.chunks():
                    builder.feed(chunk)
            return builder

        if plan.may_search:
            upstream.context.adjustments.note("stream", "text_follows_search")

        async def translate_chunks(chunks: list[Json]) -> None:
            with reading_reply():
                events = [event for chunk in chunks for event in builder.feed(chunk)]
            await emit(events)

        await chat.complete(upstream, call, translate_chunks)
        return builder

    async def finish(self, context: RequestContext, builder: MessageBuilder, safeguard: Safeguard | None) -> list[Json]:
        """Completes the message, with any verdicts on its tool calls, and returns the closing events."""
        with reading_reply():
            closing_events = builder.finish(context.cost)
        if self.judge and safeguard:
            results = await self.judge.judge(context, safeguard, builder.tool_uses)
            add_results(builder.message, closing_events, results, context.cost)
        return closing_events

    async def count(self, upstream: Upstream, plan: MessagesPlan) -> int:
        """Returns the size of the request's prompt in tokens."""
        return await self.formats.of(upstream).chat.count(upstream, _chat_call(upstream, plan))


def _chat_call(upstream: Upstream, plan: MessagesPlan) -> ChatCall:
    return plan.chat_call(upstream.profile, upstream.traits.takes_google_options, upstream.context.adjustments)
