"""/v1/chat/completions"""

from functools import partial

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.flows.chat.flow import ChatFlow
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from app.web.streams import OpenAIEvents
from converters.errors import InvalidRequest
from converters.passthrough import require_list
from converters.wire.chat import ChatCompletion, ChatRequest, Envelope
from converters.wire.validation import validate

router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/chat/completions")
@shapes(ChatRequest, ChatCompletion)
async def chat_completions(exchange: Exchange, dispatcher: Dispatcher, chat: ChatFlow) -> None:
    """A chat completion, whole or streamed. The body may also be in Gemini's format."""
    request = await exchange.read_json()
    validate(Envelope, request)
    is_gemini_body = request.get("contents") is not None
    if is_gemini_body and request.pop("messages", None) is not None:
        message = "The body has both 'messages' (OpenAI's format) and 'contents' (Gemini's). Send one of them."
        raise InvalidRequest(message, param="contents")
    require_list(request, "contents" if is_gemini_body else "messages", single_allowed=is_gemini_body)
    emit = exchange.stream_as(OpenAIEvents()) if request.get("stream") else None
    flow = partial(chat.complete_gemini_body if is_gemini_body else chat.complete, request=request, emit=emit)
    reply = await dispatcher.run(exchange.context, request.get("model"), "chat", flow)
    await exchange.finish(reply)
