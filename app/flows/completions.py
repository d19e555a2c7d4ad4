"""Answers a legacy completion, by way of chat."""

from dataclasses import dataclass

from app.context import RequestContext
from app.dispatch.upstream import Emit, Upstream
from app.flows.parallel import AT_ONCE, in_parallel
from app.flows.upstream_formats import UpstreamFormats
from app.load import MemoryClaim
from converters.billing.cost import show_cost
from converters.chat.completion import as_chunk
from converters.chat_call import ChatCall
from converters.errors import reading_reply
from converters.expansion import ExpansionLimit
from converters.jsonio import Json
from converters.legacy_completions import CompletionPlan, CompletionWriter, field_name, translate_completion


@dataclass
class CompletionFlow:
    """Sends each prompt as a chat call, and joins the replies into one completion."""

    formats: UpstreamFormats
    max_bytes: int

    def begin(self, context: RequestContext, request: Json) -> CompletionPlan:
        """Rewrites the request as one chat request for each prompt."""
        context.name_fields_with(field_name)
        expansion = ExpansionLimit(self.max_bytes, request, MemoryClaim(context.share).grow_to)
        plan = translate_completion(request, context.adjustments, expansion)
        context.size = context.size.split_into(len(plan.chats))
        return plan

    async def complete(self, upstream: Upstream, plan: CompletionPlan, emit: Emit | None) -> Json:
        """Returns the completion. If `emit` is given, the choices are streamed there, and it holds only the usage."""
        chat = self.formats.of(upstream).chat
        writer = CompletionWriter(plan, upstream.model)

        async def answer(number: int) -> list[Json]:
            call = ChatCall(plan.chats[number])
            if emit is None:
                reply = await chat.complete(upstream, call, None)
                assert reply
                with reading_reply():
                    return writer.read(number, as_chunk(reply.completion))

            async def translate_chunks(chunks: list[Json]) -> None:
                with reading_reply():
                    events = [writer.chunk(choice) for chunk in chunks for choice in writer.read(number, chunk)]
                await emit(events)

            await chat.complete(upstream, call, translate_chunks)
            return []

        answers = await in_parallel(answer, range(len(plan.chats)), max(AT_ONCE // plan.choices_each, 1))
        completion = writer.with_usage([choice for choices in answers for choice in choices])
        return show_cost(completion, upstream.context.cost)
