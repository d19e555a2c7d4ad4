"""Finds what the user said in a turn, and which tool it is about.

Clients really run the calls that the demo makes, so it chooses no tool when in doubt.
"""

import re

from converters.jsonio import Json

_OPENING_TAG = re.compile(r"<([A-Za-z][\w-]{0,63})(?:\s[^<>]{0,500})?>")
# Agents put context of their own in tags. Some put the user's words in one of these.
_USER_TAGS = frozenset({"task", "user_query", "user_message", "user_input", "user_request", "userRequest"})
_LONGEST_READ = 100_000
_MOST_TAGS = 200
_LONGEST_PLAIN_MESSAGE = 300
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+")
_NAMED_TOOL = re.compile(r"(\w+)\W{1,2}tool\b", re.IGNORECASE)
_REFUSAL = re.compile(r"\b(?:don['\u2019]?t|do not|never|without|no tools?)\b", re.IGNORECASE)
_LOOKUP_VERBS = frozenset({"get", "fetch", "lookup", "check"})
_FILLER = _LOOKUP_VERBS | {"a", "by", "current", "for", "in", "my", "now", "of", "the", "to", "tool"}
# Coding agents' tools have everyday names: "write a poem" is not about `write`.
_EVERYDAY = frozenset(
    {"agent", "bash", "batch", "command", "create", "delete", "edit", "exec", "execute", "find", "glob", "goal"}
    | {"grep", "help", "list", "ls", "monitor", "open", "patch", "plan", "python", "question", "read", "run"}
    | {"search", "shell", "skill", "task", "terminal", "think", "todo", "view", "wait", "workflow", "write", "replace"}
)


def users_words(parts: list[Json]) -> str:
    """Returns the last paragraph of a turn, without the context that an agent wraps around it."""
    for part in reversed(parts):
        text = _unwrapped(part.get("text", "")).strip()
        if len(text) > _LONGEST_READ:
            return text
        if text:
            return text.replace("\r", "").rpartition("\n\n")[2]
    return ""


def _unwrapped(text: str) -> str:
    """Returns the text inside a tag that marks the user's words, or else the text outside all tags."""
    if len(text) > _LONGEST_READ:
        return text
    outside: list[str] = []
    position = 0
    for _ in range(_MOST_TAGS):
        tag = _OPENING_TAG.search(text, position)
        if tag is None:
            return "".join([*outside, text[position:]])
        inside, closing, _ = text[tag.end() :].partition(f"</{tag[1]}>")
        if not closing:
            outside.append(text[position : tag.end()])
            position = tag.end()
        elif tag[1] in _USER_TAGS:
            return inside
        else:
            outside.append(text[position : tag.start()])
            position = tag.end() + len(inside) + len(closing)
    return ""


def tool_meant(message: str, functions: list[Json]) -> Json | None:
    """Returns the function that the message is plainly about, if there is one."""
    if len(message) > _LONGEST_PLAIN_MESSAGE or _REFUSAL.search(message):
        return None
    said = _stems(message)
    named = _stems(" ".join(_NAMED_TOOL.findall(message)))
    best = max(functions, key=lambda function: _fit(function["name"], said, named), default=None)
    if best and _fit(best["name"], said, named) > 0:
        return best
    return None


def _fit(name: str, said: set[str], named: set[str]) -> float:
    """Scores how well a function's name matches the words that were said. Zero means no match.

    The score is higher for more words of the name, and for fewer left over. An everyday word counts by itself only if
    it is in `named`, as "bash" is for "the bash tool".
    """
    # A namespace or an MCP server's name comes first.
    words = _stems(re.split(r"__|[.:]", name)[-1])
    subject = words - _FILLER
    found = subject & said
    if not found or (len(found) == 1 and found <= _EVERYDAY - named):
        return 0
    share = len(found) / len(subject)
    # Looking something up does no harm, so there half of the name is enough.
    share_needed = 0.5 if words & _LOOKUP_VERBS else 1
    if share < share_needed:
        return 0
    return len(found) + share


def _stems(text: str) -> set[str]:
    """Returns the words of a text or a camelCase name, in lower case and without a plural s."""
    words = (word.lower() for word in _WORD.findall(text))
    return {word.removesuffix("s") if len(word) > 3 else word for word in words}
