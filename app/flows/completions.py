"""Answers a legacy completion, by way of chat."""

from dataclasses import dataclass

from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.flow import ChatFlow
from app.flows.parallel import AT_ONCE, in_parallel
from converters.billing.cost import show_cost
from converters.chat.completion import as_chunk
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.legacy_completions import CompletionPlan, CompletionWriter


@dataclass
class CompletionFlow:
    chat: ChatFlow

    async def complete(self, upstream: Upstream, plan: CompletionPlan, emit: Emit | None) -> Json:
        """The completion. If `emit` is given, its choices have been emitted, and it holds only the usage."""
        writer = CompletionWriter(plan, upstream.model)

        async def answer(number: int) -> list[Json]:
            async def translate_chunks(chunks: list[Json]) -> None:
                if emit:
                    await emit([writer.chunk(choice) for chunk in chunks for choice in writer.read(number, chunk)])

            whole = await self.chat.complete(upstream, plan.chats[number], translate_chunks if emit else None)
            with reading_reply():
                return writer.read(number, as_chunk(whole)) if whole else []

        answers = await in_parallel(answer, range(len(plan.chats)), max(AT_ONCE // plan.choices_each, 1))
        completion = writer.with_usage([choice for choices in answers for choice in choices])
        return show_cost(completion, upstream.context.cost)
