"""A Gemini-format client on Gemini. The body goes up as it is, and the reply is only watched as it comes back."""

from dataclasses import dataclass
from functools import partial

from app.archives.calls import CallArchive
from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.repairs import until_accepted
from app.flows.chat.state import StateKeeper
from app.flows.generate.base import nested_request_field
from app.flows.generate.through_chat import estimate_tokens
from converters import passthrough
from converters.billing.receipt import Receipt
from converters.billing.tokens import TokenEstimator
from converters.errors import GatewayError, SignatureRefused, reading_reply
from converters.jsonio import Json
from converters.passthrough import ReplyWatcher
from converters.state.native import with_placeholders, without_envelopes


@dataclass
class GeminiRelay:
    """Passes Gemini-format requests on with every field, and bills their replies."""

    calls: CallArchive
    estimator: TokenEstimator

    async def generate(self, upstream: Upstream, request: Json, emit: Emit | None) -> Json | None:
        adjustments = upstream.context.adjustments
        keeper = StateKeeper(self.calls, upstream)
        upstream.follow_conversation(request)
        body = passthrough.with_gemini_defaults(request, upstream.defaults, upstream.profile)
        body = passthrough.naming(body, upstream.model, always=False)
        body = await keeper.without_foreign_signatures(without_envelopes(body, adjustments))
        return await until_accepted(upstream, _Request(upstream, body), partial(_send, upstream, keeper, emit))

    async def count_tokens(self, upstream: Upstream, request: Json) -> Json:
        if "count_tokens" not in upstream.provider.capabilities:
            return estimate_tokens(upstream, request, self.estimator)
        keeper = StateKeeper(self.calls, upstream)
        nested = nested_request_field(request)
        if nested:
            counted = passthrough.naming(request[nested], upstream.model)
            body = request | {nested: await keeper.without_foreign_signatures(counted)}
        else:
            body = await keeper.without_foreign_signatures(request)
        return await upstream.call("count_tokens", passthrough.naming(body, upstream.model, always=False), dict)


@dataclass(slots=True)
class _Plan:
    body: Json


@dataclass(slots=True)
class _Request:
    """A body on its way to Gemini. Its signatures give way to placeholders if Gemini refuses them."""

    upstream: Upstream
    body: Json
    trusts_signatures: bool = True

    async def translate(self) -> _Plan:
        if self.trusts_signatures:
            return _Plan(self.body)
        self.upstream.context.adjustments.note("thought_signature", "placeholder")
        return _Plan(with_placeholders(self.body, self.upstream.profile.signs_pictures))

    async def learn(self, error: GatewayError, plan: _Plan) -> None:
        # After a fallback, a history holds turns that another model wrote.
        if isinstance(error, SignatureRefused):
            self.trusts_signatures = False


async def _send(upstream: Upstream, keeper: StateKeeper, emit: Emit | None, plan: _Plan) -> Json | None:
    body = plan.body
    if emit is None:
        reply = await upstream.call("generate", body, partial(_read_whole, upstream))
        if keeper.tracks_origins:
            await keeper.keep_origins([reply])
        return reply
    body = await upstream.prepare("generate", body)
    await upstream.attempts.run_stream(partial(_try_stream, upstream, keeper, body, emit), upstream.nothing_sent)
    return None


def _read_whole(upstream: Upstream, reply: Json) -> Json:
    with reading_reply():
        receipt = Receipt.of_gemini(reply)
    upstream.meter.bill_gemini(receipt)
    watcher = ReplyWatcher()
    with reading_reply():
        watcher.read_gemini(reply)
    if not reply.get("candidates"):
        watcher.require_finished()
    return reply


async def _try_stream(upstream: Upstream, keeper: StateKeeper, body: Json, emit: Emit, key: str | None) -> None:
    watcher = ReplyWatcher()
    receipt = Receipt()
    try:
        async with upstream.stream(body, key, receipt) as stream:
            async for events in stream:
                with reading_reply():
                    for event in events:
                        receipt.read_gemini(event)
                        watcher.read_gemini(event)
                if keeper.tracks_origins:
                    await keeper.keep_origins(events)
                await emit(events)
    finally:
        upstream.meter.bill_gemini(receipt, body)
    watcher.require_finished()
