"""Chat on an OpenAI-compatible server."""

from dataclasses import dataclass, replace
from functools import partial

from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.base import ChatFlow, wants_usage
from app.flows.chat.repairs import until_accepted
from app.flows.chat.state import StateKeeper
from app.flows.links import Downloads
from converters.billing.cost import show_cost
from converters.billing.receipt import Receipt
from converters.billing.tokens import TokenEstimator, count_characters, prompt_characters, rough_tokens
from converters.billing.usage import Usage
from converters.chat.completion import WholeReply, as_chunk
from converters.chat_call import ChatCall
from converters.errors import GatewayError, UpstreamError, UpstreamRefusal, reading_reply
from converters.expansion import ExpansionLimit
from converters.jsonio import Json
from converters.openai_server.demands import DemandChecker
from converters.openai_server.joining import joined, with_deltas
from converters.openai_server.refusals import learn_from_server, refuses_streaming
from converters.openai_server.reply import ReplyEditor
from converters.openai_server.request import ServerPlan, as_stream, fit_call
from converters.openai_server.required_fields import RequiredFields
from converters.passthrough import ReplyWatcher
from converters.state.collecting import Collector
from converters.state.restoring import Restored


class OpenAIChat(ChatFlow):
    """Answers chat calls by passing them on, changed only where the server would refuse them."""

    async def _answer(
        self, upstream: Upstream, call: ChatCall, emit: Emit | None, expansion: ExpansionLimit
    ) -> WholeReply | None:
        context = upstream.context
        keeper = StateKeeper(self.calls, upstream, call.body["messages"], call.carried)
        history = await keeper.restore(expansion)
        sender = _Sender(upstream, keeper, self.estimator, emit, emit is None or wants_usage(call.body))
        if emit and not sender.wants_usage:
            # Limits and metrics need the counts, even though this client will not be shown them.
            options = (call.body.get("stream_options") or {}) | {"include_usage": True}
            call = replace(call, body=call.body | {"stream_options": options})
            context.adjustments.note("stream_options.include_usage", "requested_upstream")
        translator = _Translator(upstream, call, history, Downloads(self.fetch, expansion, context.share))
        return await until_accepted(upstream, translator, sender.send)


@dataclass(slots=True)
class _Translator:
    """Fits one call to the server, and does so differently after a refusal."""

    upstream: Upstream
    call: ChatCall
    history: Restored
    downloads: Downloads

    async def translate(self) -> ServerPlan:
        upstream = self.upstream
        while True:
            adjustments = upstream.context.adjustments
            plan = fit_call(
                self.call, self.history, upstream.model, upstream.profile, self.downloads.files, adjustments
            )
            if not plan.links:
                return plan
            await self.downloads.add(plan.links)

    async def learn(self, error: GatewayError, plan: ServerPlan) -> None:
        if isinstance(error, UpstreamRefusal):
            profile = self.upstream.profile
            self.upstream.profile = learn_from_server(error, plan.body, profile) or profile


@dataclass(slots=True)
class _Sender:
    """Sends a fitted request, and edits, bills and delivers its reply."""

    upstream: Upstream
    keeper: StateKeeper
    estimator: TokenEstimator
    emit: Emit | None
    wants_usage: bool

    async def send(self, plan: ServerPlan) -> WholeReply | None:
        upstream = self.upstream
        body = await upstream.prepare("generate", plan.body)
        if body is not plan.body:
            plan = replace(plan, body=body)
        if self.emit:
            await upstream.attempts.run_stream(partial(self._try_stream, plan, self.emit), upstream.nothing_sent)
            return None
        if plan.extra_stops:
            # Only a stream can be left at a stop sequence. A whole reply would run on, and be billed, to its limit.
            streamed = as_stream(plan, upstream.profile)
            try:
                return await upstream.attempts.run(partial(self._try_joined, streamed), upstream.nothing_sent)
            except UpstreamRefusal as refusal:
                if not refuses_streaming(refusal):
                    raise
        return await upstream.attempts.run(partial(self._try_whole, plan), upstream.nothing_sent)

    async def _try_joined(self, plan: ServerPlan, key: str | None) -> WholeReply:
        chunks: list[Json] = []

        async def collect(more: list[Json]) -> None:
            chunks.extend(more)

        await self._try_stream(plan, collect, key)
        with reading_reply():
            reply = joined(chunks)
            RequiredFields(self.upstream.model).fill_whole(reply)
        return WholeReply(reply)

    async def _try_whole(self, plan: ServerPlan, key: str | None) -> WholeReply:
        upstream = self.upstream
        reply = await upstream.send("generate", plan.body, key)
        with reading_reply():
            usage = Usage.from_openai(reply.get("usage") or {})
            receipt = Receipt.of_openai(reply)
        self._bill(plan, usage, receipt)
        editor = ReplyEditor(plan)
        checker = DemandChecker(plan)
        collector = Collector(self.keeper.trail)
        with reading_reply():
            choices = reply.get("choices")
            if not choices or not all(isinstance(choice["message"], dict) for choice in choices):
                raise UpstreamError("The upstream's reply holds no choices.")
            RequiredFields(upstream.model).fill_whole(reply)
            editor.edit(reply, "message")
            chunk = as_chunk(reply)
            checker.feed(chunk)
            records = collector.feed(chunk) | collector.finish()
        checker.require_forced_tool()
        checker.report(usage, upstream.context.adjustments)
        editor.report(upstream.context.adjustments)
        await self.keeper.keep(records)
        return WholeReply(show_cost(reply, upstream.context.cost))

    async def _try_stream(self, plan: ServerPlan, emit: Emit, key: str | None) -> None:
        upstream = self.upstream
        watcher = ReplyWatcher()
        receipt = Receipt()
        required = RequiredFields(upstream.model)
        editor = ReplyEditor(plan)
        checker = DemandChecker(plan)
        collector = Collector(self.keeper.trail)
        shown: list[Json] = []
        characters = 0
        last_chunk: Json = {}
        try:
            async with upstream.stream(plan.body, key, receipt) as stream:
                async for chunks in stream:
                    for chunk in chunks:
                        had_choices = bool(chunk.get("choices"))
                        with reading_reply():
                            chunk = with_deltas(chunk)
                            characters += count_characters(chunk.get("choices"))
                            required.fill_chunk(chunk)
                            receipt.read_openai(chunk)
                            editor.edit(chunk, "delta")
                            checker.feed(chunk)
                            watcher.read_openai(chunk)
                            records = collector.feed(chunk)
                        if chunk.get("usage"):
                            show_cost(chunk, upstream.meter.cost_with(watcher.usage, receipt))
                        await self.keeper.keep(records)
                        if self._is_shown(chunk, had_choices):
                            shown.append(chunk)
                        last_chunk = chunk
                    if not checker.awaits_call:
                        await emit(shown)
                        shown = []
                    if editor.stopped:
                        break
        finally:
            usage = self._bill(plan, watcher.usage, receipt, characters)
        watcher.require_finished()
        checker.require_forced_tool()
        if shown:
            await emit(shown)
        checker.report(watcher.usage, upstream.context.adjustments)
        editor.report(upstream.context.adjustments)
        if self.wants_usage and not watcher.usage.total:
            upstream.context.adjustments.note("usage", "estimated")
            await emit([show_cost(last_chunk | {"choices": [], "usage": usage.for_chat()}, upstream.context.cost)])

    def _is_shown(self, chunk: Json, had_choices: bool) -> bool:
        """Whether the client gets this chunk. Counts that it did not ask for are taken out."""
        has_usage = bool(chunk.get("usage"))
        if not self.wants_usage:
            chunk.pop("usage", None)
        if chunk.get("choices"):
            return True
        if has_usage:
            return self.wants_usage
        return not had_choices

    def _bill(self, plan: ServerPlan, usage: Usage, receipt: Receipt, streamed_characters: int = 0) -> Usage:
        model = self.upstream.model
        self.estimator.observe(model, prompt_characters(plan.body), usage.prompt)
        if streamed_characters and not usage.total:
            # The counts come last, so a stream that ended early would otherwise have used nothing.
            prompt = self.estimator.estimate(model, prompt_characters(plan.body))
            # The learned ratio includes the chat template's tokens, so it suits only prompts.
            usage = Usage(prompt, rough_tokens(streamed_characters))
        self.upstream.meter.bill(usage, receipt)
        return usage
