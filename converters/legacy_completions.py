"""Translates a legacy completion into a chat request for each prompt, and joins their replies into one."""

import secrets
import time
from dataclasses import dataclass

from converters.adjustments import Adjustments
from converters.billing.usage import Usage
from converters.chat.completion import read_said
from converters.chat.fields import HARMLESS_FIELDS
from converters.embeddings import input_texts
from converters.errors import InvalidRequest
from converters.expansion import ExpansionLimit
from converters.jsonio import Json, without_none
from converters.wire.chat import MAX_CHOICES
from converters.wire.completions import CompletionRequest

_SAME_IN_CHAT = (
    *("max_tokens", "n", "temperature", "top_p", "top_k", "seed", "stop", "presence_penalty", "frequency_penalty"),
    *("logit_bias", "reasoning_effort", "service_tier", "safety_settings", "google", "extra_body", "stream"),
)
_USED_FIELDS = frozenset({*CompletionRequest.__annotations__, *_SAME_IN_CHAT})
_FILL_THE_GAP = (
    "The user's message is a text up to a gap. Reply with only what belongs in the gap, with no comment and no "
    "Markdown fence. After the gap, the text goes on:\n"
)


@dataclass
class CompletionPlan:
    """The chat request for each prompt, and what is needed to join their replies."""

    prompts: list[str]
    chats: list[Json]
    choices_each: int
    echoes: bool


def translate_completion(request: Json, adjustments: Adjustments, expansion: ExpansionLimit) -> CompletionPlan:
    """Rewrites a completion request as one chat request for each of its prompts."""
    choices_each = request.get("n") or 1
    prompts = _prompts(request["prompt"], choices_each, adjustments, expansion)
    wants_logprobs = request.get("logprobs") is not None
    if request.get("echo") and wants_logprobs:
        message = "A chat model gives no log probabilities for the prompt. Leave out 'echo' or 'logprobs'."
        raise InvalidRequest(message, param="echo", code="unsupported_parameter")
    adjustments.drop_others(request, _USED_FIELDS, HARMLESS_FIELDS)
    adjustments.note("prompt", "sent_as_user_message")
    if (request.get("best_of") or 1) > choices_each:
        adjustments.drop("best_of")
    if not request.get("max_tokens"):
        # OpenAI's default of 16 would not cover a model's thinking.
        adjustments.note("max_tokens", "model_default")
    instructions = []
    if request.get("suffix"):
        adjustments.note("suffix", "described_not_enforced")
        instructions = [{"role": "system", "content": _FILL_THE_GAP + request["suffix"]}]
        expansion.add(len(request["suffix"]) * (len(prompts) - 1), "a copy of the suffix for each prompt", "suffix")
    settings = without_none({name: request.get(name) for name in _SAME_IN_CHAT})
    if wants_logprobs:
        settings |= without_none({"logprobs": True, "top_logprobs": request["logprobs"] or None})
    if request.get("stream"):
        settings["stream_options"] = {"include_usage": True}
    chats = [settings | {"messages": [*instructions, {"role": "user", "content": prompt}]} for prompt in prompts]
    return CompletionPlan(prompts, chats, choices_each, bool(request.get("echo")))


def field_name(chat_field: str) -> str:
    """Returns the client's name for a field that an error or an adjustment names in chat's terms."""
    if chat_field.startswith("messages"):
        return "prompt"
    if chat_field == "top_logprobs":
        return "logprobs"
    return chat_field


def _prompts(
    given: str | list[object], choices_each: int, adjustments: Adjustments, expansion: ExpansionLimit
) -> list[str]:
    is_single = isinstance(given, str) or (given and isinstance(given[0], int))
    items = [given] if is_single else list(given)
    if not 0 < len(items) * choices_each <= MAX_CHOICES:
        raise InvalidRequest(f"The number of prompts times 'n' must be from 1 to {MAX_CHOICES}.", param="prompt")
    return input_texts(items, adjustments, expansion, "prompt")


class CompletionWriter:
    """Joins the chunks of every prompt's chat. A prompt's choices come before the next prompt's."""

    def __init__(self, plan: CompletionPlan, model: str) -> None:
        self._plan = plan
        self._common_fields = {
            "id": "cmpl-" + secrets.token_hex(12),
            "object": "text_completion",
            "created": int(time.time()),
            "model": model,
        }
        self._offsets: dict[int, int] = {}
        self._usages: dict[int, Usage] = {}

    def read(self, prompt_number: int, chunk: Json) -> list[Json]:
        """Returns a chat chunk's choices as a completion's. Thoughts have no place there, and are left out."""
        if chunk.get("usage"):
            self._usages[prompt_number] = Usage.from_openai(chunk["usage"])
        choices = [self._choice(prompt_number, choice) for choice in chunk.get("choices") or ()]
        return [choice for choice in choices if choice]

    def chunk(self, choice: Json) -> Json:
        """Wraps one choice as a chunk of the stream."""
        return self._common_fields | {"choices": [choice]}

    def with_usage(self, choices: list[Json]) -> Json:
        """Returns a completion with these choices, and the usage of all the prompts together."""
        return self._common_fields | {"choices": choices, "usage": sum(self._usages.values(), Usage()).for_chat()}

    def _choice(self, prompt_number: int, choice: Json) -> Json | None:
        said = read_said(choice.get("delta") or {})
        text = said.text + said.refusal
        if not text and not choice.get("finish_reason") and not choice.get("logprobs"):
            return None
        index = prompt_number * self._plan.choices_each + (choice.get("index") or 0)
        prompt = self._plan.prompts[prompt_number]
        echo = prompt if self._plan.echoes and index not in self._offsets else ""
        offset = self._offsets.get(index, len(prompt))
        self._offsets[index] = offset + len(text)
        tokens = (choice.get("logprobs") or {}).get("content")
        made = {
            "index": index,
            "text": echo + text,
            "logprobs": _logprobs(tokens, offset) if tokens else None,
            "finish_reason": choice.get("finish_reason"),
        }
        if made["finish_reason"] == "content_filter" and choice.get("extra_content"):
            made["extra_content"] = choice["extra_content"]  # Gemini's reason.
        return made


def _logprobs(tokens: list[Json], offset: int) -> Json:
    offsets = []
    for token in tokens:
        offsets.append(offset)
        offset += len(token["token"])
    alternatives = [[token, *(token.get("top_logprobs") or ())] for token in tokens]
    return {
        "tokens": [token["token"] for token in tokens],
        "token_logprobs": [token["logprob"] for token in tokens],
        "top_logprobs": [{each["token"]: each["logprob"] for each in likeliest} for likeliest in alternatives],
        "text_offset": offsets,
    }
