"""/v1/responses"""

from app.dispatch.chat import complete_chat
from app.dispatch.upstream import Emit, Upstream
from app.web.exchange import Exchange
from app.web.streams import ResponsesEvents
from converters.completion import as_chunk
from converters.errors import GatewayError, InvalidRequest, reading_reply
from converters.jsonio import Json
from converters.responses.items import input_items
from converters.responses.reply import ResponseBuilder
from converters.responses.request import ResponsesPlan, translate_responses
from converters.wire.responses import ResponsesRequest
from converters.wire.validation import validate


async def create_response(exchange: Exchange) -> None:
    """A response, whole or streamed."""
    request = await exchange.read_json()
    validate(ResponsesRequest, request)
    archive, scope, adjustments = (
        exchange.gateway.responses,
        exchange.context.caller.scope,
        exchange.context.adjustments,
    )
    earlier = await archive.conversation(scope, request.get("previous_response_id"))
    items = await archive.resolve_references(scope, input_items(request))
    plan = translate_responses(request, earlier, items, adjustments)
    if request.get("store") and not archive.enabled:
        adjustments.drop("store")
    adjustments.field_name = plan.field_name

    stored = archive.enabled and request.get("store") is not False
    builder = ResponseBuilder(plan, stored)
    emit = exchange.stream_as(ResponsesEvents(builder)) if request.get("stream") else None
    await _generate(exchange, plan, builder, emit)
    with reading_reply():
        closing_events = builder.finish()
    # Before the client hears that it is complete, because it may refer to it at once.
    if stored:
        await archive.save(scope, builder.response, items)
    if emit:
        await emit(closing_events)
    await exchange.finish(builder.response)


async def _generate(exchange: Exchange, plan: ResponsesPlan, builder: ResponseBuilder, emit: Emit | None) -> None:
    async def translate_chunks(chunks: list[Json]) -> None:
        if emit:
            await emit([event for chunk in chunks for event in builder.feed(chunk)])

    async def attempt(upstream: Upstream) -> None:
        chat_request = plan.chat_request(upstream.profile, upstream.is_gemini)
        if completion := await complete_chat(upstream, chat_request, translate_chunks if emit else None):
            with reading_reply():
                builder.feed(as_chunk(completion))

    try:
        await exchange.dispatch(plan.request.get("model"), "chat", attempt)
    except GatewayError as error:
        if error.param and (name := plan.field_name(error.param)) != error.param:
            error.message, error.param = error.message.replace(f"'{error.param}'", f"'{name}'"), name
        raise


async def get_response(exchange: Exchange) -> None:
    """A stored response."""
    if exchange.query.get("stream", "").lower() == "true":
        raise InvalidRequest("A stored response cannot be streamed again. Leave out 'stream'.", param="stream")
    record = await exchange.gateway.responses.record(exchange.context.caller.scope, exchange.scope["path_params"]["id"])
    await exchange.finish(record["response"])


async def delete_response(exchange: Exchange) -> None:
    """Deletes a stored response."""
    response_id = exchange.scope["path_params"]["id"]
    await exchange.gateway.responses.delete(exchange.context.caller.scope, response_id)
    await exchange.finish({"id": response_id, "object": "response", "deleted": True})
