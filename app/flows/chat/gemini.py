"""Chat on an upstream that speaks Gemini's format."""

from dataclasses import dataclass, replace
from functools import partial

from app.dispatch.upstream import Destination, Emit, Upstream
from app.flows.chat.base import ChatFlow, begin_call, gemini_fields, wants_usage
from app.flows.chat.choices import generate_choices
from app.flows.chat.repairs import Untranslated, until_accepted
from app.flows.chat.state import StateKeeper
from app.flows.links import Downloads
from app.load import MemoryClaim
from converters import passthrough
from converters.billing.usage import Usage
from converters.chat.completion import WholeReply
from converters.chat_call import ChatCall
from converters.errors import GatewayError, InvalidRequest, SignatureRefused, UpstreamRefusal, reading_reply
from converters.expansion import ExpansionLimit
from converters.jsonio import Json
from converters.openai_to_gemini.legacy_functions import with_tools
from converters.openai_to_gemini.markdown_pictures import with_pictures_lifted
from converters.openai_to_gemini.refusals import learn_from_refusal, may_be_about_links
from converters.openai_to_gemini.request import ChatPlan, Gathered, plan_for_gemini_body, translate_call
from converters.state.native import without_envelopes
from converters.wire.chat import ChatRequest
from converters.wire.validation import validate

_PROMPT_FIELDS = ("contents", "systemInstruction", "tools", "toolConfig", "generationConfig", "cachedContent")


class GeminiChat(ChatFlow):
    """Answers chat calls by translating them into Gemini's format."""

    async def _answer(
        self, upstream: Upstream, call: ChatCall, emit: Emit | None, expansion: ExpansionLimit
    ) -> WholeReply | None:
        translator = await self._gather(upstream, call, expansion)
        send = partial(
            generate_choices,
            upstream,
            translator.keeper,
            emit=emit,
            wants_usage=wants_usage(call.body),
            max_bytes=self.max_bytes,
        )
        return await until_accepted(upstream, translator, send)

    async def complete_gemini_body(self, upstream: Upstream, request: Json, emit: Emit | None) -> WholeReply | None:
        body = gemini_fields(request)
        upstream.follow_conversation(body)
        body = without_envelopes(body, upstream.context.adjustments)
        body = passthrough.with_gemini_defaults(body, upstream.defaults, upstream.profile)
        keeper = StateKeeper(self.calls, upstream, [{"role": "user", "content": body["contents"]}])
        send = partial(
            generate_choices, upstream, keeper, emit=emit, wants_usage=wants_usage(request), max_bytes=self.max_bytes
        )
        return await until_accepted(upstream, Untranslated(plan_for_gemini_body(body)), send)

    async def count(self, upstream: Upstream, call: ChatCall) -> int:
        """Returns Gemini's own count of the prompt, as it would be sent."""
        if "count_tokens" not in upstream.provider.capabilities:
            return await super().count(upstream, call)
        call = begin_call(call, upstream)
        with MemoryClaim(upstream.context.share) as claim:
            translator = await self._gather(upstream, call, ExpansionLimit(self.max_bytes, call.body, claim.grow_to))
            reply = await until_accepted(upstream, translator, partial(_count_prompt, upstream, translator.keeper))
        with reading_reply():
            return Usage.from_gemini({"promptTokenCount": reply["totalTokens"]}).prompt

    async def plan(self, destination: Destination, call: ChatCall) -> ChatPlan:
        """Translates a call as `complete` would, without sending it."""
        call = begin_call(call, destination)
        with MemoryClaim(destination.context.share) as claim:
            translator = await self._gather(destination, call, ExpansionLimit(self.max_bytes, call.body, claim.grow_to))
            plan = await translator.translate()
        return replace(plan, body=await translator.keeper.without_foreign_signatures(plan.body))

    async def _gather(self, destination: Destination, call: ChatCall, expansion: ExpansionLimit) -> "_Translator":
        """Checks the body, and puts the stored signatures back into its history."""
        context = destination.context
        validate(ChatRequest, call.body)
        body, legacy_call_id = with_tools(call.body)
        messages = with_pictures_lifted(body["messages"], context.adjustments)
        keeper = StateKeeper(self.calls, destination, messages, call.carried)
        history = await keeper.restore(expansion)
        downloads = Downloads(self.fetch, expansion, context.share)
        gathered = Gathered(
            keeper.records,
            downloads.files,
            legacy_call_id=legacy_call_id,
            expansion=expansion,
            needs_media_types=destination.traits.dialect.needs_media_types,
            can_exclude_domains=destination.traits.dialect.can_exclude_domains,
        )
        call = replace(call, body=body | {"messages": history.messages})
        return _Translator(destination, call, keeper, downloads, gathered)


@dataclass(slots=True)
class _Translator:
    """Translates one call for Gemini, and does so differently after a refusal."""

    destination: Destination
    call: ChatCall
    keeper: StateKeeper
    downloads: Downloads
    gathered: Gathered

    async def translate(self) -> ChatPlan:
        plan = self._plan()
        links = [link for link in plan.links if link.must_fetch]
        if not links:
            return plan
        await self.downloads.add(links)
        return self._plan()

    async def learn(self, error: GatewayError, plan: ChatPlan) -> None:
        is_refusal = isinstance(error, UpstreamRefusal)
        if isinstance(error, SignatureRefused):
            self.gathered.trust_signatures = False
        elif plan.links and may_be_about_links(error):
            try:
                await self.downloads.add(plan.links)
            except InvalidRequest:
                # If Gemini failed for a reason of its own, a link that cannot be fetched is not the client's fault.
                if is_refusal:
                    raise
        elif is_refusal:
            profile = self.destination.profile
            self.destination.profile = learn_from_refusal(error.message, plan.body, profile) or profile

    def _plan(self) -> ChatPlan:
        return translate_call(self.call, self.destination.profile, self.gathered, self.destination.context.adjustments)


async def _count_prompt(upstream: Upstream, keeper: StateKeeper, plan: ChatPlan) -> Json:
    prompt = {name: plan.body[name] for name in _PROMPT_FIELDS if name in plan.body}
    prompt = await keeper.without_foreign_signatures(prompt)
    body = {"generateContentRequest": passthrough.naming(prompt, upstream.model)}
    return await upstream.call("count_tokens", body, dict)
