"""The envelope of a chat completion, and the joining of deltas into a whole message."""

import os
import time
from dataclasses import dataclass, field

from converters.billing.usage import Usage
from converters.chat.unknown_types import THOUGHT_TYPES, plain_text
from converters.jsonio import Json, dumps_text, parse_object


@dataclass(slots=True)
class Completion:
    """What every chunk of one reply has in common."""

    model: str
    id: str = field(default_factory=lambda: "chatcmpl-" + os.urandom(12).hex())
    created: int = field(default_factory=lambda: int(time.time()))
    service_tier: str | None = None

    def chunk(self, choice: Json) -> Json:
        return self._envelope("chat.completion.chunk", [choice])

    def usage_chunk(self, usage: Usage) -> Json:
        return self._envelope("chat.completion.chunk", []) | {"usage": usage.for_chat()}

    def whole(self, choices: list[Json], usage: Usage) -> Json:
        return self._envelope("chat.completion", choices) | {"usage": usage.for_chat()}

    def _envelope(self, kind: str, choices: list[Json]) -> Json:
        envelope = {"id": self.id, "object": kind, "created": self.created, "model": self.model, "choices": choices}
        if self.service_tier:
            envelope["service_tier"] = self.service_tier
        return envelope


def whole_choice(pieces: list[Json]) -> Json:
    """Joins one choice's stream pieces, in which each tool call arrives whole."""
    message: Json = {"role": "assistant", "content": None, "refusal": None}
    choice: Json = {"message": message, "logprobs": None}
    texts: dict[str, list[str]] = {}
    for piece in pieces:
        for name, value in piece["delta"].items():
            if name in ("content", "reasoning_content"):
                texts.setdefault(name, []).append(value)
            elif isinstance(value, list):
                message.setdefault(name, []).extend({k: v for k, v in item.items() if k != "index"} for item in value)
            else:
                message[name] = value
        if "logprobs" in piece:
            choice["logprobs"] = choice["logprobs"] or {"content": [], "refusal": None}
            choice["logprobs"]["content"] += piece["logprobs"]["content"]
    for name, fragments in texts.items():
        message[name] = "".join(fragments)
    if message["content"] is None and "tool_calls" not in message and "function_call" not in message:
        message["content"] = ""
    choice = pieces[-1] | choice
    del choice["delta"]
    return choice


def as_chunk(completion: Json) -> Json:
    """Returns a whole reply in the shape of a single chunk, so that one reader serves both."""
    choices = []
    for position, choice in enumerate(completion["choices"]):
        delta = dict(choice["message"])
        if delta.get("tool_calls"):
            delta["tool_calls"] = [call | {"index": index} for index, call in enumerate(delta["tool_calls"])]
        choices.append({"index": position, **choice, "delta": delta})
    return completion | {"choices": choices}


@dataclass(slots=True)
class WholeReply:
    """A chat completion that was not streamed to the client."""

    completion: Json
    pieces: list[Json] | None = None
    """The stream choices that it was joined from. Only they tell how thoughts, text and pictures alternated."""

    def chunks(self) -> list[Json]:
        """Returns the reply as the chunks of a stream."""
        if self.pieces is None:
            return [as_chunk(self.completion)]
        return [self.completion | {"choices": [piece]} for piece in self.pieces]


def reasoning_text(delta: Json) -> str:
    """Returns a delta's reasoning, under either of the names that servers give it."""
    text = delta.get("reasoning_content") or delta.get("reasoning")
    return text if isinstance(text, str) else ""


@dataclass(slots=True)
class Said:
    """What a message or a delta says, whichever way its server spells that."""

    text: str = ""
    thought: str = ""
    refusal: str = ""
    pictures: list[str] = field(default_factory=list)
    """URLs, which are nearly always data URLs."""


def read_said(delta: Json) -> Said:
    """Reads the text, thoughts, refusal and pictures of a message or a delta."""
    said = Said(thought=reasoning_text(delta), refusal=_require_text(delta.get("refusal") or ""))
    content = delta.get("content") or ""
    if isinstance(content, str):
        said.text = content
    parts = [] if isinstance(content, str) else content
    for part in [*parts, *(delta.get("images") or ())]:
        if isinstance(part, str):
            said.text += part
        elif link := part.get("image_url"):
            said.pictures.append(_require_text(link if isinstance(link, str) else link["url"]))
        elif part.get("type") in THOUGHT_TYPES:
            said.thought += plain_text(part)
        elif part.get("type") == "refusal":
            said.refusal += part["refusal"]
        else:
            said.text += _require_text(part.get("text") or "")
    return said


def _require_text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError("text is not a string")
    return value


@dataclass
class Call:
    """A tool call that is being joined from its fragments."""

    id: str = ""
    name: str = ""
    fragments: list[str] = field(default_factory=list)
    is_custom: bool = False
    extra_content: Json | None = None

    @property
    def text(self) -> str:
        """The arguments, or a custom tool's input."""
        return "".join(self.fragments)

    def arguments(self, cut_off: bool) -> Json | None:
        """Returns the arguments, or None if they are not a whole JSON object."""
        text = self.text.strip()
        if not text and not cut_off:
            return {}
        return parse_object(text)


class PendingCalls:
    """Joins the fragments of streamed tool calls, which servers may interleave."""

    def __init__(self) -> None:
        self._calls: list[Call] = []
        self._by_index: dict[int | None, Call] = {}

    @property
    def names(self) -> list[str]:
        return [call.name for call in self._calls]

    def add(self, delta: Json) -> None:
        legacy = [{"function": delta["function_call"]}] if delta.get("function_call") else []
        for piece in delta.get("tool_calls") or legacy:
            call = self._by_index.get(piece.get("index"))
            # Some servers give every call the same index, or none, and only the id tells them apart.
            if call is None or (call.id and (piece.get("id") or call.id) != call.id):
                call = self._by_index[piece.get("index")] = Call()
                self._calls.append(call)
            fields = piece.get("custom") or piece.get("function") or {}
            call.id = call.id or piece.get("id") or ""
            call.name = call.name or fields.get("name") or ""
            call.is_custom = call.is_custom or bool(piece.get("custom"))
            call.extra_content = piece.get("extra_content") or call.extra_content
            fragment = fields.get("arguments") or fields.get("input") or ""
            call.fragments.append(fragment if isinstance(fragment, str) else dumps_text(fragment))

    def take(self) -> list[Call]:
        calls = self._calls
        self._calls = []
        self._by_index = {}
        return calls
