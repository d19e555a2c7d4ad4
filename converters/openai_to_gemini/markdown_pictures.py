"""Turns pictures that chat apps wrote into a history as Markdown data URLs into image parts.

As text, each would be megabytes of tokens.
"""

import base64
import re

from converters.adjustments import Adjustments
from converters.jsonio import Json
from converters.media_types import detect_type

_HINT = "data:image/"
_PICTURE = re.compile(
    r"""!\[([^\[\]\n]{0,1000})\]\(\s*<?(data:image/[\w.+-]+;base64,([A-Za-z0-9+/]{16,}+={0,2}))>?(?:\s+"[^"\n]*")?\s*\)"""
)


def with_pictures_lifted(messages: list[Json], adjustments: Adjustments) -> list[Json]:
    """Returns the messages, with each Markdown data URL of a picture as a part of its own."""
    lifted = list(messages)
    for index, message in enumerate(messages):
        content = message.get("content")
        if isinstance(content, str) and _HINT in content:
            content = [{"type": "text", "text": content}]
        if not isinstance(content, list):
            continue
        parts = [piece for part in content for piece in _split(part)]
        if parts != content:
            adjustments.note(f"messages[{index}]", "markdown_picture_sent_as_picture")
            lifted[index] = message | {"content": parts}
    return lifted


def _split(part: Json) -> list[Json]:
    """Splits a text part around the pictures in it. Any other part is returned alone."""
    if not isinstance(part, dict) or part.get("type") != "text":
        return [part]
    text = part.get("text")
    if not isinstance(text, str) or _HINT not in text:
        return [part]
    pieces: list[Json] = []
    position = 0
    for found in _PICTURE.finditer(text):
        caption, url, data = found.groups()
        # An SVG, or an example that was cut short, is text.
        if len(data) % 4 or not (detect_type(base64.b64decode(data[:64]), None) or "").startswith("image/"):
            continue
        before = text[position : found.start()]
        if caption.lower() != "image":
            before += caption
        pieces += [*_text(before), {"type": "image_url", "image_url": {"url": url}}]
        position = found.end()
    if not pieces:
        return [part]
    return pieces + _text(text[position:])


def _text(text: str) -> list[Json]:
    return [{"type": "text", "text": text}] if text.strip() else []
