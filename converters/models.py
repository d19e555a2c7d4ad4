"""Model listings, read from and written in each format."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from converters.jsonio import Json, without_none
from converters.profiles import Profile

_CAPABILITIES = {
    "chat": ["chat", "responses", "tools"],
    "embedding": ["embeddings"],
    "image": ["chat", "images"],
    "speech": ["speech"],
    "transcription": ["transcription"],
}
# Each server has its own name for these. The window that it runs with comes before the most that the model could take.
_WINDOW_FIELDS = [
    *("meta.n_ctx", "loaded_context_length", "max_model_len", "top_provider.context_length"),
    *("context_window", "context_length", "max_context_length", "max_input_tokens"),
]
_OUTPUT_LIMIT_FIELDS = ["max_output_tokens", "max_completion_tokens", "top_provider.max_completion_tokens"]


@dataclass(frozen=True)
class ModelInfo:
    """What an upstream's listing says about one model."""

    name: str
    context_window: int | None = None
    output_limit: int | None = None
    created: int = 0
    gemini_fields: Json = field(default_factory=dict)

    @classmethod
    def from_gemini(cls, entry: Json) -> "ModelInfo":
        name = entry["name"].removeprefix("models/")
        return cls(name, entry.get("inputTokenLimit"), entry.get("outputTokenLimit"), gemini_fields=entry)

    @classmethod
    def from_openai(cls, entry: Json) -> "ModelInfo":
        window = _first_number(entry, _WINDOW_FIELDS)
        output_limit = _first_number(entry, _OUTPUT_LIMIT_FIELDS)
        return cls(str(entry["id"]), window, output_limit, _first_number(entry, ["created"]) or 0)


@dataclass(frozen=True)
class ListedModel:
    """A name that clients can ask for, with what is known of the model behind it."""

    name: str
    provider: str
    info: ModelInfo
    profile: Profile

    def for_openai(self) -> Json:
        return {
            "id": self.name,
            "object": "model",
            "created": self.info.created,
            "owned_by": self.provider,
            "context_window": self.info.context_window,
            "max_output_tokens": self.info.output_limit,
            "capabilities": self._capabilities(),
        }

    def for_anthropic(self) -> Json:
        return {
            "type": "model",
            "id": self.name,
            "display_name": self.name,
            "created_at": _timestamp(self.info.created),
            "lifecycle": "active",
            "capabilities": None,
            "max_input_tokens": self.info.context_window,
            "max_tokens": self.info.output_limit,
        }

    def for_gemini(self) -> Json:
        limits = {"inputTokenLimit": self.info.context_window, "outputTokenLimit": self.info.output_limit}
        derived = {"displayName": self.name, "supportedGenerationMethods": self._methods(), **without_none(limits)}
        return derived | self.info.gemini_fields | {"name": f"models/{self.name}"}

    def _methods(self) -> list[str]:
        main_method = "embedContent" if self.profile.kind == "embedding" else "generateContent"
        return self.info.gemini_fields.get("supportedGenerationMethods") or [main_method, "countTokens"]

    def _capabilities(self) -> list[str]:
        if {"generateContent", "embedContent"}.isdisjoint(self._methods()):
            return []
        thinks = self.info.gemini_fields.get("thinking", self.profile.thinking_levels or self.profile.thinking_budget)
        capabilities = list(_CAPABILITIES[self.profile.kind])
        if thinks:
            capabilities.append("reasoning")
        return capabilities


def _first_number(entry: Json, paths: list[str]) -> int | None:
    """Returns the first positive whole number at one of these paths, each a field or `object.field`."""
    for path in paths:
        outer, _, name = path.rpartition(".")
        holder = entry.get(outer) if outer else entry
        value = holder.get(name) if isinstance(holder, dict) else None
        if isinstance(value, int) and value > 0:
            return value
    return None


def _timestamp(seconds: int) -> str:
    """Formats a Unix time as RFC 3339. The epoch stands for an unknown time, as it does at Anthropic."""
    try:
        moment = datetime.fromtimestamp(seconds, UTC)
    except (OSError, OverflowError, TypeError, ValueError):
        moment = datetime.fromtimestamp(0, UTC)
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"
