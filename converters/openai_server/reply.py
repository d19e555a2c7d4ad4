"""Edits an OpenAI-compatible server's reply, to honour the settings that the server could not be given."""

from collections import defaultdict

from converters.adjustments import Adjustments
from converters.chat.completion import read_said
from converters.chat.fields import FAILED_REASONS, UNKNOWN_FINISH_REASON
from converters.chat.stops import StopFilter
from converters.chat.text_filters import FenceFilter, FilterChain, Unwrapper
from converters.errors import UpstreamError
from converters.jsonio import Json
from converters.openai_server.request import ServerPlan

_LONGEST_REASON = 40


class _Choice:
    """The text filters of one choice, which keep their state between chunks."""

    def __init__(self, plan: ServerPlan) -> None:
        self.is_done = False
        self.stops = StopFilter(plan.extra_stops) if plan.extra_stops else None
        self.fence = FenceFilter() if plan.wants_json else None
        unwrapper = Unwrapper(plan.wrapped_in) if plan.wrapped_in else None
        self._filters = FilterChain([self.stops, self.fence, unwrapper])

    @property
    def stopped(self) -> bool:
        return self.stops is not None and self.stops.stopped

    def edit(self, choice: Json, holder: str) -> None:
        """Filters the choice's text in place, and ends the choice at a stop sequence."""
        message = choice.get(holder) or {}
        said = read_said(message)
        text = self._filters.feed(said.text)
        if self.stops and self.stopped:
            choice.update(self.stops.ending, finish_reason="stop")
            message.pop("tool_calls", None)
        if choice.get("finish_reason") or holder == "message":
            self.is_done = True
            text += self._filters.flush()
        if text == said.text:
            return
        content = message.get("content")
        if isinstance(content, list):
            others = [part for part in content if isinstance(part, dict) and part.get("type") != "text"]
            choice[holder] = message | {"content": [*others, {"type": "text", "text": text}]}
        else:
            choice[holder] = message | {"content": text}


class ReplyEditor:
    """Applies extra stop sequences to a reply, and takes its JSON out of any code fence or wrapper object."""

    def __init__(self, plan: ServerPlan) -> None:
        self._edits = bool(plan.extra_stops or plan.wants_json)
        self._unknown_reason: str | None = None
        self._wanted = plan.body.get("n") or 1
        self._choices: dict[int, _Choice] = defaultdict(lambda: _Choice(plan))

    @property
    def stopped(self) -> bool:
        """Whether the gateway's own stop sequences have ended every choice, so that the rest need not be read."""
        return len(self._choices) == self._wanted and all(choice.stopped for choice in self._choices.values())

    def edit(self, reply: Json, holder: str) -> None:
        """Changes a whole reply or a chunk in place. `holder` is `message` for the first and `delta` for the second."""
        choices = reply.get("choices") or []
        for choice in choices:
            self._unknown_reason = choice.get(UNKNOWN_FINISH_REASON) or self._unknown_reason
            if choice.get("finish_reason") in FAILED_REASONS:
                raise UpstreamError(
                    f"The upstream's generation failed, with finish reason '{choice['finish_reason']}'."
                )
        if not self._edits or not choices:
            return
        reply["choices"] = []
        for position, choice in enumerate(choices):
            state = self._choices[choice.get("index", position)]
            if not state.is_done:
                state.edit(choice, holder)
                reply["choices"].append(choice)

    def report(self, adjustments: Adjustments) -> None:
        """Notes a code fence that was removed, and a finish reason that OpenAI has no name for."""
        if self._unknown_reason:
            adjustments.note("finish_reason", str(self._unknown_reason).lower()[:_LONGEST_REASON])
        if any(choice.fence and choice.fence.removed for choice in self._choices.values()):
            adjustments.note("response_format", "fence_removed")
