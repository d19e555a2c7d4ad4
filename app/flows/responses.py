"""Answers in the Responses format, by way of chat, and keeps the responses that are to be stored."""

from dataclasses import dataclass

from app.archives.responses import ResponseArchive
from app.context import RequestContext
from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.flow import ChatFlow
from converters.chat.completion import as_chunk
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.responses.items import input_items
from converters.responses.reply import ResponseBuilder
from converters.responses.request import ResponsesPlan, translate_responses


@dataclass
class Turn:
    """One response in the making."""

    plan: ResponsesPlan
    builder: ResponseBuilder
    items: list[Json]
    """The input, with its references resolved."""


@dataclass
class ResponsesFlow:
    chat: ChatFlow
    archive: ResponseArchive

    async def begin(self, context: RequestContext, request: Json, may_store: bool = True) -> Turn:
        """Gathers the stored items that the request names, and rewrites it as chat."""
        scope = context.caller.scope
        previous_id = request.get("previous_response_id")
        earlier, items = await self.archive.gather(scope, previous_id, input_items(request), context.share)
        plan = translate_responses(request, earlier, items, context.adjustments)
        if request.get("store") and not self.archive.enabled:
            context.adjustments.drop("store")
        # A copy, because the plan holds the original, and a cycle would keep the request in memory.
        context.adjustments = context.adjustments.copy()
        context.adjustments.field_name = plan.field_name
        stored = may_store and self.archive.enabled and request.get("store") is not False
        return Turn(plan, ResponseBuilder(plan, stored), items)

    async def generate(self, upstream: Upstream, turn: Turn, emit: Emit | None) -> None:
        request = turn.plan.chat_request(upstream.profile, upstream.is_gemini, upstream.context.adjustments)
        baggage = turn.plan.transcript.baggage
        if emit is None:
            completion = await self.chat.complete(upstream, request, None, baggage)
            with reading_reply():
                turn.builder.feed(as_chunk(completion or {}))
            return

        if turn.builder.holds_text and turn.plan.may_search:
            upstream.context.adjustments.note("stream", "text_follows_search")

        async def translate_chunks(chunks: list[Json]) -> None:
            await emit([event for chunk in chunks for event in turn.builder.feed(chunk)])

        await self.chat.complete(upstream, request, translate_chunks, baggage)

    async def end(self, context: RequestContext, turn: Turn) -> list[Json]:
        """The closing events. The response is stored first, because a client may refer to it as soon as it has them."""
        turn.builder.cost = context.cost
        with reading_reply():
            events = turn.builder.finish()
        turn.builder.report(context.adjustments)
        if turn.builder.response["store"]:
            await self.archive.save(context.caller.scope, turn.builder.response, turn.items)
        return events
