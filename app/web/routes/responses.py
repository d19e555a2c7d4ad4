"""/v1/responses"""

from functools import partial

from fastapi import APIRouter

from app.archives.responses import ResponseArchive
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.upstream import Emit
from app.flows.responses import ResponsesFlow, Turn
from app.web.exchange import Exchange
from app.web.responses_events import ResponsesEvents
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from converters.errors import GatewayError, InvalidRequest
from converters.jsonio import Json
from converters.resources.paging import page_of
from converters.responses.compaction import TRIGGER
from converters.responses.echo import with_required_fields
from converters.responses.items import input_items
from converters.responses.listing import listed_items
from converters.spellings.responses import respell_responses
from converters.wire.responses import CompactedResponse, InputTokens, ItemList, Response, ResponsesRequest
from converters.wire.validation import validate

router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/responses")
@shapes(ResponsesRequest, Response)
async def create_response(exchange: Exchange, dispatcher: Dispatcher, responses: ResponsesFlow) -> None:
    """A response, whole or streamed."""
    request = respell_responses(await exchange.read_json(), exchange.context.adjustments)
    validate(ResponsesRequest, request)
    dispatcher.note_model(exchange.context, request.get("model"))
    turn = await responses.begin(exchange.context, request)
    emit = exchange.stream_as(ResponsesEvents(turn.builder)) if request.get("stream") else None
    closing_events = await _generate(exchange, dispatcher, responses, turn, emit)
    if emit:
        await emit(closing_events)
    await exchange.finish(turn.builder.response)


@router.post("/v1/responses/compact")
@shapes(ResponsesRequest, CompactedResponse)
async def compact_response(exchange: Exchange, dispatcher: Dispatcher, responses: ResponsesFlow) -> None:
    """One item that stands for a whole conversation."""
    request = respell_responses(await exchange.read_json(), exchange.context.adjustments)
    validate(ResponsesRequest, request)
    dispatcher.note_model(exchange.context, request.get("model"))
    request |= {"input": [*input_items(request), {"type": TRIGGER}], "stream": None}
    turn = await responses.begin(exchange.context, request, may_store=False)
    await _generate(exchange, dispatcher, responses, turn, None)
    shown = {name: turn.builder.response[name] for name in ("id", "created_at", "output", "usage")}
    await exchange.finish({"object": "response.compaction", **shown})


@router.post("/v1/responses/input_tokens")
@shapes(ResponsesRequest, InputTokens)
async def count_input_tokens(exchange: Exchange, dispatcher: Dispatcher, responses: ResponsesFlow) -> None:
    """How many tokens a request's input is, with its instructions, tools and earlier turns."""
    request = respell_responses(await exchange.read_json(), exchange.context.adjustments)
    validate(ResponsesRequest, request)
    dispatcher.note_model(exchange.context, request.get("model"))
    turn = await responses.begin(exchange.context, request | {"stream": None}, may_store=False)
    tokens = await dispatcher.count_tokens(exchange.context, request.get("model"), partial(responses.count, turn=turn))
    await exchange.finish({"object": "response.input_tokens", "input_tokens": tokens})


async def _generate(
    exchange: Exchange, dispatcher: Dispatcher, responses: ResponsesFlow, turn: Turn, emit: Emit | None
) -> list[Json]:
    """Has the turn answered, and returns its closing events."""
    flow = partial(responses.generate, turn=turn, emit=emit)
    try:
        await dispatcher.run(exchange.context, turn.plan.request.get("model"), "chat", flow)
    except GatewayError:
        turn.builder.cost = exchange.context.cost
        raise
    return await responses.end(exchange.context, turn)


@router.get("/v1/responses/{id}")
@shapes(reply=Response)
async def get_response(exchange: Exchange, archive: ResponseArchive) -> None:
    """A stored response."""
    if exchange.query.get("stream", "").lower() == "true":
        raise InvalidRequest("A stored response cannot be streamed again. Leave out 'stream'.", param="stream")
    record = await archive.record(exchange.context.caller.scope, exchange.path_params["id"])
    await exchange.finish(with_required_fields(record["response"]))


@router.delete("/v1/responses/{id}")
async def delete_response(exchange: Exchange, archive: ResponseArchive) -> None:
    """Deletes a stored response."""
    response_id = exchange.path_params["id"]
    await archive.delete(exchange.context.caller.scope, response_id)
    await exchange.finish({"id": response_id, "object": "response", "deleted": True})


@router.get("/v1/responses/{id}/input_items")
@shapes(reply=ItemList)
async def list_input_items(exchange: Exchange, archive: ResponseArchive) -> None:
    """The input of a stored response, in pages."""
    response_id = exchange.path_params["id"]
    record = await archive.record(exchange.context.caller.scope, response_id)
    page = page_of(listed_items(response_id, record["input"]), exchange.query)
    # OpenAI's schema for this list allows no null, even on an empty page.
    await exchange.finish(page | {"first_id": page["first_id"] or "", "last_id": page["last_id"] or ""})
