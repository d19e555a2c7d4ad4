"""Finds the keywords, strings, numbers and comments in a reply's code."""

import re
import time
from itertools import groupby

from pygments.lexers import get_lexer_by_name
from pygments.token import Comment, Generic, Keyword, Name, Number, Operator, String
from pygments.util import ClassNotFound

# A lexer's patterns cannot be interrupted, and some are slow on odd input. So only the widely used lexers run, on code
# of an ordinary shape, and for a short time.
_LANGUAGES = frozenset(
    {"Bash", "C", "C#", "C++", "CSS", "Diff", "Docker", "Go", "HTML", "Java", "JavaScript", "JSON", "JSX", "Kotlin"}
    | {"PHP", "Python", "Ruby", "Rust", "SQL", "Swift", "TOML", "TSX", "TypeScript", "XML", "YAML"}
)
_LONGEST_CODE = 20_000
_LONGEST_LINE = 500
_MOST_BLANK = 200
_CPU_SECONDS = 0.5
_KINDS = {
    "comment": (Comment,),
    "keyword": (Keyword, Operator.Word, Name.Tag),
    "string": (String, Generic.Inserted),
    "constant": (Number, Name.Attribute, Name.Variable),
    "name": (Name.Function, Name.Class, Name.Builtin, Name.Decorator),
    "deleted": (Generic.Deleted,),
}


class Highlighter:
    """Colours the code blocks of one text, which share its time."""

    def __init__(self) -> None:
        self._deadline = time.thread_time() + _CPU_SECONDS

    def pieces(self, code: str, language: str) -> list[tuple[str, str]]:
        """Returns the code as `(kind, text)` pieces. Plain text has an empty kind."""
        plain = [("", code)]
        if not _is_ordinary(code) or self._is_late():
            return plain
        try:
            lexer = get_lexer_by_name(language)
        except ClassNotFound:
            return plain
        if lexer.name not in _LANGUAGES:
            return plain
        tokens = []
        # Some lexers know a line only by its end.
        for _, token_type, text in lexer.get_tokens_unprocessed(code + "\n"):
            if self._is_late():
                return plain
            tokens.append((_kind(token_type), text))
        pieces = [(kind, "".join(text for _, text in run)) for kind, run in groupby(tokens, lambda token: token[0])]
        if "".join(text for _, text in pieces) != code + "\n":
            return plain
        last_kind, last_text = pieces.pop()
        return [*pieces, (last_kind, last_text[:-1])]

    def _is_late(self) -> bool:
        return time.thread_time() > self._deadline


def _is_ordinary(code: str) -> bool:
    if len(code) > _LONGEST_CODE or any(len(line) > _LONGEST_LINE for line in code.split("\n")):
        return False
    return not re.search(rf"\s{{{_MOST_BLANK}}}", code)


def _kind(token_type: object) -> str:
    for kind, families in _KINDS.items():
        if any(token_type in family for family in families):
            return kind
    return ""
