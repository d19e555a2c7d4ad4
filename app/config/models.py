"""An entry of `models`."""

import dataclasses
import re
from typing import Any

from pydantic import TypeAdapter, field_validator

from app.config.section import Section, require_known, without_blanks
from app.config.values import DOTTED_THOUSANDS, DottedNumber, Rate, whole_number
from converters.adjustments import Adjustments
from converters.chat.defaults import EMBEDDING_DEFAULTS
from converters.chat.options import google_options
from converters.errors import InvalidRequest
from converters.profiles import Profile
from converters.wire.chat import ChatRequest
from converters.wire.openai import EmbeddingRequest
from converters.wire.validation import validate

_CHAT_DEFAULTS = frozenset(
    {"max_tokens", "max_completion_tokens", "temperature", "top_p", "top_k", "seed", "stop", "reasoning_effort"}
    | {"presence_penalty", "frequency_penalty", "safety_settings", "service_tier", "store", "google"}
)
_WHOLE_NUMBER_NAME = re.compile(r".*(tokens|budget|limit|count|top_?k|seed|dimensions)", re.IGNORECASE)


class PriceConfig(Section):
    """A model's own price: US dollars per million tokens, and for `search` and `maps` per thousand queries."""

    input: Rate
    cached: Rate | None = None
    output: Rate | None = None
    audio_input: Rate | None = None
    cached_audio: Rate | None = None
    image_input: Rate | None = None
    video_input: Rate | None = None
    image_output: Rate | None = None
    audio_output: Rate | None = None
    search: Rate | None = None
    maps: Rate | None = None
    cache_storage: Rate | None = None
    """For each hour in a context cache."""


class ModelConfig(Section):
    """What a model name or pattern stands for: its provider, upstream model, fallbacks and settings."""

    provider: str
    model: str | None = None
    fallbacks: list[str] = []
    """An alias that leaves this out has those of the model that it names."""
    defaults: dict[str, Any] = {}
    profile: dict[str, Any] = {}
    price: PriceConfig | None = None

    @property
    def sets_fallbacks(self) -> bool:
        """Whether `fallbacks` is written, even as an empty list."""
        return "fallbacks" in self.model_fields_set

    @field_validator("defaults")
    @classmethod
    def _valid_defaults(cls, defaults: dict[str, Any]) -> dict[str, Any]:
        """Checks `defaults` as a request's own fields would be checked, so that a mistake shows at start-up."""
        require_known("key", defaults, _CHAT_DEFAULTS | EMBEDDING_DEFAULTS)
        defaults = without_blanks(defaults)
        defaults = {name: _as_number(name, _exact(name, value)) for name, value in defaults.items()}
        try:
            validate(ChatRequest, {"messages": [{"role": "user"}], **defaults})
            validate(EmbeddingRequest, {"input": "", **defaults})
            google_options(defaults, Adjustments())
        except InvalidRequest as error:
            raise ValueError(error.message) from None
        return defaults

    @field_validator("profile")
    @classmethod
    def _valid_traits(cls, traits: dict[str, Any]) -> dict[str, Any]:
        """Checks `profile` against the fields of `Profile`, and converts each value to its field's type."""
        require_known("key", traits, [field.name for field in dataclasses.fields(Profile)])
        profile = TypeAdapter(Profile).validate_python(_exact("profile", traits))
        return {name: getattr(profile, name) for name in traits}


def _exact(name: str, value: Any) -> Any:
    """Returns a free-form value, or refuses it if it has `true` or 8.000 where a whole number belongs."""
    if isinstance(value, dict):
        return {inner: _exact(inner, item) for inner, item in value.items()}
    if isinstance(value, list):
        return [_exact(name, item) for item in value]
    is_doubtful = isinstance(value, bool | DottedNumber) or (
        isinstance(value, str) and DOTTED_THOUSANDS.fullmatch(value)
    )
    if is_doubtful and _WHOLE_NUMBER_NAME.fullmatch(name):
        try:
            return whole_number(value)
        except ValueError as error:
            raise ValueError(f"Invalid value for '{name}': {error}") from None
    return float(value) if isinstance(value, DottedNumber) else value


def _as_number(name: str, value: Any) -> Any:
    """Turns text that spells a number into that number, because a `${VARIABLE}` always expands to text."""
    if name != "stop" and isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)?", value):
        return float(value) if "." in value else int(value)
    return value
