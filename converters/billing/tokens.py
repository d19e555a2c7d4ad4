"""Estimates token counts where the upstream cannot count."""

import math
from typing import Any

_CHARACTERS_PER_TOKEN = 4
_SEED_TOKENS = 100
_KEPT_WEIGHT = 0.8
_MODELS_TRACKED = 256
_MEDIA_FIELDS = frozenset({"image_url", "video_url", "input_audio", "file", "inlineData", "inline_data"})
_STRUCTURE_FIELDS = frozenset({"role", "type", "model", "id", "tool_call_id", "thoughtSignature", "thought_signature"})
_MEDIA_CHARACTERS = 1000


def count_characters(value: Any) -> int:
    """Counts the characters of text in a request. A piece of media counts as a fixed number of them."""
    if isinstance(value, str):
        return len(value)
    if isinstance(value, list):
        return sum(map(count_characters, value))
    if not isinstance(value, dict):
        return 0
    return sum(
        _MEDIA_CHARACTERS if name in _MEDIA_FIELDS else count_characters(item)
        for name, item in value.items()
        if name not in _STRUCTURE_FIELDS
    )


def rough_tokens(characters: int) -> int:
    """Estimates tokens from characters at a fixed ratio, for any model."""
    return math.ceil(characters / _CHARACTERS_PER_TOKEN)


def prompt_characters(chat_request: dict[str, Any]) -> int:
    """Counts the characters in a chat request's messages and tools."""
    return count_characters([chat_request.get("messages"), chat_request.get("tools")])


class TokenEstimator:
    """Learns each model's tokens per character from the counts in its replies.

    It keeps the ratio of two moving averages, so that a long prompt teaches more than a short one.
    """

    def __init__(self) -> None:
        self._averages: dict[str, tuple[float, float]] = {}

    def estimate(self, model: str, characters: int) -> int:
        """Returns the likely number of tokens in a prompt of this many characters."""
        seen_characters, seen_tokens = self._seen(model)
        return math.ceil(characters * seen_tokens / seen_characters)

    def observe(self, model: str, characters: int, tokens: int) -> None:
        """Learns from a prompt whose real number of tokens is known."""
        if characters > 0 and tokens > 0 and (model in self._averages or len(self._averages) < _MODELS_TRACKED):
            seen_characters, seen_tokens = self._seen(model)
            self._averages[model] = (_next_average(seen_characters, characters), _next_average(seen_tokens, tokens))

    def _seen(self, model: str) -> tuple[float, float]:
        return self._averages.get(model, (_SEED_TOKENS * _CHARACTERS_PER_TOKEN, _SEED_TOKENS))


def _next_average(average: float, sample: int) -> float:
    return average * _KEPT_WEIGHT + sample * (1 - _KEPT_WEIGHT)
