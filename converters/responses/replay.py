"""Finds the input items that repeat the conversation behind `previous_response_id`.

Some clients send both the id and the items that it stands for. Counted twice, a call would seem to have had no result.
"""

from collections import Counter
from typing import Any

from converters.jsonio import Json, dumps_text
from converters.responses.compaction import COMPACTION_TYPES

_Identity = tuple[str, ...]


def replayed_positions(earlier: list[Json], items: list[Json]) -> set[int]:
    """Returns the positions of the input items that the earlier conversation already holds.

    A user may well say the same thing twice, and a tool may give the same result twice. So what the client wrote
    counts as replayed only if something that the model wrote is replayed after it.
    """
    if not earlier or not any(map(_is_from_the_model, items)):
        return set()
    unmatched = Counter(map(_identity, earlier))
    answers = _answers_to_open_calls(earlier, items)
    replayed: set[int] = set()
    candidates: list[int] = []
    user_has_moved_on = False
    for position, item in enumerate(items):
        if position in answers or (user_has_moved_on and _kind(item) == "message"):
            continue
        identity = _identity(item)
        if unmatched[identity]:
            unmatched[identity] -= 1
            candidates.append(position)
            if _is_from_the_model(item):
                replayed.update(candidates)
                candidates.clear()
        elif item.get("role") == "user":
            user_has_moved_on = True
    return replayed


def _answers_to_open_calls(earlier: list[Json], items: list[Json]) -> set[int]:
    """Returns the positions of the results that the conversation is waiting for.

    They are new even if they look old, because some servers use the same call ids in every turn.
    """
    open_calls = set()
    for item in earlier:
        if _kind(item).endswith("_call"):
            open_calls.add(str(item.get("call_id")))
        elif _kind(item).endswith("_output"):
            open_calls.discard(str(item.get("call_id")))
    last_results = {
        str(item.get("call_id")): position for position, item in enumerate(items) if _kind(item).endswith("_output")
    }
    return {position for call_id, position in last_results.items() if call_id in open_calls}


def _kind(item: Json) -> str:
    return item.get("type") or "message"


def _is_from_the_model(item: Json) -> bool:
    kind = _kind(item)
    return item.get("role") == "assistant" or kind.endswith("_call") or kind in ("reasoning", *COMPACTION_TYPES)


def _identity(item: Json) -> _Identity:
    """Returns what stays the same when a client rebuilds an item, which often loses its id and its status."""
    kind = _kind(item)
    if kind == "message":
        return kind, str(item.get("role")), _written_out(item.get("content")).strip()
    if kind.endswith("_output"):
        return kind, str(item.get("call_id")), _written_out(item.get("output"))
    return kind, str(item.get("call_id") or item.get("encrypted_content") or item.get("id") or dumps_text(item))


def _written_out(content: Any) -> str:
    """Returns content as one text, which is the same for a string and for the text parts that spell it."""
    if isinstance(content, str):
        return content
    if isinstance(content, list):
        return "".join(map(_written_out, content))
    if isinstance(content, dict) and isinstance(content.get("text"), str):
        return str(content["text"])
    return dumps_text(content)
