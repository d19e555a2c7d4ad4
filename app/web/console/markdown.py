"""Turns a model's Markdown into a tree of elements, which the playground builds without parsing any markup.

Nothing in the text chooses a tag or an attribute's name. HTML stays text, and a picture becomes a link.
"""

import re
import time
from collections.abc import Sequence
from typing import Any

from markdown_it import MarkdownIt
from markdown_it.rules_block import StateBlock
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

from app.web.console.highlighting import highlight
from converters.errors import InvalidRequest
from converters.jsonio import Json

_SAFE_LINK = re.compile(r"https?://|mailto:", re.IGNORECASE)
# A table's cell has no other way to break a line, so models write this there.
_CELL_BREAK = re.compile(r"<br ?/?>")
_DEEPEST = 40
_MOST_TOKENS = 100_000
_CPU_SECONDS = 2
_MOST_LINK_CHARACTERS = 1_000_000


def parse_markdown(text: str, colours_code: bool = False) -> list[Json]:
    """Returns the text's top-level blocks, each with the `line` that it starts on.

    An element has a `tag`, `attributes` and `children`, which are elements and strings.
    """
    tree = _Tree()
    tree.add(_PARSER.parse(text, {"deadline": time.thread_time() + _CPU_SECONDS}))
    if colours_code:
        _colour([block for block in tree.code_blocks if block["attributes"]["language"]])
    return tree.blocks


def _colour(code_blocks: list[Json]) -> None:
    if not code_blocks:
        return
    sources = [(block["children"][0], block["attributes"]["language"]) for block in code_blocks]
    for block, pieces in zip(code_blocks, highlight(sources), strict=True):
        block["children"] = [_element("span", text, **{"class": kind}) if kind else text for kind, text in pieces]


def _bound_work(state: StateBlock | StateInline, *_: object) -> bool:
    """A parser rule that never matches, and only ends a parse that has grown too large or too slow.

    Short rows are padded, so a small table can stand for millions of cells. Unclosed brackets are slow to read.
    """
    if len(state.tokens) > _MOST_TOKENS or time.thread_time() > state.env["deadline"]:
        raise InvalidRequest("The text is too intricate to be formatted.", param="text")
    return False


_PARSER = MarkdownIt("js-default", {"html": False})
_PARSER.block.ruler.before("table", "bound_work", _bound_work)
_PARSER.inline.ruler.after("text", "bound_work", _bound_work)


def _element(tag: str, *children: Json | str, **attributes: Any) -> Json:
    return {"tag": tag, "attributes": attributes, "children": list(children)}


class _Tree:
    """Nests the parser's flat list of tokens."""

    def __init__(self) -> None:
        self._open = [_element("div")]
        self.blocks: list[Json] = self._open[0]["children"]
        self.code_blocks: list[Json] = []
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
                self.code_blocks.append(_element("pre", token.content.removesuffix("\n"), language=language))
                return [self.code_blocks[-1]]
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
