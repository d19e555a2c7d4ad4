"""/v1/messages"""

from functools import partial

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.flows.messages import MessagesFlow
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import AnthropicRoute
from app.web.streams import MessagesEvents
from converters.messages.request import prompt_of, refuse_prefill
from converters.spellings.messages import respell_messages
from converters.wire.messages import CountRequest, MessageReply, MessagesRequest, TokenCount
from converters.wire.validation import validate

_SUBAGENT_HEADER = b"x-claude-code-agent-id"

router = APIRouter(route_class=AnthropicRoute, tags=["Anthropic"])


@router.post("/v1/messages")
@shapes(MessagesRequest, MessageReply)
async def create_message(exchange: Exchange, dispatcher: Dispatcher, messages: MessagesFlow) -> None:
    """A message, whole or streamed."""
    request = respell_messages(await exchange.read_json(), exchange.context.adjustments)
    validate(MessagesRequest, request)
    safeguard = messages.take_safeguard(exchange.context, request, _SUBAGENT_HEADER in exchange.headers)
    plan = messages.begin(exchange.context, request)
    refuse_prefill(plan)
    emit = exchange.stream_as(MessagesEvents(exchange.context.id)) if request.get("stream") else None
    flow = partial(messages.generate, plan=plan, emit=emit)
    builder = await dispatcher.run(exchange.context, request.get("model"), "chat", flow)
    closing_events = await messages.finish(exchange.context, builder, safeguard)
    if emit:
        await emit(closing_events)
    await exchange.finish(builder.message)


@router.post("/v1/messages/count_tokens")
@shapes(CountRequest, TokenCount)
async def count_message_tokens(exchange: Exchange, dispatcher: Dispatcher, messages: MessagesFlow) -> None:
    """How many tokens a request is, with its system prompt and its tools."""
    request = respell_messages(await exchange.read_json(), exchange.context.adjustments)
    validate(CountRequest, request)
    plan = messages.begin(exchange.context, prompt_of(request))
    tokens = await dispatcher.count_tokens(exchange.context, request.get("model"), partial(messages.count, plan=plan))
    await exchange.finish({"input_tokens": tokens})
