"""Token counts, read from and written in each format."""

from dataclasses import dataclass

from converters.jsonio import Json


@dataclass(slots=True)
class Usage:
    """OpenAI's meaning: `prompt` includes `cached`, and `completion` includes `reasoning`."""

    prompt: int = 0
    completion: int = 0
    cached: int = 0
    reasoning: int = 0
    image_input: int = 0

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
        )

    @classmethod
    def from_gemini(cls, counts: Json) -> "Usage":
        reasoning = counts.get("thoughtsTokenCount") or 0
        completion = (counts.get("candidatesTokenCount") or counts.get("responseTokenCount") or 0) + reasoning
        prompt = (counts.get("promptTokenCount") or 0) + (counts.get("toolUsePromptTokenCount") or 0)
        if "promptTokenCount" not in counts:
            # Left out when the prompt holds a link, though the total covers it.
            prompt = max(prompt, (counts.get("totalTokenCount") or 0) - completion)
        cached = counts.get("cachedContentTokenCount") or 0
        images = [
            d.get("tokenCount", 0) for d in counts.get("promptTokensDetails") or () if d.get("modality") == "IMAGE"
        ]
        return cls(int(prompt), int(completion), int(cached), int(reasoning), sum(images))

    @classmethod
    def from_openai(cls, usage: Json) -> "Usage":
        return cls(
            int(usage.get("prompt_tokens") or 0),
            int(usage.get("completion_tokens") or 0),
            int((usage.get("prompt_tokens_details") or {}).get("cached_tokens") or 0),
            int((usage.get("completion_tokens_details") or {}).get("reasoning_tokens") or 0),
        )

    def for_chat(self) -> Json:
        return {
            "prompt_tokens": self.prompt,
            "completion_tokens": self.completion,
            "total_tokens": self.total,
            "prompt_tokens_details": {"cached_tokens": self.cached},
            "completion_tokens_details": {"reasoning_tokens": self.reasoning},
        }

    def totals(self) -> Json:
        return {"input_tokens": self.prompt, "output_tokens": self.completion, "total_tokens": self.total}

    def for_responses(self) -> Json:
        return {
            **self.totals(),
            "input_tokens_details": {"cached_tokens": self.cached, "cache_write_tokens": 0},
            "output_tokens_details": {"reasoning_tokens": self.reasoning},
        }

    def for_gemini(self) -> Json:
        counts = {
            "promptTokenCount": self.prompt,
            "candidatesTokenCount": max(self.completion - self.reasoning, 0),
            "thoughtsTokenCount": self.reasoning,
            "cachedContentTokenCount": self.cached,
            "totalTokenCount": self.total,
        }
        return {name: count for name, count in counts.items() if count}
