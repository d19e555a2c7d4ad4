"""Answers in the Responses format, by way of chat, and keeps the responses that are to be stored."""

from dataclasses import dataclass

from app.archives.responses import ResponseArchive
from app.context import RequestContext
from app.dispatch.upstream import Destination, Emit, Upstream
from app.flows.upstream_formats import UpstreamFormats
from converters.chat.completion import as_chunk
from converters.chat_call import ChatCall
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
    """The input, with its references resolved, and without what it repeats of the earlier conversation."""

    def chat_call(self, destination: Destination) -> ChatCall:
        takes_google_options = destination.traits.takes_google_options
        return self.plan.chat_call(destination.profile, takes_google_options, destination.context.adjustments)


@dataclass
class ResponsesFlow:
    """Rewrites a Responses request as a chat call, and the chat reply as a response."""

    formats: UpstreamFormats
    archive: ResponseArchive

    async def begin(self, context: RequestContext, request: Json, may_store: bool = True) -> Turn:
        """Gathers the stored items that the request names, and rewrites it as chat."""
        scope = context.caller.scope
        previous_id = request.get("previous_response_id")
        earlier, items = await self.archive.gather(scope, previous_id, input_items(request), context.share)
        plan = translate_responses(request, earlier, items, context.adjustments)
        if request.get("store") and not self.archive.enabled:
            context.adjustments.drop("store")
        context.name_fields_with(plan.field_name)
        stored = may_store and self.archive.enabled and request.get("store") is not False
        new_items = [item for position, item in enumerate(items) if position not in plan.replayed]
        return Turn(plan, ResponseBuilder(plan, stored), new_items)

    async def generate(self, upstream: Upstream, turn: Turn, emit: Emit | None) -> None:
        """Has the turn answered, and feeds the reply to its builder."""
        chat = self.formats.of(upstream).chat
        call = turn.chat_call(upstream)
        if emit is None:
            reply = await chat.complete(upstream, call, None)
            assert reply
            with reading_reply():
                turn.builder.feed(as_chunk(reply.completion))
            return

        if turn.builder.holds_text and turn.plan.may_search:
            upstream.context.adjustments.note("stream", "text_follows_search")

        async def translate_chunks(chunks: list[Json]) -> None:
            with reading_reply():
                events = [event for chunk in chunks for event in turn.builder.feed(chunk)]
            await emit(events)

        await chat.complete(upstream, call, translate_chunks)

    async def count(self, upstream: Upstream, turn: Turn) -> int:
        """Returns the size of the turn's prompt in tokens."""
        return await self.formats.of(upstream).chat.count(upstream, turn.chat_call(upstream))

    async def end(self, context: RequestContext, turn: Turn) -> list[Json]:
        """Stores the response, and then returns its closing events: a client may refer to it once it has them."""
        turn.builder.cost = context.cost
        with reading_reply():
            events = turn.builder.finish()
        turn.builder.report(context.adjustments)
        if turn.builder.response["store"]:
            await self.archive.save(context.caller.scope, turn.builder.response, turn.items)
        return events
