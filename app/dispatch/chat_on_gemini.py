"""Gathers what a chat translation needs, translates, and mends the refusals that can be mended."""

from app.dispatch.choices import generate_choices
from app.dispatch.media import download_links
from app.dispatch.upstream import Emit, Upstream
from converters.errors import LinkRefused, SignatureRefused, UpstreamRefusal
from converters.jsonio import Json
from converters.openai_to_gemini.legacy_functions import with_tools
from converters.openai_to_gemini.request import ChatPlan, Gathered, translate_chat
from converters.openai_to_gemini.signatures import record_keys
from converters.refusals import learn_from_refusal
from converters.wire.chat import ChatRequest
from converters.wire.validation import validate

_MOST_REFUSALS = 5
_MOST_LEARNED = 256


async def chat_on_gemini(upstream: Upstream, request: Json, emit: Emit | None, wants_usage: bool) -> Json | None:
    validate(ChatRequest, request)
    request, legacy_call_id = with_tools(request)
    gateway, context = upstream.gateway, upstream.context
    keys = record_keys(request["messages"])
    records = await gateway.calls.load(context.caller.scope, keys) if keys else {}
    gathered = Gathered(records, legacy_call_id=legacy_call_id)
    earlier_adjustments, known_profile = context.adjustments, upstream.profile

    def translate() -> ChatPlan:
        context.adjustments = earlier_adjustments.copy()
        return translate_chat(request, upstream.profile, gathered, context.adjustments)

    plan = translate()
    if links := [link for link in plan.links if link.must_fetch]:
        gathered.downloads |= await download_links(gateway, links)
        plan = translate()
    refusals: set[str] = set()
    while True:
        try:
            reply = await generate_choices(upstream, plan, emit, wants_usage)
            break
        except UpstreamRefusal as refusal:
            if not upstream.nothing_sent() or refusal.message in refusals or len(refusals) >= _MOST_REFUSALS:
                raise
            refusals.add(refusal.message)
            await _take_note(refusal, plan, upstream, gathered)
            refused, plan = plan, translate()
            if plan.body == refused.body:
                raise
    # Only a change that led to an answer is known to be right.
    if upstream.profile is not known_profile and len(gateway.learned_profiles) < _MOST_LEARNED:
        gateway.learned_profiles[upstream.provider.name, upstream.model] = upstream.profile
    return reply


async def _take_note(refusal: UpstreamRefusal, plan: ChatPlan, upstream: Upstream, gathered: Gathered) -> None:
    """Changes what the next translation starts from, if the refusal shows how."""
    if isinstance(refusal, SignatureRefused):
        gathered.trust_signatures = False
    elif isinstance(refusal, LinkRefused):
        gathered.downloads |= await download_links(upstream.gateway, plan.links)
    elif learned := learn_from_refusal(refusal.message, plan.body, upstream.profile):
        upstream.profile = learned
