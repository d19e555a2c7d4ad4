"""Puts a compatible server's finish reasons in OpenAI's words."""

from converters.chat.fields import FAILED_REASONS, UNKNOWN_FINISH_REASON
from converters.jsonio import Json

_SPELLINGS = {
    "stop": ("eos", "eos_token", "end_turn", "stop_sequence"),
    "length": ("max_tokens", "model_length", "model_context_window_exceeded"),
    "tool_calls": ("tool_call", "tool_use"),
    "function_call": (),
    "content_filter": ("content_filtered", "guardrail_intervened", "recitation", "refusal", "safety", "sensitive"),
}
_MEANINGS = {spelling: meaning for meaning, others in _SPELLINGS.items() for spelling in (meaning, *others)}


def translate_finish_reason(choice: Json) -> None:
    """Rewrites a choice's finish reason in place. One that is not known becomes `stop`, and is kept beside it."""
    given = choice.get("finish_reason")
    if not given:
        choice["finish_reason"] = None
        return
    reason = str(given).lower()
    if reason in FAILED_REASONS:
        choice["finish_reason"] = reason
    elif reason in _MEANINGS:
        choice["finish_reason"] = _MEANINGS[reason]
    else:
        choice["finish_reason"] = "stop"
        choice[UNKNOWN_FINISH_REASON] = given
