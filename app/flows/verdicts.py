"""Asks a judge model for a verdict, on any provider."""

from app.dispatch.upstream import Upstream
from app.flows.upstream_formats import UpstreamFormats
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.verdicts import Question, V


async def ask_for_verdict(upstream: Upstream, formats: UpstreamFormats, question: Question[V], evidence: Json) -> V:
    """Returns the target's verdict on the evidence. Raises a `GatewayError` if it gives none."""
    call = question.chat_call(evidence, upstream.profile)
    reply = await formats.of(upstream).chat.complete(upstream, call, None)
    assert reply
    with reading_reply():
        return question.read(reply.completion)
