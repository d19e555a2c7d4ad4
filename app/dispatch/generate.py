"""Answers in Gemini's format, from a model of either kind."""

from collections import defaultdict

from app.dispatch import relay
from app.dispatch.chat import complete_chat
from app.dispatch.upstream import Emit, Upstream
from converters import passthrough
from converters.errors import reading_reply
from converters.gemini_to_openai.reply import CandidateReader
from converters.gemini_to_openai.request import translate_generate
from converters.jsonio import Json
from converters.tokens import prompt_characters
from converters.wire.gemini import camel_case


async def generate_content(upstream: Upstream, request: Json, emit: Emit | None) -> Json | None:
    """The reply or, if `emit` is given, None after every event has been emitted."""
    if upstream.is_gemini:
        upstream.follow_conversation(request)
        body = passthrough.with_gemini_defaults(request, upstream.defaults, upstream.profile)
        return await relay.gemini_generate(upstream, passthrough.naming(body, upstream.model, always=False), emit)
    plan = translate_generate(request, upstream.profile, upstream.context.adjustments)
    if emit is None:
        completion = await complete_chat(upstream, plan.body, None)
        with reading_reply():
            return CandidateReader(plan).whole(completion or {})
    # Fragments of calls are held back, so an attempt can fail after reading some and still be made again.
    readers: dict[int, CandidateReader] = defaultdict(lambda: CandidateReader(plan))

    async def translate_chunks(chunks: list[Json]) -> None:
        await emit([event for chunk in chunks for event in readers[upstream.context.attempts].feed(chunk)])

    streamed = plan.body | {"stream": True, "stream_options": {"include_usage": True}}
    await complete_chat(upstream, streamed, translate_chunks)
    with reading_reply():
        last_event = readers[upstream.context.attempts].finish()
    await emit([last_event])
    return None


async def count_tokens(upstream: Upstream, request: Json) -> Json:
    nested = next((name for name in request if camel_case(name) == "generateContentRequest" and request[name]), None)
    if "count_tokens" in upstream.provider.capabilities:
        body = request | {nested: passthrough.naming(request[nested], upstream.model)} if nested else request
        return await upstream.call("count_tokens", passthrough.naming(body, upstream.model, always=False), dict)
    adjustments = upstream.context.adjustments
    chat = translate_generate(request[nested] if nested else request, upstream.profile, adjustments).body
    adjustments.note("totalTokens", "estimated")
    return {"totalTokens": upstream.gateway.estimator.estimate(upstream.model, prompt_characters(chat))}
