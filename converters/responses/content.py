"""Translates the content of Responses items into chat content."""

from typing import Any

from converters.adjustments import Adjustments
from converters.chat.content import Content, simplest
from converters.chat.unknown_types import as_chat_parts, is_part_list
from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps_text, without_none
from converters.resources.names import own_file_uri
from converters.wire.responses import PART_TYPES, OpenParts
from converters.wire.validation import is_valid

_FILE_FIELDS = ("file_data", "file_id", "file_url", "filename")


def chat_content(content: Content, param: str, adjustments: Adjustments) -> Content:
    """Translates a message's content. Of a part of unknown type, it passes on whatever can be read."""
    if isinstance(content, str):
        return content
    parts = []
    for index, part in enumerate(content):
        if part["type"] in PART_TYPES:
            parts.append(_part(part, f"{param}[{index}]"))
            _report_unsent(part, adjustments)
        else:
            parts += as_chat_parts(part, part["type"], adjustments, f"content.{part['type']}")
    return simplest(parts)


def tool_output(output: Any, param: str, adjustments: Adjustments) -> Content:
    """Translates a tool's output. Text and content parts stay as such, and any other JSON becomes text."""
    if output is None or isinstance(output, str):
        return output or ""
    parts = [output] if isinstance(output, dict) else output
    if is_part_list(parts, PART_TYPES) and is_valid(OpenParts, parts) and all(map(_is_whole, parts)):
        return chat_content(parts, param, adjustments)
    return dumps_text(output)


def as_parts(content: Content | None) -> list[Json]:
    """Returns chat content as a list of parts, even if it is a string or is missing."""
    if isinstance(content, str):
        return [{"type": "text", "text": content}] if content else []
    return content or []


def _is_whole(part: Json) -> bool:
    """Returns False for a text part that lacks its text."""
    return part["type"] not in ("input_text", "output_text", "text") or part.get("text") is not None


def _report_unsent(part: Json, adjustments: Adjustments) -> None:
    """Reports a part's settings that chat has no place for. A file's own bytes tell every format but raw audio."""
    if part["type"] == "input_file" and part.get("detail") not in (None, "auto"):
        adjustments.drop("content.input_file.detail")
    audio_format = part.get("format")
    if isinstance(audio_format, dict) and audio_format.get("type") == "audio/pcm":
        adjustments.drop("content.input_audio.format")


def _part(part: Json, param: str) -> Json:
    """Translates one content part of a known type."""
    kind = part["type"]
    if kind == "input_audio" and part.get("input_audio"):
        return {"type": kind, kind: part["input_audio"]}
    if kind == "input_audio" and part.get("audio_url"):
        url = part["audio_url"]
        field = "file_url" if url.startswith("http") else "file_data"
        return {"type": "file", "file": {field: url}}
    if kind == "input_image":
        url = part.get("image_url") or own_file_uri(part.get("file_id") or "")
        if url:
            return {"type": "image_url", "image_url": without_none({"url": url, "detail": part.get("detail")})}
    if kind in ("input_image", "input_file", "input_audio"):
        return {"type": "file", "file": without_none({name: part.get(name) for name in _FILE_FIELDS})}
    text = part.get("refusal" if kind == "refusal" else "text")
    if text is None:
        raise InvalidRequest(f"Missing required parameter '{param}.text'.", param=f"{param}.text")
    return {"type": "text", "text": text}
