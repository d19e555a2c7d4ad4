"""Lists the input items of a stored response, as OpenAI does."""

from typing import Any

from converters.chat.unknown_types import is_part_list
from converters.jsonio import Json, dumps_text, without_none
from converters.responses.ids import token_of
from converters.responses.tool_search import ran_at_the_client
from converters.wire.responses import PART_TYPES

_ID_PREFIXES = {"message": "msg", "function_call": "fc", "function_call_output": "fco", "reasoning": "rs"}


def listed_items(response_id: str, items: list[Json]) -> list[Json]:
    """Returns the items in full form: each has a type and a unique id, and message content is a list of parts."""
    listed: dict[str, Json] = {}
    for position, item in enumerate(items):
        kind = item.get("type") or "message"
        item_id = item.get("id")
        # Pages follow one another by id, so one that a client has used twice is replaced.
        if not isinstance(item_id, str) or not item_id or item_id in listed:
            item_id = f"{_ID_PREFIXES.get(kind, 'item')}_{token_of(response_id)}_in{position}"
        listed[item_id] = _in_full(without_none(item) | {"id": item_id, "type": kind})
    return list(listed.values())


def _in_full(item: Json) -> Json:
    """Returns an item with the fields that a request may leave out, and a listing may not."""
    kind = item["type"]
    filled: Json = {}
    if kind == "message" or kind.endswith(("_call", "_output")):
        filled["status"] = item.get("status") or "completed"
    if kind == "message":
        filled["content"] = _parts(item.get("content") or [], item.get("role") == "assistant")
    elif kind == "reasoning":
        filled["summary"] = item.get("summary") or []
    elif kind == "function_call" and not isinstance(item.get("arguments"), str):
        filled["arguments"] = dumps_text(item.get("arguments") or {})
    elif kind in ("function_call_output", "custom_tool_call_output"):
        filled["output"] = _tool_output(item.get("output", ""))
    elif kind in ("tool_search_call", "tool_search_output"):
        filled["execution"] = "client" if ran_at_the_client(item) else "server"
    return item | filled


def _tool_output(output: Any) -> str | list[Json]:
    """Returns a tool's output as text or as parts. Any other JSON is listed as the text that the model was given."""
    if isinstance(output, str):
        return output
    if is_part_list(output, PART_TYPES):
        return _parts(output, is_output=False)
    return dumps_text(output)


def _parts(content: str | list[Any], is_output: bool) -> list[Json]:
    """Returns a message's content as parts, with the types and defaults that OpenAI lists."""
    if isinstance(content, str):
        content = [content]
    parts = []
    for part in content:
        if isinstance(part, str):
            part = {"type": "text", "text": part}
        part = without_none(part)
        if part.get("type") in ("text", "input_text", "output_text"):
            if is_output:
                part = part | {"type": "output_text", "annotations": part.get("annotations") or []}
            else:
                part = part | {"type": "input_text"}
        elif part.get("type") == "input_image":
            part = {"image_url": None, "detail": "auto"} | part
        parts.append(part)
    return parts
