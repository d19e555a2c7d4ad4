"""Token counts, read from and written in each format."""

from dataclasses import dataclass
from typing import Any

from converters.jsonio import Json

OPENAI_TIERS = {"standard": "default", "flex": "flex", "priority": "priority"}
"""OpenAI's name for each of Gemini's service tiers."""
GEMINI_TIERS = {openai: gemini for gemini, openai in OPENAI_TIERS.items()}
_MOST_TOKENS = 10**12


@dataclass(slots=True)
class Usage:
    """The token counts of a call, with OpenAI's meanings.

    `prompt` includes `cached` and the media inputs. `completion` includes `reasoning` and the media outputs.
    """

    prompt: int = 0
    completion: int = 0
    cached: int = 0
    reasoning: int = 0
    image_input: int = 0
    audio_input: int = 0
    video_input: int = 0
    image_output: int = 0
    audio_output: int = 0

    @property
    def total(self) -> int:
        return self.prompt + self.completion

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(
            self.prompt + other.prompt,
            self.completion + other.completion,
            self.cached + other.cached,
            self.reasoning + other.reasoning,
            self.image_input + other.image_input,
            self.audio_input + other.audio_input,
            self.video_input + other.video_input,
            self.image_output + other.image_output,
            self.audio_output + other.audio_output,
        )

    def output_only(self) -> "Usage":
        """Returns a copy in which every count of the prompt is zero."""
        return Usage(
            completion=self.completion,
            reasoning=self.reasoning,
            image_output=self.image_output,
            audio_output=self.audio_output,
        )

    @classmethod
    def from_gemini(cls, counts: Json) -> "Usage":
        """Reads Gemini's `usageMetadata`, which counts thoughts and tools' prompts separately."""
        reasoning = counts.get("thoughtsTokenCount") or 0
        completion = (counts.get("candidatesTokenCount") or counts.get("responseTokenCount") or 0) + reasoning
        prompt = (counts.get("promptTokenCount") or 0) + (counts.get("toolUsePromptTokenCount") or 0)
        if "promptTokenCount" not in counts:
            # Left out when the prompt holds a link, though the total covers it.
            prompt = max(prompt, (counts.get("totalTokenCount") or 0) - completion)
        cached = counts.get("cachedContentTokenCount") or 0
        # Embeddings spell the first without its "s".
        inputs = by_modality(counts.get("promptTokensDetails") or counts.get("promptTokenDetails"))
        outputs = by_modality(counts.get("candidatesTokensDetails"))
        return cls(
            prompt=_count(prompt),
            completion=_count(completion),
            cached=_count(cached),
            reasoning=_count(reasoning),
            image_input=inputs.get("IMAGE", 0),
            audio_input=inputs.get("AUDIO", 0),
            video_input=inputs.get("VIDEO", 0),
            image_output=outputs.get("IMAGE", 0),
            audio_output=outputs.get("AUDIO", 0),
        )

    @classmethod
    def from_openai(cls, usage: Json) -> "Usage":
        inputs = usage.get("prompt_tokens_details") or {}
        outputs = usage.get("completion_tokens_details") or {}
        return cls(
            prompt=_count(usage.get("prompt_tokens")),
            completion=_count(usage.get("completion_tokens")),
            cached=_count(inputs.get("cached_tokens")),
            reasoning=_count(outputs.get("reasoning_tokens")),
            image_input=_count(inputs.get("image_tokens")),
            audio_input=_count(inputs.get("audio_tokens")),
            video_input=_count(inputs.get("video_tokens")),
            image_output=_count(outputs.get("image_tokens")),
            audio_output=_count(outputs.get("audio_tokens")),
        )

    def for_chat(self) -> Json:
        inputs = {"cached_tokens": self.cached}
        if self.image_input or self.audio_input or self.video_input:
            inputs |= _openai_details(self._inputs())
        outputs = {"reasoning_tokens": self.reasoning}
        if self.image_output or self.audio_output:
            outputs |= _openai_details(self._outputs())
        return {
            "prompt_tokens": self.prompt,
            "completion_tokens": self.completion,
            "total_tokens": self.total,
            "prompt_tokens_details": inputs,
            "completion_tokens_details": outputs,
        }

    def totals(self) -> Json:
        """Returns the input, output and total counts, as OpenAI's APIs other than chat name them."""
        return {"input_tokens": self.prompt, "output_tokens": self.completion, "total_tokens": self.total}

    def for_responses(self) -> Json:
        inputs = _openai_details(self._inputs())
        return {
            **self.totals(),
            "input_tokens_details": {"cached_tokens": self.cached, "cache_write_tokens": 0, **inputs},
            "output_tokens_details": {"reasoning_tokens": self.reasoning, **_openai_details(self._outputs())},
        }

    def for_anthropic(self) -> Json:
        """Returns Anthropic's `usage`, in which `input_tokens` leaves out the cached ones."""
        cached = min(self.cached, self.prompt)
        return {
            "input_tokens": self.prompt - cached,
            "cache_read_input_tokens": cached,
            "cache_creation_input_tokens": 0,
            "output_tokens": self.completion,
            "output_tokens_details": {"thinking_tokens": self.reasoning},
            "cache_creation": None,
            "server_tool_use": None,
            "service_tier": None,
            "inference_geo": None,
        }

    def for_gemini(self) -> Json:
        counts = {
            "promptTokenCount": self.prompt,
            "candidatesTokenCount": max(self.completion - self.reasoning, 0),
            "thoughtsTokenCount": self.reasoning,
            "cachedContentTokenCount": self.cached,
            "totalTokenCount": self.total,
            "promptTokensDetails": _gemini_details(self._inputs()),
            "candidatesTokensDetails": _gemini_details(self._outputs()),
        }
        return {name: count for name, count in counts.items() if count}

    def _inputs(self) -> dict[str, int]:
        return _split(self.prompt, {"image": self.image_input, "audio": self.audio_input, "video": self.video_input})

    def _outputs(self) -> dict[str, int]:
        return _split(self.completion - self.reasoning, {"image": self.image_output, "audio": self.audio_output})


def _count(given: Any) -> int:
    """Reads an upstream's count, and raises `ValueError` if it is absurdly large.

    Such a count would spend a client's limits, and overflow wherever it is written.
    """
    if not given:
        return 0
    count = int(given)
    if count > _MOST_TOKENS:
        raise ValueError(f"a token count is above {_MOST_TOKENS:,}")
    return max(count, 0)


def by_modality(details: list[Json] | None) -> dict[str, int]:
    """Sums one of Gemini's lists of token details for each modality, such as `AUDIO`."""
    counts: dict[str, int] = {}
    for detail in details or ():
        modality = detail.get("modality", "")
        counts[modality] = counts.get(modality, 0) + _count(detail.get("tokenCount"))
    return counts


def _split(total: int, media: dict[str, int]) -> dict[str, int]:
    """Returns the tokens of each modality, or nothing if all are text."""
    in_media = sum(media.values())
    if not in_media:
        return {}
    return {"text": max(total - in_media, 0)} | {modality: count for modality, count in media.items() if count}


def _openai_details(counts: dict[str, int]) -> Json:
    return {f"{modality}_tokens": count for modality, count in counts.items()}


def _gemini_details(counts: dict[str, int]) -> list[Json]:
    return [{"modality": modality.upper(), "tokenCount": count} for modality, count in counts.items() if count]
