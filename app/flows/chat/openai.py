"""Carries out a chat request on an OpenAI-compatible server."""

from contextlib import aclosing
from dataclasses import dataclass, replace
from functools import partial

from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.state import StateKeeper
from converters.billing.cost import show_cost
from converters.billing.receipt import Receipt
from converters.billing.tokens import TokenEstimator, count_characters, prompt_characters
from converters.billing.usage import Usage
from converters.chat.completion import as_chunk
from converters.errors import UpstreamError
from converters.jsonio import Json
from converters.openai_server.reply import ReplyEditor
from converters.openai_server.request import ServerPlan
from converters.passthrough import ReplyWatcher
from converters.state.collecting import Collector


@dataclass
class OpenAIChat:
    upstream: Upstream
    keeper: StateKeeper
    estimator: TokenEstimator
    emit: Emit | None
    wants_usage: bool

    async def send(self, plan: ServerPlan) -> Json | None:
        upstream = self.upstream
        body = await upstream.prepare("generate", plan.body)
        if body is not plan.body:
            plan = replace(plan, body=body)
        if self.emit is None:
            return await upstream.run(partial(self._try_whole, plan), upstream.nothing_sent)
        await upstream.run_stream(partial(self._try_stream, plan, self.emit), upstream.nothing_sent)
        return None

    async def _try_whole(self, plan: ServerPlan, key: str | None) -> Json:
        upstream = self.upstream
        reply = await upstream.provider.call("generate", upstream.model, plan.body, key)
        self._bill(plan, Usage.from_openai(reply.get("usage") or {}), Receipt.of_openai(reply))
        if not reply.get("choices") or not all(isinstance(choice["message"], dict) for choice in reply["choices"]):
            raise UpstreamError("The upstream's reply holds no choices.")
        editor = ReplyEditor(plan)
        editor.edit(reply, "message")
        editor.report(upstream.context.adjustments)
        collector = Collector(self.keeper.trail)
        await self.keeper.keep(collector.feed(as_chunk(reply)) | collector.finish())
        return show_cost(reply, upstream.context.cost)

    async def _try_stream(self, plan: ServerPlan, emit: Emit, key: str | None) -> None:
        upstream = self.upstream
        watcher = ReplyWatcher()
        receipt = Receipt()
        editor = ReplyEditor(plan)
        collector = Collector(self.keeper.trail)
        characters = 0
        last_chunk: Json = {}
        try:
            async with aclosing(upstream.provider.stream(upstream.model, plan.body, key)) as stream:
                async for chunks in stream:
                    shown = []
                    for chunk in chunks:
                        had_choices = bool(chunk.get("choices"))
                        characters += count_characters(chunk.get("choices"))
                        receipt.read_openai(chunk)
                        editor.edit(chunk, "delta")
                        watcher.read_openai(chunk)
                        if chunk.get("usage"):
                            show_cost(chunk, upstream.cost_with(watcher.usage, receipt))
                        await self.keeper.keep(collector.feed(chunk))
                        if self._is_shown(chunk, had_choices):
                            shown.append(chunk)
                        last_chunk = chunk
                    await emit(shown)
                    if editor.stopped:
                        break
        finally:
            usage = self._bill(plan, watcher.usage, receipt, characters)
        watcher.require_finished()
        editor.report(upstream.context.adjustments)
        if self.wants_usage and not watcher.usage.total:
            upstream.context.adjustments.note("usage", "estimated")
            await emit([show_cost(last_chunk | {"choices": [], "usage": usage.for_chat()}, upstream.context.cost)])

    def _is_shown(self, chunk: Json, had_choices: bool) -> bool:
        has_usage = bool(chunk.get("usage"))
        if not self.wants_usage:
            chunk.pop("usage", None)
        if chunk.get("choices"):
            return True
        return self.wants_usage if has_usage else not had_choices

    def _bill(self, plan: ServerPlan, usage: Usage, receipt: Receipt, streamed_characters: int = 0) -> Usage:
        model = self.upstream.model
        self.estimator.observe(model, prompt_characters(plan.body), usage.prompt)
        if streamed_characters and not usage.total:
            # The counts come last, so a stream that ended early would otherwise have used nothing.
            prompt = self.estimator.estimate(model, prompt_characters(plan.body))
            usage = Usage(prompt, self.estimator.estimate(model, streamed_characters))
        self.upstream.bill(usage, receipt)
        return usage
