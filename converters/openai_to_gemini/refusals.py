"""Works out from a model's 400 what its profile should have said."""

import re
from dataclasses import replace

from converters.errors import GatewayError, LinkRefused
from converters.jsonio import Json
from converters.profiles import Profile

_UNSUPPORTED = re.compile(r"not (supported|enabled|allowed|available)|unsupported|no longer|deprecated|unknown name")
_BUDGET_RANGE = re.compile(r"thinking budget .{0,200} between (\d{1,9}) and (\d{1,9})")
_SAYS_NOTHING = re.compile(r"Request contains an invalid argument\.$|An internal error has occurred\.")
_USUAL_BUDGETS = (512, 24576)
# Optional fields, and how an error names each.
_OPTIONAL_FIELDS = {
    "temperature": "temperature",
    "topP": "top[ _]?p",
    "topK": "top[ _]?k",
    "seed": "seed",
    "presencePenalty": "(presence[ _]?)?penalt(y|ies)",
    "frequencyPenalty": "(frequency[ _]?)?penalt(y|ies)",
    "stopSequences": "stop[ _]?sequences?",
    "mediaResolution": "media[ _]?resolution",
    "serviceTier": "service[ _]?tier",
    "store": "store",
}


def may_be_about_links(error: GatewayError) -> bool:
    """Returns whether fetching a request's links might help. Gemini fails on some files without saying why."""
    return isinstance(error, LinkRefused) or bool(_SAYS_NOTHING.match(error.message))


def learn_from_refusal(message: str, sent: Json, profile: Profile) -> Profile | None:
    """Returns the profile that would have avoided a refusal, or None if its message names nothing optional."""
    text = message.lower()
    config = sent.get("generationConfig") or {}
    if "only works in thinking mode" in text:
        return replace(profile, thinking_can_stop=False)
    found = _BUDGET_RANGE.search(text)
    if found:
        return replace(profile, thinking_budget=(int(found[1]), int(found[2])))
    if not _UNSUPPORTED.search(text):
        return None
    if "thinking" in text:
        return _without_thinking(text, config.get("thinkingConfig") or {}, profile)
    if re.search("(developer|system)[ _]?instruction", text):
        return replace(profile, system_instruction=False)
    if "with a response mime type" in text:
        return replace(profile, json_with_tools=False)
    # A resolution sits on a part, not in the config.
    in_use = {*config, *sent, "mediaResolution"}
    named = [name for name, words in _OPTIONAL_FIELDS.items() if name in in_use and re.search(rf"\b{words}\b", text)]
    if not named:
        return None
    return replace(profile, refused=(*profile.refused, *named))


def _without_thinking(text: str, thinking: Json, profile: Profile) -> Profile:
    """Returns the profile without the refused kind of thinking: one level, all levels, budgets, or any."""
    level = str(thinking.get("thinkingLevel", "")).lower()
    if level and level in re.findall(r"level\W+(?=(\w+))", text):
        return replace(profile, thinking_levels=tuple(other for other in profile.thinking_levels if other != level))
    if level and "level" in text:
        return replace(profile, thinking_levels=(), thinking_budget=profile.thinking_budget or _USUAL_BUDGETS)
    if "thinkingBudget" in thinking and "budget" in text:
        return replace(profile, thinking_levels=Profile.thinking_levels, thinking_budget=None)
    return replace(profile, thinking_levels=(), thinking_budget=None)
