"""/v1/completions"""

from functools import partial

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.flows.completions import CompletionFlow
from app.load import MemoryClaim
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from app.web.streams import OpenAIEvents
from converters.errors import GatewayError
from converters.expansion import ExpansionLimit
from converters.legacy_completions import field_name, translate_completion
from converters.wire.completions import CompletionRequest, TextCompletion
from converters.wire.validation import validate

router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/completions")
@shapes(CompletionRequest, TextCompletion)
async def completions(exchange: Exchange, dispatcher: Dispatcher, flow: CompletionFlow) -> None:
    """A legacy completion, whole or streamed. Each prompt is sent as a user's message."""
    context = exchange.context
    request = await exchange.read_json()
    validate(CompletionRequest, request)
    context.adjustments.field_name = field_name
    emit = exchange.stream_as(OpenAIEvents()) if request.get("stream") else None
    try:
        expansion = ExpansionLimit(flow.chat.max_bytes, request, MemoryClaim(context.share).grow_to)
        plan = translate_completion(request, context.adjustments, expansion)
        answer = partial(flow.complete, plan=plan, emit=emit)
        completion = await dispatcher.run(context, request.get("model"), "chat", answer)
    except GatewayError as error:
        error.rename_param(field_name)
        raise
    if emit and (request.get("stream_options") or {}).get("include_usage"):
        await emit([completion])
    await exchange.finish(completion)
