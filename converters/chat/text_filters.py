"""Edits that the gateway makes to a reply's text as it streams."""

import json
import re
from collections.abc import Sequence
from typing import Protocol

from converters.jsonio import dumps_text, parse_object

_OPENING_FENCE = re.compile(r"(?<!`)```++[A-Za-z0-9]*+\s*+(?=\S)")
_CLOSING_FENCE = "\n```"
# A preamble is a sentence or two. Past this, the reply is something else, and is passed on as it is.
_LONGEST_PREAMBLE = 4096
# A model in JSON mode can get stuck writing blank space.
_LONGEST_HELD_SPACE = 4096


class TextFilter(Protocol):
    """Edits text that arrives in pieces, and may hold some back until it has seen more."""

    def feed(self, text: str) -> str:
        """Takes the next piece, and returns what can be passed on so far."""

    def flush(self) -> str:
        """Returns what was held back, once the text has ended."""


class FilterChain:
    """A `TextFilter` that runs several in order, skipping any that is None."""

    def __init__(self, filters: Sequence[TextFilter | None]) -> None:
        self._filters = [text_filter for text_filter in filters if text_filter]

    def feed(self, text: str) -> str:
        for text_filter in self._filters:
            text = text_filter.feed(text)
        return text

    def flush(self) -> str:
        text = ""
        for text_filter in self._filters:
            text = text_filter.feed(text) + text_filter.flush()
        return text


class FenceFilter:
    """Takes JSON out of a Markdown fence, with any words around it. Bare JSON passes through untouched."""

    def __init__(self) -> None:
        self.removed = False
        self._held = ""
        self._read_held = self._before_json

    def feed(self, text: str) -> str:
        self._held += text
        return self._read_held()

    def flush(self) -> str:
        held = self._release()
        return "" if self.removed else held

    def _release(self) -> str:
        held = self._held
        self._held = ""
        return held

    def _before_json(self) -> str:
        """Holds text back until it shows itself as bare JSON, a fenced block, or neither."""
        is_bare = self._held.lstrip().startswith(("{", "[", '"'))
        fence = None if is_bare else _OPENING_FENCE.search(self._held)
        if fence:
            self.removed = True
            self._held = self._held[fence.end() :]
            self._read_held = self._inside_fence
            return self._read_held()
        if is_bare or len(self._held) > _LONGEST_PREAMBLE:
            self._read_held = self._release
            return self._release()
        return ""

    def _inside_fence(self) -> str:
        """Passes on the fenced text, but holds back an end that may begin the closing fence."""
        # A JSON string cannot hold a line break, so a fence at the start of a line is never part of the value.
        inside, closed, _ = self._held.partition(_CLOSING_FENCE)
        if closed:
            self._read_held = self._after_fence
        safe = inside.rstrip("` \t\r\n")
        if not closed and len(inside) - len(safe) > _LONGEST_HELD_SPACE:
            safe = inside[: -len(_CLOSING_FENCE)]
        self._held = inside[len(safe) :]
        return safe

    def _after_fence(self) -> str:
        self._held = ""
        return ""


class Unwrapper:
    """Holds a JSON object back until it is whole, and passes on the value of one field."""

    def __init__(self, field: str) -> None:
        self._field = field
        self._fragments: list[str] = []

    def feed(self, text: str) -> str:
        self._fragments.append(text)
        return ""

    def flush(self) -> str:
        text = "".join(self._fragments)
        self._fragments = []
        wrapper = parse_object(text) or {}
        if self._field in wrapper:
            return dumps_text(wrapper[self._field])
        return self._unfinished_value(text)

    def _unfinished_value(self, text: str) -> str:
        """Returns as much of the value as was written before the text was cut. Text with no wrapper is kept whole."""
        opening = f'{{"{self._field}":'
        before, colon, value = text.partition(":")
        if not opening.startswith("".join(before.split()) + colon):
            return text
        value = value.lstrip()
        try:
            _, end = json.JSONDecoder().raw_decode(value)
        except (ValueError, RecursionError):
            return value
        return value[:end]
