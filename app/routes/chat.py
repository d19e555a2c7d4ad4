"""/v1/chat/completions"""

from app.dispatch.chat import complete_chat, complete_gemini_body
from app.web.exchange import Exchange
from app.web.streams import OpenAIEvents
from converters.errors import InvalidRequest
from converters.passthrough import require_list
from converters.wire.chat import Envelope
from converters.wire.validation import validate


async def chat_completions(exchange: Exchange) -> None:
    """A chat completion, whole or streamed. The body may also be in Gemini's format."""
    request = await exchange.read_json()
    validate(Envelope, request)
    if request.get("contents") is None:
        require_list(request, "messages")
        complete = complete_chat
    elif request.pop("messages", None) is None:
        require_list(request, "contents", single_allowed=True)
        complete = complete_gemini_body
    else:
        message = "The body has both 'messages' (OpenAI's format) and 'contents' (Gemini's). Send one of them."
        raise InvalidRequest(message, param="contents")
    emit = exchange.stream_as(OpenAIEvents()) if request.get("stream") else None
    reply = await exchange.dispatch(request.get("model"), "chat", lambda upstream: complete(upstream, request, emit))
    await exchange.finish(reply)
