"""Joins an OpenAI-compatible server's stream into the whole reply that it would have sent."""

from collections import defaultdict
from typing import Any

from converters.chat.completion import Call, PendingCalls, as_chunk
from converters.jsonio import Json, without_none

_TEXT_FIELDS = ("content", "refusal", "reasoning_content", "reasoning")


def joined(chunks: list[Json]) -> Json:
    """Returns the completion that the chunks add up to. Of a field that is not known, the last value is kept."""
    reply: Json = {}
    pieces: dict[int, list[Json]] = defaultdict(list)
    for chunk in chunks:
        reply |= without_none(chunk)
        for piece in chunk["choices"]:
            pieces[piece["index"]].append(piece)
    reply.pop("obfuscation", None)  # OpenAI's padding, which only a stream has.
    return reply | {"choices": [_choice(pieces[index]) for index in sorted(pieces)]}


def with_deltas(event: Json) -> Json:
    """Returns an event as a chunk. A server that cannot stream answers with the whole reply as its one event."""
    choices = event.get("choices")
    if not choices or "delta" in choices[0] or "message" not in choices[0]:
        return event
    chunk = as_chunk(event)
    for choice in chunk["choices"]:
        del choice["message"]
    return chunk


def _choice(pieces: list[Json]) -> Json:
    choice: Json = {}
    calls = PendingCalls()
    for piece in pieces:
        choice |= without_none(piece)
        calls.add({"tool_calls": piece["delta"].get("tool_calls")})
    del choice["delta"]
    choice["message"] = _merged([piece["delta"] for piece in pieces])
    choice["logprobs"] = _merged([piece["logprobs"] for piece in pieces if piece.get("logprobs")]) or None
    if choice["message"].pop("tool_calls", None):
        choice["message"]["tool_calls"] = [_whole_call(call) for call in calls.take()]
    return choice


def _merged(deltas: list[Json]) -> Json:
    """Joins each field's values: lists and the model's texts end to end, and objects field by field."""
    values: dict[str, list[Any]] = defaultdict(list)
    for delta in deltas:
        for name, value in without_none(delta).items():
            values[name].append(value)
    merged: Json = {}
    for name, fragments in values.items():
        if any(isinstance(fragment, list) for fragment in fragments):
            merged[name] = [item for fragment in fragments for item in _as_list(fragment)]
        elif isinstance(fragments[0], dict):
            merged[name] = _merged(fragments)
        elif name in (*_TEXT_FIELDS, "arguments"):
            merged[name] = "".join(fragments)
        else:
            merged[name] = fragments[-1]
    return merged


def _as_list(fragment: Any) -> list[Any]:
    """A stream may give `content` as a list of parts in one chunk, and as a string in the next."""
    if isinstance(fragment, list):
        return fragment
    return [{"type": "text", "text": fragment}] if fragment else []


def _whole_call(call: Call) -> Json:
    kind, text_field = ("custom", "input") if call.is_custom else ("function", "arguments")
    fields = {"name": call.name, text_field: call.text}
    return without_none({"id": call.id, "type": kind, kind: fields, "extra_content": call.extra_content})
