"""Answers in the chat completions format, from a model of either kind."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from app.archives.calls import CallArchive
from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.choices import generate_choices
from app.flows.chat.openai import OpenAIChat
from app.flows.chat.repairs import until_accepted
from app.flows.chat.state import StateKeeper
from app.flows.links import Downloads, Fetch
from app.load import MemoryClaim
from converters import passthrough
from converters.billing.tokens import TokenEstimator
from converters.chat.defaults import with_chat_defaults
from converters.errors import GatewayError, InvalidRequest, SignatureRefused, UpstreamRefusal
from converters.expansion import ExpansionLimit
from converters.gemini_to_openai.request import translate_generate
from converters.jsonio import Json
from converters.openai_server.refusals import learn_from_server
from converters.openai_server.request import ServerPlan, fit_request
from converters.openai_to_gemini.legacy_functions import with_tools
from converters.openai_to_gemini.markdown_pictures import with_pictures_lifted
from converters.openai_to_gemini.refusals import learn_from_refusal, may_be_about_links
from converters.openai_to_gemini.request import ChatPlan, Gathered, plan_for_gemini_body, translate_chat
from converters.state.envelope import CarriedRecords
from converters.state.native import without_envelopes
from converters.wire.chat import ChatRequest
from converters.wire.validation import validate

Ask = Callable[[ChatPlan], Awaitable[Json | None]]
_STREAM_FIELDS = ("stream", "stream_options")


@dataclass
class ChatFlow:
    calls: CallArchive
    fetch: Fetch
    estimator: TokenEstimator
    max_bytes: int

    async def complete(
        self, upstream: Upstream, request: Json, emit: Emit | None, baggage: CarriedRecords | None = None
    ) -> Json | None:
        """The completion or, if `emit` is given, None after every chunk has been emitted.

        A request that was translated from another format comes with the `baggage` that its client carries.
        """
        request = with_chat_defaults(request, upstream.defaults)
        upstream.follow_conversation(request)
        answer = self._on_gemini if upstream.is_gemini else self._on_openai
        with MemoryClaim(upstream.context.share) as claim:
            return await answer(
                upstream, request, emit, baggage, ExpansionLimit(self.max_bytes, request, claim.grow_to)
            )

    async def complete_gemini_body(self, upstream: Upstream, request: Json, emit: Emit | None) -> Json | None:
        """The same, for a request that is in Gemini's format."""
        streaming = {name: request[name] for name in _STREAM_FIELDS if name in request}
        body = {name: value for name, value in request.items() if name not in ("model", *_STREAM_FIELDS)}
        adjustments = upstream.context.adjustments
        if not upstream.is_gemini:
            translated = translate_generate(body, upstream.profile, adjustments)
            return await self.complete(upstream, translated.body | streaming, emit, translated.baggage)
        upstream.follow_conversation(body)
        body = passthrough.with_gemini_defaults(
            without_envelopes(body, adjustments), upstream.defaults, upstream.profile
        )
        keeper = StateKeeper(self.calls, upstream, [{"role": "user", "content": body["contents"]}], None)
        return await generate_choices(
            upstream, keeper, plan_for_gemini_body(body), emit, _wants_usage(request), self.max_bytes
        )

    async def ask_about(
        self, upstream: Upstream, request: Json, baggage: CarriedRecords | None, ask: Ask
    ) -> Json | None:
        """Translates the request for Gemini as `complete` does, and hands the result to `ask`, not to the model."""
        request = with_chat_defaults(request, upstream.defaults)
        with MemoryClaim(upstream.context.share) as claim:
            expansion = ExpansionLimit(self.max_bytes, request, claim.grow_to)
            return await self._on_gemini(upstream, request, None, baggage, expansion, ask)

    async def _on_gemini(
        self,
        upstream: Upstream,
        request: Json,
        emit: Emit | None,
        baggage: CarriedRecords | None,
        expansion: ExpansionLimit,
        ask: Ask | None = None,
    ) -> Json | None:
        validate(ChatRequest, request)
        request, legacy_call_id = with_tools(request)
        context = upstream.context
        keeper = StateKeeper(
            self.calls, upstream, with_pictures_lifted(request["messages"], context.adjustments), baggage
        )
        request = request | {"messages": (await keeper.restore(expansion)).messages}
        downloads = Downloads(self.fetch, expansion, context.share)
        gathered = Gathered(keeper.records, downloads.files, legacy_call_id=legacy_call_id, expansion=expansion)
        gathered.needs_media_types = upstream.dialect.needs_media_types

        async def translate() -> ChatPlan:
            plan = translate_chat(request, upstream.profile, gathered, context.adjustments)
            if links := [link for link in plan.links if link.must_fetch]:
                await downloads.add(links)
                plan = translate_chat(request, upstream.profile, gathered, context.adjustments)
            return plan

        def send(plan: ChatPlan) -> Awaitable[Json | None]:
            return generate_choices(
                upstream, keeper, plan, emit, _wants_usage(request), self.max_bytes, keeps_pieces=baggage is not None
            )

        async def learn(error: GatewayError, plan: ChatPlan) -> None:
            is_refusal = isinstance(error, UpstreamRefusal)
            if isinstance(error, SignatureRefused):
                gathered.trust_signatures = False
            elif plan.links and may_be_about_links(error):
                # If Gemini failed for a reason of its own, a link that cannot be fetched is not the client's fault.
                with suppress(*(() if is_refusal else (InvalidRequest,))):
                    await downloads.add(plan.links)
            elif is_refusal:
                upstream.profile = learn_from_refusal(error.message, plan.body, upstream.profile) or upstream.profile

        return await until_accepted(upstream, translate, ask or send, learn)

    async def _on_openai(
        self,
        upstream: Upstream,
        request: Json,
        emit: Emit | None,
        baggage: CarriedRecords | None,
        expansion: ExpansionLimit,
    ) -> Json | None:
        context = upstream.context
        keeper = StateKeeper(self.calls, upstream, request["messages"], baggage)
        history = await keeper.restore(expansion)
        downloads = Downloads(self.fetch, expansion, context.share)
        chat = OpenAIChat(upstream, keeper, self.estimator, emit, _wants_usage(request))
        if emit and not _wants_usage(request):
            # Limits and metrics need the counts, even though this client will not be shown them.
            request = request | {"stream_options": (request.get("stream_options") or {}) | {"include_usage": True}}
            context.adjustments.note("stream_options.include_usage", "requested_upstream")

        def fit() -> ServerPlan:
            is_translated = baggage is not None
            return fit_request(
                request, history, upstream.model, upstream.profile, downloads.files, context.adjustments, is_translated
            )

        async def translate() -> ServerPlan:
            plan = fit()
            while plan.links:
                await downloads.add(plan.links)
                plan = fit()
            return plan

        async def learn(error: GatewayError, plan: ServerPlan) -> None:
            if isinstance(error, UpstreamRefusal):
                upstream.profile = learn_from_server(error, plan.body, upstream.profile) or upstream.profile

        return await until_accepted(upstream, translate, chat.send, learn)


def _wants_usage(request: Json) -> bool:
    return bool((request.get("stream_options") or {}).get("include_usage"))
