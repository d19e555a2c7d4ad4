"""Finds the keywords, strings, numbers and comments in a reply's code.

Some of Pygments' patterns take minutes on odd input, and a match holds up every thread of its process. So the work is
done by a child process, which runs this file and is ended if it takes too long.
"""

import json
import subprocess
import sys
from itertools import groupby

from pygments.token import Comment, Generic, Keyword, Name, Number, Operator, String

Pieces = list[tuple[str, str]]
"""Code as `(kind, text)` pairs. Plain text has an empty kind."""

_SECONDS = 5
_KINDS = {
    "comment": (Comment,),
    "keyword": (Keyword, Operator.Word, Name.Tag),
    "string": (String, Generic.Inserted),
    "constant": (Number, Name.Attribute, Name.Variable),
    "name": (Name.Function, Name.Class, Name.Builtin, Name.Decorator),
    "deleted": (Generic.Deleted,),
}


def highlight(blocks: list[tuple[str, str]]) -> list[Pieces]:
    """Splits each `(code, language)` into pieces. If that fails or is slow, the code stays plain."""
    # With -P, this folder's modules cannot hide installed ones of the same name.
    command = [sys.executable, "-P", __file__]
    try:
        child = subprocess.run(command, input=json.dumps(blocks).encode(), capture_output=True, timeout=_SECONDS)
        return [[(kind, text) for kind, text in pieces] for pieces in json.loads(child.stdout)]
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return [[("", code)] for code, _ in blocks]


def _pieces(code: str, language: str) -> Pieces:
    from pygments.lexers import get_lexer_by_name  # Only the child needs the lexers.
    from pygments.util import ClassNotFound

    try:
        lexer = get_lexer_by_name(language)
    except ClassNotFound:
        return [("", code)]
    # Some lexers know a line only by its end.
    tokens = [(_kind(token_type), text) for _, token_type, text in lexer.get_tokens_unprocessed(code + "\n")]
    pieces = [(kind, "".join(text for _, text in run)) for kind, run in groupby(tokens, lambda token: token[0])]
    if "".join(text for _, text in pieces) != code + "\n":
        return [("", code)]
    last_kind, last_text = pieces.pop()
    return [*pieces, (last_kind, last_text[:-1])]


def _kind(token_type: object) -> str:
    for kind, families in _KINDS.items():
        if any(token_type in family for family in families):
            return kind
    return ""


if __name__ == "__main__":
    json.dump([_pieces(code, language) for code, language in json.load(sys.stdin)], sys.stdout)
