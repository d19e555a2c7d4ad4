"""Answers in the chat completions format, from a model of either kind."""

from app.dispatch import relay
from app.dispatch.chat_on_gemini import chat_on_gemini
from app.dispatch.choices import generate_choices
from app.dispatch.upstream import Emit, Upstream
from converters import passthrough
from converters.defaults import with_chat_defaults
from converters.gemini_to_openai.request import translate_generate
from converters.jsonio import Json
from converters.openai_to_gemini.request import plan_for_gemini_body

_STREAM_FIELDS = ("stream", "stream_options")


async def complete_chat(upstream: Upstream, request: Json, emit: Emit | None) -> Json | None:
    """The completion or, if `emit` is given, None after every chunk has been emitted."""
    request = with_chat_defaults(request, upstream.defaults)
    upstream.follow_conversation(request)
    if upstream.is_gemini:
        return await chat_on_gemini(upstream, request, emit, _wants_usage(request))
    return await relay.openai_chat(upstream, request, emit, _wants_usage(request))


async def complete_gemini_body(upstream: Upstream, request: Json, emit: Emit | None) -> Json | None:
    """For a request in Gemini's format that wants its answer in OpenAI's."""
    streaming = {name: request[name] for name in _STREAM_FIELDS if name in request}
    body = {name: value for name, value in request.items() if name not in ("model", *_STREAM_FIELDS)}
    if not upstream.is_gemini:
        translated = translate_generate(body, upstream.profile, upstream.context.adjustments).body
        return await complete_chat(upstream, translated | streaming, emit)
    upstream.follow_conversation(body)
    body = passthrough.with_gemini_defaults(body, upstream.defaults, upstream.profile)
    return await generate_choices(upstream, plan_for_gemini_body(body), emit, _wants_usage(request))


def _wants_usage(request: Json) -> bool:
    return bool((request.get("stream_options") or {}).get("include_usage"))
