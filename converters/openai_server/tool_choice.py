"""Reads what a chat request's `tool_choice` demands."""

from dataclasses import dataclass
from typing import Any

from converters.jsonio import Json, objects_in


@dataclass(frozen=True, slots=True)
class ToolChoice:
    """Whether the model must call a tool, and which ones it may call."""

    mode: str = "auto"
    names: frozenset[str] | None = None
    """None if it may call any."""

    @classmethod
    def of(cls, body: Json) -> "ToolChoice":
        """Reads a request's choice. One in a form that OpenAI does not have demands nothing."""
        choice = body.get("tool_choice")
        if isinstance(choice, str):
            return cls(choice)
        if not isinstance(choice, dict):
            return cls()
        allowed = choice.get("allowed_tools")
        if isinstance(allowed, dict):
            names = frozenset(name_of(tool) for tool in objects_in(allowed.get("tools")))
            return cls(str(allowed.get("mode") or "auto"), names)
        if name_of(choice):
            return cls("required", frozenset([name_of(choice)]))
        return cls()

    def is_met_by(self, called: list[str]) -> bool:
        """Whether a reply that calls these tools is one that was asked for."""
        if not called:
            return self.mode != "required"
        return self.mode != "none" and (self.names is None or self.names.issuperset(called))


def name_of(tool: Any) -> str:
    """Returns the name in a tool, a call or a choice of one tool, and "" if it has none."""
    fields = (tool.get("function") or tool.get("custom")) if isinstance(tool, dict) else None
    return str(fields.get("name") or "") if isinstance(fields, dict) else ""
