"""Computes the keys that records are stored under, from the standard fields, which every client keeps."""

import hashlib
import re
from typing import Any

import orjson

from converters.jsonio import Json, parse_object

_RANDOM_LOOKING = re.compile(r"[A-Za-z0-9]{12}")
_SAMPLE = 2048


class HistoryDigest:
    """A digest of all that a model was told up to some point.

    It is part of the key of anything that has no id. Otherwise one user's conversation could be given the thoughts
    behind the same words in another's.
    """

    def __init__(self) -> None:
        self._digest = hashlib.sha256()
        self._unread: list[Json] = []

    def follow(self, message: Json) -> None:
        """Adds a message, unless it is the assistant's. It is hashed only when a key is asked for."""
        if message.get("role") != "assistant":
            self._unread.append(message)

    def text_key(self, text: str) -> str:
        """Returns the key of an assistant's text at this point in the history."""
        return self._key("text", text.strip()[:_SAMPLE])

    def call_keys(self, call: Json) -> list[str]:
        """Returns the keys of a call whose id an OpenAI-compatible server chose, the surest first.

        The id is a key only if it looks random, because some servers number their calls. The name and arguments always
        are, because clients may drop ids.
        """
        function = call.get("function") or call.get("custom") or {}
        given = function.get("arguments") or function.get("input") or "{}"
        arguments: Any = None
        if isinstance(given, str):
            arguments = parse_object(given)
        if arguments is None:
            arguments = given
        keys = [self._key("call", function.get("name"), arguments)]
        if _RANDOM_LOOKING.search(call.get("id") or ""):
            keys.insert(0, _digest("id", call["id"]))
        return keys

    def _key(self, *what: Any) -> str:
        for message in self._unread:
            self._digest.update(_hashed_text(message.get("content")).encode() + b"\0")
        self._unread.clear()
        return _digest(self._digest.hexdigest(), *what)


def picture_key(source: str) -> str:
    """Returns the key of a picture, given as a data URL or bare base64.

    Two samples and the length tell pictures apart without reading megabytes.
    """
    start = source.find(",", 0, 100) + 1
    middle = (start + len(source)) // 2
    return _digest(
        "picture", len(source) - start, source[middle : middle + _SAMPLE], source[max(start, len(source) - _SAMPLE) :]
    )


def text_of(content: Any) -> str:
    """Returns the text of a message's content, which need not have been validated."""
    if isinstance(content, str):
        return content
    if not isinstance(content, list):
        return ""
    return "".join(part["text"] for part in content if isinstance(part, dict) and isinstance(part.get("text"), str))


def _hashed_text(content: Any) -> str:
    """Returns what is hashed of some content: its text, and the end of each piece of media.

    A string and a list of one text part give the same result.
    """
    if isinstance(content, str):
        return content
    if isinstance(content, list):
        return "".join(map(_hashed_text, _flattened(content, [])))
    if not isinstance(content, dict):
        return ""
    if isinstance(content.get("text"), str):
        return str(content["text"])
    return "".join(_hashed_text(value)[-_SAMPLE:] for name, value in content.items() if name != "cache_control")


def _flattened(items: list[Any], flat: list[Any]) -> list[Any]:
    """Appends the items of nested lists to `flat`. Joining text level by level would copy it at each level."""
    for item in items:
        if isinstance(item, list):
            _flattened(item, flat)
        else:
            flat.append(item)
    return flat


def _digest(*what: Any) -> str:
    try:
        serialised = orjson.dumps(what, option=orjson.OPT_SORT_KEYS)
    except orjson.JSONEncodeError:
        serialised = repr(what).encode()  # Arguments that are nested too deeply.
    return hashlib.sha256(serialised).hexdigest()[:32]
