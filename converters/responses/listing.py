"""Lists the input items of a stored response, as OpenAI does."""

from typing import Any

from converters.jsonio import Json
from converters.responses.ids import token_of

_ID_PREFIXES = {"message": "msg", "function_call": "fc", "function_call_output": "fco", "reasoning": "rs"}
_WITH_STATUS = ("message", "function_call", "function_call_output", "custom_tool_call", "custom_tool_call_output")


def listed_items(response_id: str, items: list[Json]) -> list[Json]:
    """Returns the items in full form: each has a type and a unique id, and message content is a list of parts."""
    listed: dict[str, Json] = {}
    for position, item in enumerate(items):
        kind = item.get("type") or "message"
        item_id = item.get("id")
        # Pages follow one another by id, so one that a client has used twice is replaced.
        if not isinstance(item_id, str) or not item_id or item_id in listed:
            item_id = f"{_ID_PREFIXES.get(kind, 'item')}_{token_of(response_id)}_in{position}"
        shown = item | {"id": item_id, "type": kind}
        if kind in _WITH_STATUS:
            shown["status"] = item.get("status") or "completed"
        if kind == "message":
            shown["content"] = _parts(item.get("content") or [], item.get("role") == "assistant")
        listed[item_id] = shown
    return list(listed.values())


def _parts(content: str | list[Any], is_output: bool) -> list[Json]:
    """Returns a message's content as parts, with the types and defaults that OpenAI lists."""
    if isinstance(content, str):
        content = [content]
    parts = []
    for part in content:
        if isinstance(part, str):
            part = {"type": "text", "text": part}
        if part.get("type") in ("text", "input_text", "output_text"):
            if is_output:
                part = part | {"type": "output_text", "annotations": part.get("annotations") or []}
            else:
                part = part | {"type": "input_text"}
        elif part.get("type") == "input_image":
            part = part | {"detail": part.get("detail") or "auto"}
        parts.append(part)
    return parts
