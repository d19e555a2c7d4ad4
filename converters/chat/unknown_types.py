"""Reads an item, part or block of a type that the gateway does not know.

Clients add types every month and replay them on every turn, so refusing one would end a conversation for good.
"""

import re
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from converters.adjustments import Adjustments
from converters.jsonio import Json

THOUGHT_TYPES = ("thinking", "redacted_thinking", "reasoning", "reasoning_text", "summary_text")
"""Parts that hold a model's own thoughts, which must not come back to a model as something that was said."""

_BOOKKEEPING = frozenset(
    {"type", "id", "role", "status", "index", "caller", "execution", "detail", "format", "created_by", "created_at"}
    | {"signature", "thoughtSignature", "fingerprint", "cache_control", "prompt_cache_breakpoint", "extra_content"}
    | {"metadata", "annotations", "logprobs", "providerOptions"}
)
_PLAIN_FIELDS = frozenset({"text", "content", "value", "message", "output", "encrypted_content"})
_MEDIA_TYPE_FIELDS = ("media_type", "mime_type", "mimeType", "mediaType")
_LINK_FIELDS = frozenset({"image_url", "audio_url", "video_url", "file_url"})
_MEDIA_PARTS = frozenset({"image", "audio", "video", "document"})
_DATA_URL = re.compile(r"data:[\w.+-]+/[\w.+-]+;base64,")
_ENCODED = re.compile(r"[A-Za-z0-9+/_=-]+")
_SHORTEST_BLOB = 200
# A field's name may be written many times, between the objects of its list.
_LONGEST_LABEL = 64


@dataclass
class _Found:
    """Collects the readable values and the media from JSON of any shape."""

    lines: list[tuple[str, str]] = field(default_factory=list)
    """Each value, with the name of its field."""
    has_words: bool = False
    media: list[str] = field(default_factory=list)

    def read(self, value: Any, name: str) -> None:
        if isinstance(value, dict):
            self._read_object(value, name)
        elif isinstance(value, list):
            for item in value:
                self.read(item, name)
        elif isinstance(value, str):
            self._read_text(value, name)
        elif value is not None:
            self.lines.append((name, str(value).lower()))

    def _read_object(self, fields: Json, name: str) -> None:
        if fields.get("type") in THOUGHT_TYPES:
            return
        label = next((fields[key] for key in _MEDIA_TYPE_FIELDS if key in fields), None)
        data = fields.get("data") or fields.get("base64")
        if isinstance(label, str) and isinstance(data, str) and not label.startswith("text/") and _is_encoded(data):
            self.media.append(f"data:{label};base64,{data}")
            return
        is_media = name in _LINK_FIELDS or str(fields.get("type")) in _MEDIA_PARTS
        for key, value in fields.items():
            if is_media and key in ("url", "source"):
                self.read(value, "file_url")
            elif key not in _BOOKKEEPING and not key.endswith(("_id", "Id")):
                self.read(value, key[:_LONGEST_LABEL])

    def _read_text(self, text: str, name: str) -> None:
        is_link = name in _LINK_FIELDS and text.startswith(("http://", "https://"))
        is_blob = (len(text) >= _SHORTEST_BLOB or name.startswith("encrypted")) and _is_encoded(text)
        if is_link or _DATA_URL.match(text):
            self.media.append(text)
        elif text.strip() and not is_blob:
            self.lines.append((name, text))
            self.has_words = True


def _is_encoded(text: str) -> bool:
    return _ENCODED.fullmatch(text) is not None


def as_chat_parts(unknown: Json, kind: str, adjustments: Adjustments, reported_as: str) -> list[Json]:
    """Returns the text and media of an unknown item as chat parts, without ids, states and encrypted blobs."""
    found = _Found()
    found.read(unknown, "")
    parts: list[Json] = [{"type": "file", "file": _file(source)} for source in found.media]
    if found.has_words:
        parts.insert(0, {"type": "text", "text": _text(kind, found.lines)})
        adjustments.note(reported_as, "sent_as_text")
    elif parts:
        adjustments.note(reported_as, "sent_as_media")
    else:
        adjustments.note(reported_as, "unused")
    return parts


def holds_media(value: Any) -> bool:
    """Returns whether JSON of any shape has a data URL, typed base64 or a media link in it."""
    found = _Found()
    found.read(value, "")
    return bool(found.media)


def plain_text(part: Json) -> str:
    """Returns the words of a part that holds thoughts, which servers nest in several ways."""
    inner = part.get("text") or part.get("thinking") or part.get("summary") or ""
    if isinstance(inner, list):
        return "".join(item if isinstance(item, str) else plain_text(item) for item in inner)
    return str(inner)


def _file(source: str) -> Json:
    return {"file_data": source} if source.startswith("data:") else {"file_url": source}


def _text(kind: str, lines: list[tuple[str, str]]) -> str:
    """Joins the values into one text. All but plain text is labelled, so that the model can tell what it is."""
    if kind.endswith("text") and all(name in _PLAIN_FIELDS for name, _ in lines):
        return "\n".join(value for _, value in lines)
    shown = [f"[{kind}]"]
    for name, run in groupby(lines, key=lambda line: line[0]):
        values = "\n".join(value for _, value in run)
        shown.append(values if name in _PLAIN_FIELDS else f"{name}: {values}")
    return "\n".join(shown)


def is_part_list(result: Any, known_types: tuple[str, ...]) -> bool:
    """Returns whether a tool's result is a list of content parts, and not data that has `type` fields."""
    if not isinstance(result, list) or not all(isinstance(part, dict) and "type" in part for part in result):
        return False
    return any(part["type"] in known_types for part in result) or holds_media(result)
