"""Holds a request to its model's rules, just before it is sent.

By then the body is in the upstream's format, so each rule is written once for all the formats that clients speak.
"""

import re
from typing import Any, NamedTuple

from converters.adjustments import Adjustments
from converters.jsonio import Json
from converters.profiles import Profile

GEMINI_CAP_FIELD = "generationConfig.maxOutputTokens"
_GEMINI_CAPS = ("maxOutputTokens", "max_output_tokens")
_OPENAI_CAPS = ("max_completion_tokens", "max_tokens")
_GEMINI_LOGPROBS = ("responseLogprobs", "response_logprobs", "logprobs")
_OPENAI_LOGPROBS = ("logprobs", "top_logprobs")
_LOGPROB_FIELDS = frozenset({*_GEMINI_LOGPROBS, *_OPENAI_LOGPROBS})

_NAMES_THE_CAP = re.compile(r"max_?(output_?|completion_|new_)?tokens|in the completion", re.IGNORECASE)
_EXCLUSIVE_END = re.compile(r"to (\d{1,9}) \(exclusive\)")
_INCLUSIVE_END = re.compile(
    r"(?:supports at most |less than or equal to `?|(?:is|be) \[\d{1,9}, ?|tokens: \d{1,12} > )(\d{1,9})"
)
_WINDOW_AND_PROMPT = re.compile(
    r"maximum context length is (\d{1,9}) tokens.{0,80}?(\d{1,9}) (?:input tokens|in the messages)"
)
# With less room than this for the answer, the client is better told that its prompt is too long.
_LEAST_ROOM = 1024


class OutputLimit(NamedTuple):
    """The most output tokens that an upstream says it allows."""

    tokens: int
    depends_on_prompt: bool = False


def drops_logprobs(profile: Profile) -> bool:
    """Whether the profile says to leave out a request for log probabilities, rather than refuse it."""
    return not _LOGPROB_FIELDS.isdisjoint(profile.refused)


def apply_to_gemini_body(body: Json, profile: Profile, cap_field: str, adjustments: Adjustments) -> Json:
    """Returns a Gemini body within the model's rules. `cap_field` is the client's name for the output limit."""
    for name in ("generationConfig", "generation_config"):
        config = body.get(name)
        if isinstance(config, dict):
            fitted = _within_rules(config, _GEMINI_CAPS, _GEMINI_LOGPROBS, profile, cap_field, adjustments)
            if fitted is not config:
                body = body | {name: fitted}
    return body


def apply_to_openai_body(body: Json, profile: Profile, cap_field: str, adjustments: Adjustments) -> Json:
    """Returns a chat body within the model's rules. `cap_field` is the client's name for the output limit."""
    return _within_rules(body, _OPENAI_CAPS, _OPENAI_LOGPROBS, profile, cap_field, adjustments)


def output_limit_in(message: str) -> OutputLimit | None:
    """Returns the limit that an upstream's refusal states, if it refuses the request's cap on output as too high."""
    if not _NAMES_THE_CAP.search(message):
        return None
    found = _WINDOW_AND_PROMPT.search(message)
    if found:
        room = int(found[1]) - int(found[2])
        return OutputLimit(room, depends_on_prompt=True) if room >= _LEAST_ROOM else None
    found = _EXCLUSIVE_END.search(message)
    if found and int(found[1]) > 1:
        return OutputLimit(int(found[1]) - 1)
    found = _INCLUSIVE_END.search(message)
    if found and int(found[1]) > 0:
        return OutputLimit(int(found[1]))
    return None


def _within_rules(
    settings: Json,
    cap_names: tuple[str, ...],
    logprob_names: tuple[str, ...],
    profile: Profile,
    cap_field: str,
    adjustments: Adjustments,
) -> Json:
    """Returns the settings themselves if they break no rule, and otherwise a changed copy."""
    for name in cap_names:
        if profile.output_limit and _is_above(settings.get(name), profile.output_limit):
            settings = settings | {name: profile.output_limit}
            adjustments.note(cap_field, str(profile.output_limit))
    if any(settings.get(name) for name in logprob_names) and drops_logprobs(profile):
        settings = {name: value for name, value in settings.items() if name not in logprob_names}
        adjustments.drop("logprobs")
    return settings


def _is_above(cap: Any, limit: int) -> bool:
    # Gemini's JSON allows a number to be written as text.
    if isinstance(cap, str) and cap.isdecimal() and len(cap) < 20:
        cap = int(cap)
    return isinstance(cap, int | float) and cap > limit
