"""Answers, as chat, a request to the chat route that is partly or wholly in another API's spelling."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

from app.context import RequestContext
from app.dispatch.upstream import Destination, Emit, Upstream
from app.flows.responses import ResponsesFlow
from app.flows.upstream_formats import UpstreamFormats
from converters.chat.completion import WholeReply
from converters.chat_call import ChatCall
from converters.errors import reading_reply
from converters.jsonio import Json, without_none
from converters.passthrough import require_list
from converters.spellings.chat import respell_chat
from converters.spellings.custom_calls import CustomCalls
from converters.spellings.detection import is_responses_body
from converters.spellings.responses import respell_responses
from converters.spellings.settings import two_histories
from converters.wire.responses import ResponsesRequest
from converters.wire.validation import validate

_ONLY_IN_CHAT = ("n", "stop", "logprobs", "logit_bias", "modalities", "web_search_options", "stream_options")


@dataclass
class Respelled:
    """A request that has been read, and can be written as a chat call for any target."""

    chat_call: Callable[[Destination], ChatCall]
    custom_tools: set[str]
    """The names of the client's custom tools, which the call declares as functions."""


async def respell(context: RequestContext, request: Json, responses: ResponsesFlow) -> Respelled:
    """Reads a request that is not plain chat. Later errors and adjustments name its fields as the client did."""
    if is_responses_body(request):
        return await _from_responses(context, request, responses)
    require_list(request, "messages")
    chat = respell_chat(request, context.adjustments)
    context.name_fields_with(chat.field_name)

    def chat_call(destination: Destination) -> ChatCall:
        return chat.chat_call(destination.traits.takes_google_options, destination.context.adjustments)

    return Respelled(chat_call, chat.custom_tools)


async def complete(
    upstream: Upstream, formats: UpstreamFormats, request: Respelled, emit: Emit | None
) -> WholeReply | None:
    """Answers the request as `ChatFlow.complete` does."""
    chat = formats.of(upstream).chat
    call = request.chat_call(upstream)
    if not request.custom_tools:
        return await chat.complete(upstream, call, emit)
    if emit is None:
        reply = await chat.complete(upstream, call, None)
        assert reply
        with reading_reply():
            CustomCalls(request.custom_tools).edit_whole(reply.completion)
        return reply

    # An attempt that failed must leave no fragment of a call to the next.
    editors: dict[int, CustomCalls] = defaultdict(lambda: CustomCalls(request.custom_tools))

    async def edit_chunks(chunks: list[Json]) -> None:
        editor = editors[upstream.context.attempts]
        with reading_reply():
            edited = [made for chunk in chunks for made in editor.edit_chunk(chunk)]
        await emit(edited)

    return await chat.complete(upstream, call, edit_chunks)


async def _from_responses(context: RequestContext, request: Json, responses: ResponsesFlow) -> Respelled:
    """Translates a Responses body. Its reply is a chat completion, so no response is stored."""
    if request.get("input") and request.get("messages"):
        raise two_histories("input", "messages")
    context.adjustments.note("input" if request.get("input") else "messages", "read_as_responses")
    chat_fields = without_none({name: request.get(name) for name in _ONLY_IN_CHAT})
    body = {name: value for name, value in request.items() if name not in _ONLY_IN_CHAT}
    body = respell_responses(body, context.adjustments)
    validate(ResponsesRequest, body)
    if body.get("store"):
        context.adjustments.drop("store")
    turn = await responses.begin(context, body, may_store=False)

    def chat_call(destination: Destination) -> ChatCall:
        call = turn.chat_call(destination)
        # Responses always asks for usage, and a chat client gets it only if it asks.
        translated = {name: value for name, value in call.body.items() if name != "stream_options"}
        return replace(call, body=translated | chat_fields)

    names = turn.plan.transcript.tools.names
    return Respelled(chat_call, {flat for flat, name in names.items() if name.is_custom})
