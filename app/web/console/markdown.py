"""Turns a model's Markdown into a tree of elements, which the playground builds without parsing any markup.

Nothing in the text chooses a tag or an attribute's name. HTML stays text, and a picture becomes a link.
"""

import re
from collections.abc import Sequence
from typing import Any

from markdown_it import MarkdownIt
from markdown_it.rules_block import StateBlock
from markdown_it.token import Token

from app.web.console.highlighting import Highlighter
from converters.errors import InvalidRequest
from converters.jsonio import Json

_SAFE_LINK = re.compile(r"https?://|mailto:", re.IGNORECASE)
# A table's cell has no other way to break a line, so models write this there.
_CELL_BREAK = re.compile(r"<br ?/?>")
_DEEPEST = 40
_MOST_TOKENS = 100_000
_MOST_LINK_CHARACTERS = 1_000_000


def parse_markdown(text: str) -> list[Json]:
    """Returns the text's top-level blocks, each with the `line` that it starts on.

    An element has a `tag`, `attributes` and `children`, which are elements and strings.
    """
    tree = _Tree()
    tree.add(_PARSER.parse(text))
    return tree.blocks


def _refuse_huge_tables(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """A block rule that never matches. Short rows are padded, so a small text can stand for millions of cells."""
    if len(state.tokens) > _MOST_TOKENS:
        raise InvalidRequest("The text has too many parts to be formatted.", param="text")
    return False


_PARSER = MarkdownIt("js-default", {"html": False})
_PARSER.block.ruler.before("table", "refuse_huge_tables", _refuse_huge_tables)


def _element(tag: str, *children: Json | str, **attributes: Any) -> Json:
    return {"tag": tag, "attributes": attributes, "children": list(children)}


class _Tree:
    """Nests the parser's flat list of tokens."""

    def __init__(self) -> None:
        self._open = [_element("div")]
        self.blocks: list[Json] = self._open[0]["children"]
        self._highlighter = Highlighter()
        self._link_room = _MOST_LINK_CHARACTERS

    def add(self, tokens: Sequence[Token]) -> None:
        for token in tokens:
            parent = self._open[-1]
            if token.nesting < 0:
                self._open.pop()
            elif token.type == "inline":
                self.add(token.children or ())
            elif token.nesting == 0:
                self._append(token, *self._leaves(token))
            elif token.hidden or len(self._open) > _DEEPEST:
                self._open.append(parent)
            else:
                element = self._container(token)
                self._append(token, element)
                self._open.append(element)

    def _append(self, token: Token, *children: Any) -> None:
        if len(self._open) == 1 and token.map:
            children[0]["line"] = token.map[0]
        self._open[-1]["children"] += children

    def _container(self, token: Token) -> Json:
        if token.tag == "a":
            return self._link(str(token.attrs["href"]))
        if "start" in token.attrs:
            return _element(token.tag, start=token.attrs["start"])
        if "style" in token.attrs:
            return _element(token.tag, align=str(token.attrs["style"]).removeprefix("text-align:"))
        return _element(token.tag)

    def _leaves(self, token: Token) -> list[Json | str]:
        match token.type:
            case "fence" | "code_block":
                language = "".join(token.info.split()[:1])
                pieces = self._highlighter.pieces(token.content.removesuffix("\n"), language)
                spans = [_element("span", text, **{"class": kind}) if kind else text for kind, text in pieces]
                return [_element("pre", *spans, language=language)]
            case "code_inline":
                return [_element("code", token.content)]
            case "image":
                label = f"Picture: {token.content or 'not loaded'}"
                if self._is_inside("a"):
                    return [label]
                return [self._link(str(token.attrs["src"]), label)]
            case "hr":
                return [_element("hr")]
            case "softbreak" | "hardbreak":
                return ["\n"]
        if self._is_inside("table"):
            return [_CELL_BREAK.sub("\n", token.content)]
        return [token.content]

    def _link(self, address: str, *children: str) -> Json:
        # One long address can be referred to any number of times.
        self._link_room -= len(address)
        if _SAFE_LINK.match(address) and self._link_room >= 0:
            return _element("a", *children, href=address)
        return _element("span", *children)

    def _is_inside(self, tag: str) -> bool:
        return any(element["tag"] == tag for element in self._open)
