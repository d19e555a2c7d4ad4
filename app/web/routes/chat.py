"""/v1/chat/completions"""

from collections.abc import Awaitable

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.dispatch.upstream import Upstream
from app.flows.upstream_formats import UpstreamFormats
from app.parts import Parts
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from app.web.streams import OpenAIEvents
from converters.chat.completion import WholeReply
from converters.chat_call import ChatCall
from converters.errors import InvalidRequest
from converters.passthrough import require_list
from converters.spellings.detection import is_plain_chat
from converters.wire.chat import ChatCompletion, ChatRequest, Envelope
from converters.wire.validation import validate

router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/chat/completions")
@shapes(ChatRequest, ChatCompletion)
async def chat_completions(exchange: Exchange, dispatcher: Dispatcher, formats: UpstreamFormats, parts: Parts) -> None:
    """A chat completion, whole or streamed. The body may also be in Gemini's format, or use another API's spellings."""
    request = await exchange.read_json()
    validate(Envelope, request)
    has_contents = request.get("contents") is not None
    if has_contents and request.pop("messages", None) is not None:
        message = "The body has both 'messages' (OpenAI's format) and 'contents' (Gemini's). Send one of them."
        raise InvalidRequest(message, param="contents")
    respelled = None
    if has_contents:
        from converters.spellings.gemini import respell_gemini

        require_list(request, "contents", single_allowed=True)
        request = respell_gemini(request, exchange.context.adjustments)
    elif is_plain_chat(request):
        require_list(request, "messages")
    else:
        from app.flows import chat_spellings
        from app.flows.responses import ResponsesFlow

        dispatcher.note_model(exchange.context, request.get("model"))
        respelled = await chat_spellings.respell(exchange.context, request, parts[ResponsesFlow])
    emit = exchange.stream_as(OpenAIEvents()) if request.get("stream") else None

    def flow(upstream: Upstream) -> Awaitable[WholeReply | None]:
        if respelled:
            return chat_spellings.complete(upstream, formats, respelled, emit)
        chat = formats.of(upstream).chat
        if has_contents:
            return chat.complete_gemini_body(upstream, request, emit)
        return chat.complete(upstream, ChatCall(request), emit)

    reply = await dispatcher.run(exchange.context, request.get("model"), "chat", flow)
    await exchange.finish(reply.completion if reply else None)
