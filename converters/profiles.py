"""What each model can do. Apart from prices, this is the only place that looks at a model's name."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

Kind = Literal["chat", "embedding", "image", "speech", "transcription"]
Level = Literal["minimal", "low", "medium", "high", "xhigh"]
_SAMPLING = ("temperature", "topP", "topK")


@dataclass(frozen=True)
class Profile:
    """What one model accepts, refuses and ignores.

    The defaults describe the newest chat models, so that a model released tomorrow works today.
    """

    kind: Kind = "chat"
    thinking_levels: tuple[Level, ...] = ("low", "medium", "high")
    thinking_budget: tuple[int, int] | None = None
    """The range of budgets, for a model that takes no levels."""
    thinking_can_stop: bool = False
    refused: tuple[str, ...] = ("presencePenalty", "frequencyPenalty")
    """Optional fields that draw a 400, as the upstream names them. `FIELD:VALUE` refuses one value."""
    ignored: tuple[str, ...] = _SAMPLING
    logprobs: bool = False
    system_instruction: bool = True
    mixed_tools: bool = True
    """Takes functions beside built-in tools."""
    json_with_tools: bool = True
    rich_media: bool = True
    """Takes media inside tool results, and a resolution for each part."""
    unary_output_limit: int | None = None
    """Above this cap on output, the model must be asked for a stream."""
    task_in_text: bool = False
    """An embedding's task goes in a text prefix, because `taskType` has no effect."""
    image_sizes: tuple[str, ...] = ("1K", "2K", "4K")
    max_tokens_field: Literal["max_completion_tokens", "max_tokens"] = "max_completion_tokens"
    """The name for the output cap when the gateway writes a request to an OpenAI-compatible server."""
    plain_form: Literal["never", "translated", "always"] = "translated"
    """Which requests to an OpenAI-compatible server are rewritten in the form that every server reads."""
    thinks_unasked: bool = True
    """False for an alias of a non-reasoning model: it thinks least, and an output cap covers the answer alone."""
    signs_pictures: bool = False
    """Refuses a turn of its own in which a picture or a text has no signature."""
    demands: tuple[Literal["reasoning_content", "thought_signature"], ...] = ()
    """What an OpenAI-compatible server wants on every turn with tool calls, even one that it did not write."""
    embeds_by_predict: bool = False
    """On Vertex, it embeds through `predict` and not `embedContent`."""
    output_limit: int | None = None
    """A request's cap on output is lowered to this. Clients set it for the model that they think they are calling."""


_WITH_MINIMAL = ("minimal", "low", "medium", "high")
_BEFORE_GEMINI_3: dict[str, Any] = {
    "thinking_levels": (),
    "mixed_tools": False,
    "json_with_tools": False,
    "rich_media": False,
    "image_sizes": (),
}
_NO_THINKING: dict[str, Any] = {"thinking_levels": (), "thinking_budget": None}
_ANY = (0.0, 1000.0)

# (words that the name must hold, versions from and below, traits). Every matching row applies, in order.
_TABLE: list[tuple[str, tuple[float, float], dict[str, Any]]] = [
    ("gemini", (1, 3.5), {"ignored": ()}),
    ("gemini", (2.5, 4), {"output_limit": 65536}),
    ("gemini latest", _ANY, {"output_limit": 65536}),
    ("gemini", (1, 3), _BEFORE_GEMINI_3),
    # These two names are served by Gemini 3 models, so they get only what both generations accept.
    ("gemini flash", (2.5, 3), {"thinking_budget": (1, 24576), "ignored": _SAMPLING}),
    ("gemini pro", (2.5, 3), {"thinking_budget": (128, 32768), "ignored": _SAMPLING}),
    ("gemini flash lite", (2.5, 3), {"thinking_budget": (512, 24576), "thinking_can_stop": True, "ignored": ()}),
    ("gemini flash", (3, 3.7), {"thinking_levels": _WITH_MINIMAL}),
    ("gemini hydrogen", _ANY, {"thinking_levels": ("low", "medium", "high", "xhigh")}),
    ("gemini neon", _ANY, {"thinking_levels": ("low", "medium", "high", "xhigh")}),
    ("gemini argon", _ANY, {"unary_output_limit": 32768}),
    ("gemini carbon", _ANY, {"unary_output_limit": 32768}),
    ("gemma", _ANY, {"ignored": (), **_BEFORE_GEMINI_3}),
    ("gemma", (1, 4), {"system_instruction": False}),
    ("gemma", (4, 1000), {"thinking_levels": ("minimal", "high"), "output_limit": 32768}),
    ("image", _ANY, {"kind": "image", "signs_pictures": True, "output_limit": 32768, **_NO_THINKING}),
    ("image", (1, 3), {"signs_pictures": False, "ignored": ()}),
    ("flash image", (3, 4), {"thinking_levels": ("minimal", "high")}),
    ("flash lite image", _ANY, {"image_sizes": ()}),
    ("banana", _ANY, {"kind": "image", "signs_pictures": True, "thinking_levels": ("minimal", "medium", "high")}),
    ("banana", _ANY, {"output_limit": 32768}),
    ("banana pro", _ANY, _NO_THINKING),
    ("tts", _ANY, {"kind": "speech", "output_limit": 16384, "system_instruction": False, **_NO_THINKING}),
    ("transcribe", _ANY, {"kind": "transcription", "output_limit": 32768, "ignored": (), **_NO_THINKING}),
    ("embedding", _ANY, {"kind": "embedding", "task_in_text": True, **_NO_THINKING}),
    ("embedding 001", _ANY, {"task_in_text": False}),
    ("text embedding", _ANY, {"task_in_text": False, "embeds_by_predict": True}),
]
_VERSION = re.compile(r"(?:gemini|gemma)-(\d{1,2}(?:\.\d+)?)")
_OPENAI_MODEL = re.compile(r"(.*[/:])?(gpt-\d|o\d)")
_NEWEST = 999.0


@lru_cache(maxsize=256)
def profile_for(model: str) -> Profile:
    """Returns the profile for a model's name: the defaults, changed by each matching row of the table."""
    words = set(model.lower().split("-"))
    found = _VERSION.match(model.lower())
    version = float(found[1]) if found else _NEWEST
    profile = Profile()
    if _OPENAI_MODEL.match(model.lower()):
        profile = Profile(plain_form="never")
    elif "gemini" not in words:
        # Ollama and LM Studio ignore the newer name. A server that refuses the older one says so.
        profile = Profile(max_tokens_field="max_tokens")
    for needed, (start, end), traits in _TABLE:
        if start <= version < end and words.issuperset(needed.split()):
            profile = replace(profile, **traits)
    return profile
