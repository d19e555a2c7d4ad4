"""Keeps keys out of what the journal stores."""

import re
from collections.abc import Iterable
from typing import Any

import orjson

from converters.errors import scrubbed

# Keys that the gateway was never told of, known by their look. In JSON text, an escape may come just before one.
_VENDOR_KEY = re.compile(r"(?:\b|(?<=\\[nrt]))(?:AIza|AQ\.|sk-|ya29\.)([A-Za-z0-9_.-]{8,})")
# A prompt may hold words such as "sk-learn-model", so there a key needs this many characters after its prefix.
_SHORTEST_KEY_IN_TEXT = 16
_PRIVATE_KEY = re.compile(r'BEGIN [A-Z ]{0,20}PRIVATE KEY-----([^"-]+)')
_BASE64_LINE = re.compile(r"[A-Za-z0-9+/=]{12,}")


def without_keys(value: Any, keys: Iterable[str]) -> Any:
    """A JSON value with these keys blanked, longest first, and also whatever looks like a vendor's key."""
    if not value:
        return value
    text = orjson.dumps(value).decode()
    # Searching the text is much quicker than walking the value, and most keys are not there.
    present = {key for key in keys if key and (key in text or scrubbed(text, key) != text)}
    for block in _PRIVATE_KEY.findall(text):
        present.update(_BASE64_LINE.findall(block.replace("\\n", " ")))
    present.update(match[0] for match in _VENDOR_KEY.finditer(text) if len(match[1]) >= _SHORTEST_KEY_IN_TEXT)
    for key in sorted(present, key=len, reverse=True):
        value = scrubbed(value, key)
    return value


def without_vendor_keys(path: str) -> str:
    """Returns a URL's path with whatever looks like a vendor's key, or the start of one, blanked."""
    return _VENDOR_KEY.sub("[redacted]", path)


def safe_cut(text: str, length: int, keys: Iterable[str]) -> str:
    """The text's start. It never ends inside a key, since half of one would not be recognised."""
    for key in keys:
        start = text.find(key, max(length - len(key) + 1, 0), length + len(key) - 1)
        if key and start >= 0:
            length = start
    return text[:length]
