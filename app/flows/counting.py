"""Counts the tokens of a chat request, as it would be sent."""

from dataclasses import dataclass

from app.dispatch.upstream import Upstream
from app.flows.chat.flow import ChatFlow
from app.flows.chat.state import StateKeeper
from converters import passthrough
from converters.billing.tokens import TokenEstimator, prompt_characters
from converters.billing.usage import Usage
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.openai_to_gemini.request import ChatPlan
from converters.state.envelope import CarriedRecords

_PROMPT_FIELDS = ("contents", "systemInstruction", "tools", "toolConfig", "generationConfig", "cachedContent")


@dataclass
class CountFlow:
    chat: ChatFlow
    estimator: TokenEstimator

    async def count(self, upstream: Upstream, request: Json, baggage: CarriedRecords | None = None) -> int:
        """The upstream's own count, or a reported estimate where it cannot count."""
        if not upstream.is_gemini or "count_tokens" not in upstream.provider.capabilities:
            upstream.context.adjustments.note("input_tokens", "estimated")
            return self.estimator.estimate(upstream.model, prompt_characters(request))

        async def ask(plan: ChatPlan) -> Json:
            prompt = {name: plan.body[name] for name in _PROMPT_FIELDS if name in plan.body}
            prompt = await StateKeeper(self.chat.calls, upstream, [], baggage).without_foreign_signatures(prompt)
            body = {"generateContentRequest": passthrough.naming(prompt, upstream.model)}
            return await upstream.call("count_tokens", body, dict)

        reply = await self.chat.ask_about(upstream, request, baggage, ask) or {}
        with reading_reply():
            return Usage.from_gemini({"promptTokenCount": reply["totalTokens"]}).prompt
