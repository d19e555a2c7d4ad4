"""/v1/completions"""

from functools import partial

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.flows.completions import CompletionFlow
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from app.web.streams import OpenAIEvents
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
    emit = exchange.stream_as(OpenAIEvents()) if request.get("stream") else None
    answer = partial(flow.complete, plan=flow.begin(context, request), emit=emit)
    completion = await dispatcher.run(context, request.get("model"), "chat", answer)
    if emit and (request.get("stream_options") or {}).get("include_usage"):
        await emit([completion])
    await exchange.finish(completion)
