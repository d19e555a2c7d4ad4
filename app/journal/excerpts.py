"""Bounded copies of bodies. The work depends on the size of the copy, and not on that of the body."""

import re
from array import array
from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import Any

from app.secrets import safe_cut
from converters.jsonio import Json

BODY_CHARACTERS = 48_000
_LONGEST_TEXT = 12_000
_SHORT_TEXT = 100
_MOST_FIELDS = 200
_MOST_NUMBERS = 16
_DEEPEST = 40
_VALUE_COST = 8
_LAST_EVENTS = 3
_LAST_EVENT_CHARACTERS = 4_000
_BASE64_LENGTH = 256
_BASE64 = re.compile(r"(data:[\w/+.;=-]{0,100};base64,)?([A-Za-z0-9+/_-][A-Za-z0-9+/_\r\n-]{255,}=*)")
_LONG_RUN = re.compile(r"[A-Za-z0-9+/_-]{60}")


class Excerpt:
    """Copies JSON values until its room is used up. A note in a string stands for whatever is left out."""

    def __init__(self, keys: Sequence[str], room: int = BODY_CHARACTERS) -> None:
        self._keys = keys
        self.room = room

    def of(self, value: Any, depth: int = 0) -> Any:
        """Returns a shortened copy of a value, and takes its size out of the room that is left."""
        self.room -= _VALUE_COST
        if isinstance(value, str):
            return self._text(value)
        if value is None or isinstance(value, int | float):
            return value
        if depth >= _DEEPEST:
            return self._note("deeper levels left out")
        if isinstance(value, dict):
            return self._object(value, depth + 1)
        if isinstance(value, list | tuple | array):
            return self._array(value, depth + 1)
        return self._note("a value that was already encoded, left out")

    def _text(self, text: str) -> str:
        """Returns a text cut to fit, with a note in place of any base64."""
        length = max(min(self.room, _LONGEST_TEXT), _SHORT_TEXT)
        shown = text
        if len(text) > length:
            shown = safe_cut(text, length, self._keys)
        left_out = len(text) - len(shown)
        if len(shown) >= _BASE64_LENGTH:
            whole = _BASE64.fullmatch(shown)
            if whole and _is_base64(whole):
                label = whole[1] or ""
                return label + self._note(f"{len(text) - len(label):,} characters of base64")
            shown = _BASE64.sub(_without_base64, shown)
        self.room -= len(shown)
        if left_out:
            shown += self._note(f"{left_out:,} more characters")
        return shown

    def _object(self, fields: Json, depth: int) -> Json:
        """Copies an object's fields.

        Large fields share the room, so that a long history does not hide the tools that follow it.
        """
        pairs = list(islice(fields.items(), _MOST_FIELDS))
        large = sum(_is_large(value) for _, value in pairs)
        copied: Json = {}
        for name, value in pairs:
            if self.room <= 0 and len(copied) >= 2:
                break
            room = max(self.room, 0)
            held_back = min(room // 2, _SHORT_TEXT * (len(pairs) - len(copied) - 1))
            if _is_large(value):
                held_back = max(held_back, room - room // large)
                large -= 1
            self.room -= held_back
            copied[self._text(str(name))] = self.of(value, depth)
            self.room += held_back
        if len(copied) < len(fields):
            copied["…"] = self._note(f"{len(fields) - len(copied):,} more fields")
        return copied

    def _array(self, items: Sequence[Any], depth: int) -> list[Any]:
        """Copies items from both ends of a list, because a conversation's last turn matters as much as its first."""
        most = len(items)
        if items and isinstance(items[0], int | float):
            most = min(most, _MOST_NUMBERS)
        start: list[Any] = []
        end: list[Any] = []
        while len(start) + len(end) < most and self.room > 0:
            if len(end) <= len(start):
                end.append(self.of(items[-1 - len(end)], depth))
            else:
                start.append(self.of(items[len(start)], depth))
        left_out = len(items) - len(start) - len(end)
        if left_out:
            start.append(self._note(f"{left_out:,} more items"))
        return start + end[::-1]

    def _note(self, words: str) -> str:
        self.room -= len(words)
        return f"[{words}]"


class EventExcerpt:
    """A stream's first events, and its last few, which say how it ended."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = keys
        self._excerpt = Excerpt(keys, BODY_CHARACTERS - _LAST_EVENTS * _LAST_EVENT_CHARACTERS)
        self._first: list[Any] = []
        self._last: deque[Any] = deque(maxlen=_LAST_EVENTS)
        self._count = 0

    def add(self, events: list[Json]) -> None:
        """Copies events while there is room. After that, only the latest few are kept."""
        self._count += len(events)
        for event in events:
            if self._excerpt.room > _LAST_EVENT_CHARACTERS:
                self._first.append(self._excerpt.of(event))
            else:
                self._last.append(Excerpt(self._keys, _LAST_EVENT_CHARACTERS).of(event))

    def events(self) -> list[Any]:
        """Returns the events that were kept, with a note of how many are missing between them."""
        left_out = self._count - len(self._first) - len(self._last)
        if left_out:
            return [*self._first, f"[{left_out:,} more events]", *self._last]
        return [*self._first, *self._last]


def excerpt_of_bytes(data: bytes | bytearray, content_type: str, keys: Sequence[str]) -> str:
    """Returns the start of a body that is text, and only a description of any other."""
    start = data[: 2 * _LONGEST_TEXT].decode(errors="replace")
    if "\0" in start or start.count("\ufffd") > 1 + len(start) // 20:
        return f"[{len(data):,} bytes of {content_type.partition(';')[0][:_SHORT_TEXT] or 'binary data'}]"
    shown = safe_cut(start, _LONGEST_TEXT, keys)
    excerpt = _BASE64.sub(_without_base64, shown)
    if len(shown.encode()) < len(data):
        excerpt += f"[cut from {len(data):,} bytes]"
    return excerpt


def _is_large(value: Any) -> bool:
    return isinstance(value, dict | list) or (isinstance(value, str) and len(value) > _SHORT_TEXT)


def _is_base64(found: re.Match[str]) -> bool:
    """Tells whether a match is really base64: it has a `data:` label, or starts with a longer run than a word."""
    return bool(found[1] or _LONG_RUN.match(found[2]))


def _without_base64(found: re.Match[str]) -> str:
    if not _is_base64(found):
        return found[0]
    label = found[1] or ""
    return f"{label}[base64 left out]"
