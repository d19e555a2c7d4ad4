"""Generation on Gemini with no translation: the body goes up as it is, and the reply is watched as it comes back."""

from contextlib import aclosing
from functools import partial

from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.state import StateKeeper
from converters.billing.receipt import Receipt
from converters.errors import SignatureRefused, reading_reply
from converters.jsonio import Json
from converters.passthrough import ReplyWatcher
from converters.state.native import with_placeholders, without_envelopes


async def gemini_generate(upstream: Upstream, keeper: StateKeeper, body: Json, emit: Emit | None) -> Json | None:
    adjustments = upstream.context.adjustments
    body = await keeper.without_foreign_signatures(without_envelopes(body, adjustments))
    try:
        return await _send(upstream, keeper, body, emit)
    except SignatureRefused:
        # After a fallback, a history holds turns that another model wrote.
        with_placeholders_only = with_placeholders(body, upstream.profile.signs_pictures)
        if not upstream.nothing_sent() or with_placeholders_only == body:
            raise
    adjustments.note("thought_signature", "placeholder")
    return await _send(upstream, keeper, with_placeholders_only, emit)


async def _send(upstream: Upstream, keeper: StateKeeper, body: Json, emit: Emit | None) -> Json | None:
    if emit is None:
        reply = await upstream.call("generate", body, partial(_read_whole, upstream))
        if keeper.tracks_origins:
            with reading_reply():
                await keeper.keep_origins([reply])
        return reply
    body = await upstream.prepare("generate", body)
    await upstream.run_stream(partial(_try_stream, upstream, keeper, body, emit), upstream.nothing_sent)
    return None


def _read_whole(upstream: Upstream, reply: Json) -> Json:
    receipt = Receipt.of_gemini(reply)
    upstream.bill(receipt.gemini_usage(), receipt)
    watcher = ReplyWatcher()
    watcher.read_gemini(reply)
    if not reply.get("candidates"):
        watcher.require_finished()
    return reply


async def _try_stream(upstream: Upstream, keeper: StateKeeper, body: Json, emit: Emit, key: str | None) -> None:
    watcher = ReplyWatcher()
    receipt = Receipt()
    try:
        async with aclosing(upstream.provider.stream(upstream.model, body, key)) as stream:
            async for events in stream:
                for event in events:
                    receipt.read_gemini(event)
                    watcher.read_gemini(event)
                if keeper.tracks_origins:
                    await keeper.keep_origins(events)
                await emit(events)
    finally:
        upstream.bill(receipt.gemini_usage(body), receipt)
    watcher.require_finished()
