"""Tells whether a chat request uses another API's spelling. What rewrites one is imported only if it does."""

from typing import Any

from converters.jsonio import Json, objects_in
from converters.spellings import tools
from converters.spellings.settings import nested_format

OWN_NAMES = {
    "max_output_tokens": "max_tokens",
    "stop_sequences": "stop",
    "text.format": "response_format",
    "text.verbosity": "verbosity",
    "output_config.format": "response_format",
    "output_format": "response_format",
    "output_config.effort": "reasoning_effort",
}
SYSTEM_FIELDS = ("system", "instructions")
_FOREIGN_FIELDS = frozenset({"input", *SYSTEM_FIELDS, *(name.partition(".")[0] for name in OWN_NAMES)})
RESPONSES_PARTS = ("input_text", "output_text", "input_image", "input_file")
# Some servers have parts with these types too, so a block is known by its type together with one field.
_ANTHROPIC_BLOCKS = {
    "tool_use": "id",
    "tool_result": "tool_use_id",
    "image": "source",
    "document": "source",
    "search_result": "content",
    "thinking": "signature",
    "redacted_thinking": "data",
}


def is_plain_chat(request: Json) -> bool:
    """Returns whether a request has nothing to respell. Every chat request passes here, so it copies nothing."""
    return "thinking" not in request and "reasoning" not in request and not has_foreign_spelling(request)


def is_responses_body(request: Json) -> bool:
    """Returns whether a request must be read as one for Responses: it has that API's items, or a namespace of tools."""
    if any(tool.get("type") == "namespace" for tool in objects_in(request.get("tools"))):
        return True
    messages = objects_in(request.get("messages"))
    return bool(request.get("input")) or any("role" not in message and "type" in message for message in messages)


def has_foreign_spelling(request: Json) -> bool:
    """Returns whether a setting, a tool or a message is in the spelling of another API."""
    if any(request[name] is not None for name in _FOREIGN_FIELDS.intersection(request)):
        return True
    choice = request.get("tool_choice")
    if choice and (choice == "validated" or tools.nested_choice(choice) != choice):
        return True
    form = request.get("response_format")
    if form and nested_format(form) is not form:
        return True
    declared = request.get("tools")
    if type(declared) is list and any(map(is_foreign_tool, declared)):
        return True
    return _has_foreign_messages(request.get("messages"))


def is_foreign_tool(tool: Any) -> bool:
    """Returns whether a tool is declared as another API declares it."""
    if type(tool) is not dict:
        return False
    function = tool.get("function")
    if type(function) is dict:
        return "input_schema" in function
    if "name" in tool:
        return not tools.is_nested(tool)
    return tools.is_search(tool) or tools.is_gemini_functions(tool)


def _has_foreign_messages(messages: Any) -> bool:
    if type(messages) is not list:
        return False
    for message in messages:
        if type(message) is not dict:
            continue
        content = message.get("content")
        if type(content) is list and has_foreign_parts(content):
            return True
        if "role" not in message and "type" in message:
            return True
    return False


def is_anthropic_block(part: Any) -> bool:
    """Returns whether a content part is one that only Anthropic's API has."""
    return isinstance(part, dict) and _ANTHROPIC_BLOCKS.get(str(part.get("type"))) in part


def has_foreign_parts(content: Any) -> bool:
    """Returns whether a chat message's content has a part in Anthropic's spelling or in that of Responses."""
    if type(content) is not list:
        return False
    for part in content:
        if type(part) is not dict or part.get("type") == "text":
            continue
        if part.get("type") in RESPONSES_PARTS or is_anthropic_block(part):
            return True
    return False
