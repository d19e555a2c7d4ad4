"""Parses JSON that holds megabytes of base64. The parser would copy all of it twice, and look at every byte."""

import re
import secrets
from typing import Any

import orjson

LONG = 128 * 1024
_MEDIA_START = re.compile(rb"data:|[A-Za-z0-9+/_-]{64}")


def loads(data: bytes | bytearray) -> Any:
    """Parses JSON as `orjson.loads` does, but cuts out long base64 strings first, so that each is copied once."""
    if len(data) < LONG:
        return orjson.loads(data)
    spans = _long_spans(data)
    if not spans:
        return orjson.loads(data)
    mark = secrets.token_hex(16)
    with memoryview(data) as view:
        rest = []
        position = 0
        for number, (start, end) in enumerate(spans):
            rest += [bytes(view[position:start]), f"{mark}{number}".encode()]
            position = end
        try:
            value = orjson.loads(b"".join([*rest, view[position:]]))
            strings = {f"{mark}{number}": str(view[start:end], "utf-8") for number, (start, end) in enumerate(spans)}
            if _put_back(value, strings):
                return value
        except (orjson.JSONDecodeError, UnicodeDecodeError):
            pass
    # The body is malformed, or a span was no whole value. This gives the right value, or an error at the right place.
    return orjson.loads(data)


def _long_spans(data: bytes | bytearray) -> list[tuple[int, int]]:
    """Finds the start and end of each long string of media that has no escapes.

    It looks only at every so many bytes, because a long string must cover one of those.
    """
    spans = []
    position = LONG // 2
    while (end := data.find(b'"', position)) >= 0:
        start = data.rfind(b'"', 0, position) + 1
        if end - start >= LONG and _MEDIA_START.match(data, start) and data.find(b"\\", start, end) < 0:
            spans.append((start, end))
        position = end + LONG // 2
    return spans


def _put_back(value: Any, strings: dict[str, str]) -> bool:
    """Replaces each mark by its string. False if one is not found as a value."""
    containers = [value] if isinstance(value, dict | list) else []
    while containers and strings:
        container: Any = containers.pop()
        entries = container.items() if type(container) is dict else enumerate(container)
        for place, item in entries:
            if type(item) is dict or type(item) is list:
                containers.append(item)
            elif type(item) is str and len(item) < 64 and item in strings:
                container[place] = strings.pop(item)
    return not strings
