"""Has the config's `safeguards_model` judge the tool calls of a reply, for Claude Code's auto mode."""

import asyncio
from collections import Counter
from dataclasses import dataclass
from functools import partial

from app.context import RequestContext
from app.dispatch.dispatcher import Dispatcher
from app.flows.parallel import in_parallel
from app.flows.upstream_formats import UpstreamFormats
from app.flows.verdicts import ask_for_verdict
from converters.errors import GatewayError
from converters.jsonio import Json
from converters.messages.safeguards import (
    MAY_IT_RUN,
    Safeguard,
    evidence_of_call,
    no_verdict,
    safeguard_results,
    size_of,
)

SECONDS = 30
MOST_CALLS = 32
MOST_CHARACTERS = 400_000


@dataclass
class ToolJudge:
    """Gets a verdict on each tool call. A call that gets none, for whatever reason, is never allowed.

    Each call is judged alone, so that the text of one cannot argue for another.
    """

    model: str
    dispatcher: Dispatcher
    formats: UpstreamFormats

    async def judge(self, context: RequestContext, safeguard: Safeguard, tool_uses: list[Json]) -> list[Json]:
        """Returns the `safeguard_results` for a reply's `tool_use` blocks."""
        if not tool_uses:
            return safeguard_results({})
        entries = {tool_use["id"]: no_verdict() for tool_use in tool_uses}
        calls_with_id = Counter(tool_use["id"] for tool_use in tool_uses)
        background = safeguard.background()
        room = MOST_CHARACTERS - size_of(background)

        async def judge_call(tool_use: Json) -> None:
            call = evidence_of_call(tool_use)
            if calls_with_id[tool_use["id"]] > 1:
                # The client finds a verdict by its id, so one call's would stand for the other's.
                _note_no_verdict(context, "shared_id")
            elif size_of(call) > room:
                # Nothing is cut to fit: the part left out could be the harmful one, or the user's ban on it.
                _note_no_verdict(context, "too_large")
            else:
                entries[tool_use["id"]] = await self._ask(context, background | call)

        if len(tool_uses) > MOST_CALLS:
            _note_no_verdict(context, "too_many_calls")
        try:
            async with asyncio.timeout(SECONDS):
                await in_parallel(judge_call, tool_uses[:MOST_CALLS])
        except TimeoutError:
            _note_no_verdict(context, "timeout")
        return safeguard_results(entries)

    async def _ask(self, context: RequestContext, evidence: Json) -> Json:
        """Returns the entry of `tool_uses` for one call."""
        flow = partial(ask_for_verdict, formats=self.formats, question=MAY_IT_RUN, evidence=evidence)
        try:
            verdict = await self.dispatcher.run_side_call(context, self.model, flow)
        except GatewayError as error:
            error.detach()
            _note_no_verdict(context, error.code)
            return no_verdict()
        if verdict.decision == "unsure":
            _note_no_verdict(context, "unsure")
        return verdict.for_client()


def _note_no_verdict(context: RequestContext, reason: str) -> None:
    context.adjustments.note("safeguards", f"no_verdict:{reason}")
