"""A Responses request that has fields, tools or messages in the spelling of chat or of Anthropic's Messages."""

from typing import Any

from converters.adjustments import Adjustments
from converters.errors import InvalidRequest
from converters.jsonio import Json, without_none
from converters.spellings import tools
from converters.spellings.detection import is_anthropic_block
from converters.spellings.history import as_chat_messages
from converters.spellings.settings import flat_format, move_history, move_settings
from converters.wire.chat import AnyMessage
from converters.wire.validation import validate

_OWN_NAMES = {
    "max_completion_tokens": "max_output_tokens",
    "max_tokens": "max_output_tokens",
    "reasoning_effort": "reasoning.effort",
    "output_config.effort": "reasoning.effort",
    "response_format": "text.format",
    "output_config.format": "text.format",
    "verbosity": "text.verbosity",
}
_FOREIGN_FIELDS = frozenset(name.partition(".")[0] for name in _OWN_NAMES)


def respell_responses(request: Json, adjustments: Adjustments) -> Json:
    """Returns the request in the spelling of Responses. What has no other meaning is left for validation."""
    body = dict(request)
    move_history(body, "messages", "input", adjustments)
    if not _FOREIGN_FIELDS.isdisjoint(body):
        move_settings(body, _OWN_NAMES, adjustments)
    text = body.get("text")
    if isinstance(text, dict) and flat_format(text.get("format")) is not text.get("format"):
        adjustments.note("text.format", "respelled")
        body["text"] = text | {"format": flat_format(text["format"])}
    items = body.get("input")
    if isinstance(items, list) and any(map(_is_foreign_item, items)):
        adjustments.note("input", "respelled")
        body["input"] = [made for index, item in enumerate(items) for made in _items(item, index, adjustments)]
    _respell_system(body, adjustments)
    declared = body.get("tools")
    if isinstance(declared, list) and any(map(_is_foreign_tool, declared)):
        adjustments.note("tools", "respelled")
        body["tools"] = [made for index, tool in enumerate(declared) for made in _tools(tool, index, adjustments)]
    if body.get("tool_choice"):
        _respell_choice(body, adjustments)
    return body


def _respell_system(body: Json, adjustments: Adjustments) -> None:
    """Makes Anthropic's `system` the instructions, which are one text."""
    system = body.get("system")
    if isinstance(system, list) and all(isinstance(block, dict) and "text" in block for block in system):
        body["system"] = "\n\n".join(str(block["text"]) for block in system)
    if system:
        move_settings(body, {"system": "instructions"}, adjustments)


def _is_foreign_item(item: Any) -> bool:
    if type(item) is not dict or "role" not in item:
        return False
    if "tool_call_id" in item or item.get("tool_calls"):
        return True
    content = item.get("content")
    return type(content) is list and any(map(_is_foreign_part, content))


def _is_foreign_part(part: Any) -> bool:
    if type(part) is not dict or "text" in part:
        return False
    return part.get("type") in ("image_url", "file") or is_anthropic_block(part)


def _items(item: Any, index: int, adjustments: Adjustments) -> list[Any]:
    """Returns the items that one entry of the input stands for."""
    if not _is_foreign_item(item):
        return [item]
    param = f"input[{index}]"
    validate(AnyMessage, item, param)
    messages = [item]
    if isinstance(item.get("content"), list) and any(map(is_anthropic_block, item["content"])):
        messages = as_chat_messages(item, param, adjustments)
    return [made for message in messages for made in _message_items(message, param, adjustments)]


def _message_items(message: Json, param: str, adjustments: Adjustments) -> list[Json]:
    content = message.get("content")
    if isinstance(content, list):
        content = [_part(part) for part in content]
    if message["role"] in ("tool", "function"):
        if message.get("is_error"):
            adjustments.drop("input.is_error")
        return [{"type": "function_call_output", "call_id": message.get("tool_call_id"), "output": content}]
    calls = [_call(call, param) for call in message.get("tool_calls") or ()]
    if calls and not content:
        return calls
    return [without_none({"role": message["role"], "content": content, "name": message.get("name")}), *calls]


def _call(call: Json, param: str) -> Json:
    if not tools.is_nested(call):
        raise InvalidRequest(f"Each of '{param}.tool_calls' needs a 'function'.", param=f"{param}.tool_calls")
    kind = "function_call" if call.get("function") else "custom_tool_call"
    fields = {"type": kind, "call_id": call.get("id"), "extra_content": call.get("extra_content")}
    return without_none(tools.flattened(call) | fields)


def _part(part: Any) -> Any:
    """Returns a chat content part as that of Responses."""
    if not isinstance(part, dict):
        return part
    kind = part.get("type")
    if kind == "text":
        return part | {"type": "input_text"}
    if kind == "file" and isinstance(part.get("file"), dict):
        return {**part["file"], "type": "input_file"}
    if kind == "image_url":
        link = part.get("image_url")
        if not isinstance(link, dict):
            link = {"url": link}
        return {"type": "input_image", "image_url": link.get("url"), "detail": link.get("detail") or "auto"}
    return part


def _is_foreign_tool(tool: Any) -> bool:
    if type(tool) is not dict:
        return False
    if tools.is_search(tool):
        return tools.is_anthropic_type(tool) or tools.with_nested_domains(tool) is not tool
    if "name" in tool:
        return "input_schema" in tool or "type" not in tool or tools.is_anthropic_type(tool)
    return tools.is_nested(tool) or tools.is_gemini_functions(tool)


def _tools(tool: Any, index: int, adjustments: Adjustments) -> list[Any]:
    if not _is_foreign_tool(tool):
        return [tool]
    if tools.is_search(tool):
        search = tools.with_nested_domains(tool) | {"type": "web_search"}
        search.pop("name", None)
        return [search]
    nested = tools.nested_tools(tool, f"tools[{index}]", adjustments) or [tool]
    return [tools.flattened(each) for each in nested]


def _respell_choice(body: Json, adjustments: Adjustments) -> None:
    given = body["tool_choice"]
    if isinstance(given, dict) and not tools.is_nested(given) and given.get("type") in ("function", "custom"):
        return
    if isinstance(given, dict) and "tools" in given:
        return
    choice = tools.flattened(tools.nested_choice(given))
    if choice == "validated":
        adjustments.note("tool_choice", "validated_sent_as_auto")
        choice = "auto"
    elif isinstance(choice, dict) and isinstance(choice.get("allowed_tools"), dict):
        allowed = choice["allowed_tools"]
        validate(list[Json], allowed.get("tools"), "tool_choice.allowed_tools.tools")
        choice = {**allowed, "type": "allowed_tools", "tools": [tools.flattened(tool) for tool in allowed["tools"]]}
    if choice != given:
        adjustments.note("tool_choice", "respelled")
        body["tool_choice"] = choice
    if tools.forbids_parallel_calls(given):
        body.setdefault("parallel_tool_calls", False)
