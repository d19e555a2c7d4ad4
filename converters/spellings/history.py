"""Rewrites chat messages that hold Anthropic's blocks or the content parts of Responses."""

from converters.adjustments import Adjustments
from converters.chat.content import simplest
from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps_text, objects_in
from converters.messages.content import BlockReader
from converters.messages.ids import upstream_id
from converters.messages.tools import ToolSet
from converters.responses.content import as_parts, chat_content
from converters.spellings.detection import RESPONSES_PARTS, is_anthropic_block
from converters.wire import responses
from converters.wire.messages import Block
from converters.wire.validation import Typed, validate


def as_chat_messages(message: Json, param: str, adjustments: Adjustments) -> list[Json]:
    """Rewrites a message that has foreign parts. Each tool result in it becomes a message, ahead of the rest."""
    validate(list[Typed], message["content"], f"{param}.content")
    reader = BlockReader(ToolSet([], adjustments), adjustments)
    results = []
    calls = []
    parts = []
    for index, part in enumerate(message["content"]):
        path = f"{param}.content[{index}]"
        kind = part["type"]
        if kind in RESPONSES_PARTS:
            validate(responses.InputPart, part, path)
            parts += as_parts(chat_content([part], f"{param}.content", adjustments))
        elif kind == "text" or is_anthropic_block(part):
            validate(Block, part, path)
            if kind == "tool_use":
                calls.append(_call(part, message, path))
            elif kind == "tool_result":
                results.append(_result(part, reader, path))
            else:
                parts += reader.parts(part, path)
        else:
            parts.append(part)
    rest = message | {"content": simplest(parts)}
    if calls:
        # A client may write one call in both spellings.
        listed = objects_in(message.get("tool_calls"))
        listed_ids = {str(call.get("id")) for call in listed}
        rest["tool_calls"] = listed + [call for call in calls if call["id"] not in listed_ids]
        rest["content"] = rest["content"] or None
    if results and not parts and not calls:
        return results
    return [*results, rest]


def _call(block: Json, message: Json, param: str) -> Json:
    if message.get("role") != "assistant":
        raise InvalidRequest(f"'{param}' is a tool call, which belongs in an assistant message.", param=param)
    function = {"name": block["name"], "arguments": dumps_text(block.get("input") or {})}
    call = {"id": upstream_id(block["id"]), "type": "function", "function": function}
    if block.get("extra_content"):
        call["extra_content"] = block["extra_content"]
    return call


def _result(block: Json, reader: BlockReader, param: str) -> Json:
    content = simplest(reader.inner_parts(block.get("content"), f"{param}.content"))
    result: Json = {"role": "tool", "tool_call_id": upstream_id(block["tool_use_id"]), "content": content}
    if block.get("is_error"):
        result["is_error"] = True
    return result
