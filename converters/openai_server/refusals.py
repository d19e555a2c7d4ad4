"""Works out from an OpenAI-compatible server's 400 what its model's profile should have said."""

import re
from dataclasses import replace

from converters.errors import GatewayError, SignatureRefused
from converters.jsonio import Json
from converters.profiles import Profile
from converters.state.collecting import STATE_FIELDS

_UNSUPPORTED = re.compile(
    r"not (be )?(support|allowed|permitted|enabled|available)|n't support|unsupported|unrecogni[sz]ed|extra_forbidden"
    r"|unknown (parameter|field|name|argument)|unexpected (keyword|field|parameter)"
)
_DEMANDED = re.compile(r"missing|required|(must|has to|needs to) be (passed|sent|included|provided)")
# What servers and their chat templates say of a request that is not in the plain form.
_NEEDS_PLAIN_FORM = re.compile(
    r"tool_choice|\bdeveloper\b|(unexpected|unknown|invalid|unsupported) (message )?role|system message"
    r"|roles must alternate|content.{0,40}\bstring"
)
_QUOTED_WORD = re.compile(r"""['"`]([a-z]{1,32})(?=['"`])""")
# Clients choose the refused values, so only the newest are remembered.
_MOST_REFUSED_VALUES = 32
# Fields that a reply can do without, or that the gateway can stand in for.
_OPTIONAL_FIELDS = (
    *("temperature", "top_p", "top_k", "seed", "presence_penalty", "frequency_penalty", "logit_bias", "stop"),
    *("reasoning_effort", "verbosity", "service_tier", "store", "parallel_tool_calls", "stream_options"),
    *("user", "metadata", "safety_identifier", "prediction", "prompt_cache_key", "prompt_cache_retention"),
    *("max_tokens", "max_completion_tokens"),
)
# These are also ordinary words, so they count only when they are marked as a name.
_COMMON_WORDS = ("user", "stop", "store", "metadata", "reasoning", "prediction")


def learn_from_server(error: GatewayError, sent: Json, profile: Profile) -> Profile | None:
    """Returns the profile that would have avoided a refusal, or None if it names nothing that can be changed."""
    text = error.message.lower()
    if profile.plain_form != "always" and _NEEDS_PLAIN_FORM.search(text):
        profile = replace(profile, plain_form="always")
        return learn_from_server(error, sent, profile) or profile
    if isinstance(error, SignatureRefused):
        return replace(profile, demands=(*profile.demands, "thought_signature"))
    if "reasoning_content" in text and _DEMANDED.search(text):
        return replace(profile, demands=(*profile.demands, "reasoning_content"))
    if not _UNSUPPORTED.search(f"{text} {error.code}"):
        return None
    if error.param in _OPTIONAL_FIELDS:
        named = [error.param]
    else:
        named = [name for name in _OPTIONAL_FIELDS if _names(text, name)]
    if re.search(r"\b(thinking|reasoning)\b", text) and not named:
        named = ["reasoning_effort"]
    refused = [_refused_entry(name, sent[name], text) for name in named if name in sent]
    in_messages = {name for message in sent["messages"] if isinstance(message, dict) for name in message}
    refused += [f"messages.{name}" for name in STATE_FIELDS if name in in_messages and _names(text, name)]
    if not refused:
        return None
    return replace(profile, refused=_without_oldest_values([*profile.refused, *refused]))


def refuses_streaming(error: GatewayError) -> bool:
    """Whether a request that was refused as a stream may be taken as a whole one."""
    return error.param == "stream" or bool(re.search(r"\bstream(ing|_options)?\b", error.message, re.IGNORECASE))


def _without_oldest_values(refused: list[str]) -> tuple[str, ...]:
    """Keeps every refused field, but only the newest `field:value` entries."""
    oldest = [entry for entry in refused if ":" in entry][:-_MOST_REFUSED_VALUES]
    return tuple(entry for entry in refused if entry not in oldest)


def _names(text: str, name: str) -> bool:
    """Returns whether an error's text mentions this field."""
    if name in _COMMON_WORDS:
        return bool(re.search(rf"""['"`]{name}['"`]|(parameter|argument|field|supplied):? {name}\b""", text))
    return bool(re.search(rf"\b{name}\b", text))


def _refused_entry(name: str, value: object, text: str) -> str:
    """Returns `name:value` if the error refuses only that value, and `name` if it refuses the field.

    A server that quotes a value, such as an effort, may take others.
    """
    is_quoted = isinstance(value, str) and value.lower() in _QUOTED_WORD.findall(text)
    if is_quoted and "value" in text:
        return f"{name}:{value}"
    return name
