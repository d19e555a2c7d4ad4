"""Joins the words of a transcript, with spaces only where the writing has them."""

import re
import unicodedata
from collections.abc import Iterable

# Korean is absent, because it puts spaces between words.
_UNSPACED_SCRIPT = re.compile(
    "["
    "\u0e00-\u0fff"  # Thai, Lao, Tibetan
    "\u1000-\u109f\u1780-\u17ff"  # Burmese, Khmer
    "\u2e80-\u312f\u31a0-\u31ff"  # Radicals, full-width punctuation, kana, bopomofo
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Han
    "\uff00-\uff9f"  # Full-width forms, half-width kana
    "]"
)
_TRAILING_MARKS = ".,;:!?%\u2026\u3001\u3002\uff01\uff0c\uff1a\uff1b\uff1f\u060c\u061f\u0964"
_LONGEST_GAP = 16


def is_closing(text: str) -> bool:
    """Returns whether the text is only punctuation that belongs to the word before it."""
    return all(mark in _TRAILING_MARKS or unicodedata.category(mark) in ("Pe", "Pf") for mark in text)


def separator(left: str, right: str) -> str:
    """Returns the space, or nothing, that belongs between two texts, judged by the characters that meet."""
    if not left or is_closing(right) or unicodedata.category(left[-1]) in ("Ps", "Pi"):
        return ""
    return "" if _UNSPACED_SCRIPT.search(left[-1] + right[0]) else " "


class Joiner:
    """Joins pieces into one text as they arrive. A space that a piece brings at its edge is kept."""

    def __init__(self) -> None:
        self._last_words = ""
        self._after_space = False

    def add(self, piece: str) -> str:
        """Returns what the piece adds to the text."""
        words = piece.strip()
        if not words:
            self._after_space = self._after_space or bool(piece)
            return ""
        gap = separator(self._last_words, words)
        if self._last_words and (self._after_space or piece[0].isspace()):
            gap = " "
        self._last_words = words
        self._after_space = piece[-1].isspace()
        return gap + words


def join(pieces: Iterable[str]) -> str:
    """Joins the pieces into one text, as `Joiner` does."""
    return "".join(map(Joiner().add, filter(None, pieces)))


def follow_a_space(words: list[str], text: str) -> list[bool]:
    """Returns, for each word, whether the running text has a space before it, as Thai has between sentences."""
    answers = []
    position = 0
    for word in words:
        start = text.find(word, position, position + len(word) + _LONGEST_GAP)
        answers.append(start >= 0 and any(map(str.isspace, text[position:start])))
        if start >= 0:
            position = start + len(word)
    return answers
