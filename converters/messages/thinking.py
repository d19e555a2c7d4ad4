"""`thinking` and `output_config.effort` in chat's terms."""

from dataclasses import dataclass

from converters.adjustments import Adjustments
from converters.chat.effort import effort_for_budget
from converters.jsonio import Json, without_none

_ON = ("enabled", "adaptive")
_OFF = ("disabled", "between_tools")
_SHOWN = (None, "summarized")


@dataclass(frozen=True)
class Thinking:
    """What a Messages request asks for in the way of thinking."""

    is_on: bool
    """The client has asked for thinking, and so expects thinking blocks."""
    is_off: bool
    is_shown: bool
    effort: str | None
    budget: int | None

    @classmethod
    def read(cls, given: Json, effort: str | None, adjustments: Adjustments) -> "Thinking":
        """Reads `thinking`. A type that is not known counts as left out, so the model does as it would unasked."""
        adjustments.drop_others(given, ("type", "budget_tokens", "display"), ("block_binding",), prefix="thinking.")
        is_on = given.get("type") in _ON
        is_off = given.get("type") in _OFF
        if given and not (is_on or is_off):
            adjustments.note("thinking.type", "model_default")
        display = given.get("display")
        if is_on and display not in (*_SHOWN, "omitted"):
            # `updates` and `titles` show short notes in place of the reasoning, and only Claude writes those.
            adjustments.note("thinking.display", "thinking_not_shown")
        if is_off and effort:
            adjustments.note("output_config.effort", "unused")
        budget = given.get("budget_tokens") if is_on else None
        return cls(
            is_on=is_on,
            is_off=is_off,
            is_shown=is_on and display in _SHOWN,
            effort="none" if is_off else effort,
            budget=None if budget is None else int(budget),
        )

    def chat_effort(self, on_gemini: bool) -> str | None:
        if on_gemini or self.budget is None:
            return self.effort
        return effort_for_budget(self.budget)

    def google_options(self) -> Json:
        if self.is_off or not (self.is_on or self.effort):
            return {}
        return {"thinkingConfig": without_none({"includeThoughts": self.is_shown, "thinkingBudget": self.budget})}
