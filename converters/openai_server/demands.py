"""Finds the demands of a request that an OpenAI-compatible server passed over without saying so."""

from collections import defaultdict
from dataclasses import dataclass, field

import orjson

from converters.adjustments import Adjustments
from converters.billing.usage import Usage
from converters.chat.completion import PendingCalls, read_said
from converters.errors import UpstreamRefusal
from converters.jsonio import Json
from converters.openai_server.request import ServerPlan
from converters.openai_server.tool_choice import ToolChoice

# A reply's text is kept only if the request has one of these to check it against.
_ABOUT_TEXT = ("response_format", "stop", "logprobs", "tool_choice")


@dataclass(slots=True)
class _Choice:
    """What one choice of the reply has held so far."""

    calls: PendingCalls = field(default_factory=PendingCalls)
    texts: list[str] = field(default_factory=list)
    has_logprobs: bool = False
    refused: bool = False


class DemandChecker:
    """Reads a reply's chunks, and compares each choice with the request once it has finished."""

    def __init__(self, plan: ServerPlan) -> None:
        self._body = plan.body
        self._wants_json = plan.wants_json
        self._tool_choice = ToolChoice.of(plan.body)
        self._choices: dict[int, _Choice] = defaultdict(_Choice)
        self._keeps_text = any(plan.body.get(name) for name in _ABOUT_TEXT)
        self._ignored: set[str] = set()
        self.awaits_call = plan.has_plainer_choice and self._tool_choice.mode == "required"
        """Whether the reply has yet to show that the server read a forced tool. Until then, it may be thrown away."""

    def feed(self, chunk: Json) -> None:
        for piece in chunk.get("choices") or ():
            choice = self._choices[piece.get("index", 0)]
            delta = piece.get("delta") or {}
            choice.calls.add(delta)
            if self._keeps_text:
                choice.texts.append(read_said(delta).text)
            if piece.get("logprobs"):
                choice.has_logprobs = True
            if delta.get("refusal"):
                choice.refused = True
            if self.awaits_call and self._tool_choice.is_met_by(choice.calls.names):
                self.awaits_call = False
            if piece.get("finish_reason"):
                self._check(choice, piece["finish_reason"])

    def require_forced_tool(self) -> None:
        """Raises a refusal if a forced tool was passed over, so that the request goes again in the plain form."""
        if self.awaits_call and "tool_choice" in self._ignored:
            message = "The server ignored the tool that 'tool_choice' names."
            raise UpstreamRefusal(message, param="tool_choice", code="tool_choice_ignored")

    def report(self, usage: Usage, adjustments: Adjustments) -> None:
        """Notes each field that was ignored. `usage` holds the server's own counts, if it gave any."""
        wanted = self._body.get("n")
        if isinstance(wanted, int) and len(self._choices) < wanted:
            self._ignored.add("n")
        for name in ("max_tokens", "max_completion_tokens"):
            cap = self._body.get(name)
            # Some servers leave thoughts out of the cap.
            if isinstance(cap, int) and 0 < cap * len(self._choices) < usage.completion - usage.reasoning:
                self._ignored.add(name)
        for name in sorted(self._ignored):
            adjustments.note(name, "ignored_by_server")

    def _check(self, choice: _Choice, finish_reason: str) -> None:
        body = self._body
        called = choice.calls.names
        text = "".join(choice.texts)
        # A reply that was refused, or cut before it said anything, never had the chance to comply.
        is_complete = finish_reason in ("stop", "tool_calls") and not choice.refused
        has_answered = is_complete or called or (text and finish_reason == "length")
        if has_answered and not self._tool_choice.is_met_by(called):
            self._ignored.add("tool_choice")
        if len(called) > 1 and body.get("parallel_tool_calls") is False:
            self._ignored.add("parallel_tool_calls")
        if self._wants_json and is_complete and not called and not _is_json(text):
            self._ignored.add("response_format")
        if text and body.get("logprobs") and not choice.has_logprobs:
            self._ignored.add("logprobs")
        stops = body["stop"] if isinstance(body.get("stop"), list) else [body.get("stop")]
        if any(isinstance(stop, str) and stop and stop in text for stop in stops):
            self._ignored.add("stop")


def _is_json(text: str) -> bool:
    try:
        orjson.loads(text)
    except orjson.JSONDecodeError:
        return False
    return True
