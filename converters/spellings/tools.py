"""Reads tools and `tool_choice` in any API's spelling, and writes them in chat's."""

import re
from typing import Any

from converters.adjustments import Adjustments
from converters.chat.domains import DOMAIN_FIELDS
from converters.errors import InvalidRequest
from converters.gemini_to_openai.schema import json_schema
from converters.jsonio import Json, without_none
from converters.messages import client_tools
from converters.wire.chat import CustomTool, Function
from converters.wire.gemini import GeminiTool, canonical
from converters.wire.validation import validate

_ANTHROPIC_TYPE = re.compile(r"(\w+)_\d{8}")
_FLAT_FIELDS = ("type", "name", "description", "parameters", "input_schema", "strict", "format")
_HARMLESS = ("cache_control", "eager_input_streaming", "defer_loading")
_MODES = {"auto": "auto", "none": "none", "required": "required", "any": "required", "validated": "validated"}


def is_nested(tool: Any) -> bool:
    """Returns whether a tool, or a choice of one, is in chat's spelling, with its name one level down."""
    return isinstance(tool, dict) and isinstance(tool.get("function") or tool.get("custom"), dict)


def is_gemini_functions(tool: Any) -> bool:
    """Returns whether a tool is Gemini's list of function declarations, and nothing else."""
    return isinstance(tool, dict) and list(tool) in (["functionDeclarations"], ["function_declarations"])


def is_search(tool: Any) -> bool:
    """Returns whether a tool is OpenAI's or Anthropic's web search. Some servers have their own, which is nested."""
    return isinstance(tool, dict) and str(tool.get("type")).startswith("web_search") and "web_search" not in tool


def is_anthropic_type(tool: Json) -> bool:
    """Returns whether a tool's type ends with a date, as those that Anthropic defines do."""
    return bool(_ANTHROPIC_TYPE.fullmatch(str(tool.get("type"))))


def with_nested_domains(search: Json) -> Json:
    """Returns a search tool with Anthropic's lists of domains under `filters`, where OpenAI has them."""
    lists = without_none({name: search.get(name) for name in DOMAIN_FIELDS})
    if not lists or search.get("filters"):
        return search
    others = {name: value for name, value in search.items() if name not in DOMAIN_FIELDS}
    return others | {"filters": lists}


def with_flat_domains(search: Json) -> Json:
    """Returns a search tool with OpenAI's `filters` beside its type, where Anthropic has the lists of domains."""
    filters = search.get("filters")
    if not isinstance(filters, dict) or any(search.get(name) for name in DOMAIN_FIELDS):
        return search
    others = {name: value for name, value in search.items() if name != "filters"}
    return filters | without_none(others)


def nested_tools(tool: Json, param: str, adjustments: Adjustments) -> list[Json] | None:
    """Returns the chat tools that a tool of any spelling stands for, or None if the client does not run it."""
    if is_gemini_functions(tool):
        return _gemini_functions(tool, param)
    if is_nested(tool):
        if tool.get("function"):
            return [_function(tool["function"], f"{param}.function", adjustments)]
        return [_custom(tool["custom"], f"{param}.custom")]
    kind = tool.get("type")
    if kind == "custom" and "input_schema" not in tool:
        return [_custom(tool, param)]
    if kind in ("function", "custom") or (kind is None and "name" in tool):
        return [_function(tool, param, adjustments)]
    dated = _ANTHROPIC_TYPE.fullmatch(str(kind))
    declaration = dated and client_tools.declaration(dated[1], dated[0])
    if not declaration:
        return None
    adjustments.note(param, "schema_supplied")
    return [_function({"name": tool.get("name"), **declaration}, param, adjustments)]


def nested_choice(choice: Any) -> Any:
    """Returns `tool_choice` in chat's spelling. One that no API spells this way is returned as it is."""
    if isinstance(choice, str):
        return _MODES.get(choice.lower(), choice)
    if not isinstance(choice, dict) or is_nested(choice):
        return choice
    kind = str(choice.get("type"))
    if kind in _MODES:
        if choice.get("name"):
            message = f"'tool_choice' names a tool, but its type is '{kind}'. Use the type 'function', or no name."
            raise InvalidRequest(message, param="tool_choice")
        return _MODES[kind]
    if kind == "allowed_tools" and isinstance(choice.get("tools"), list):
        allowed = {"mode": choice.get("mode", "auto"), "tools": [_nested_name(tool) for tool in choice["tools"]]}
        return {"type": kind, kind: allowed}
    return _nested_name(choice)


def forbids_parallel_calls(choice: Any) -> bool:
    """Returns whether `tool_choice` has Anthropic's way of asking for one call at a time."""
    return isinstance(choice, dict) and choice.get("disable_parallel_tool_use") is True


def flattened(tool: Any) -> Any:
    """Returns a chat tool, or a choice of one, with its fields beside its type, as Responses writes it."""
    if not is_nested(tool):
        return tool
    kind = "function" if tool.get("function") else "custom"
    return {**tool[kind], "type": kind}


def _nested_name(choice: Any) -> Any:
    if not isinstance(choice, dict) or "name" not in choice:
        return choice
    if choice.get("type") not in (None, "function", "tool", "custom"):
        return choice
    kind = "custom" if choice.get("type") == "custom" else "function"
    return {"type": kind, kind: {"name": choice["name"]}}


def _function(fields: Any, param: str, adjustments: Adjustments) -> Json:
    validate(Function, fields, param)
    schema = fields.get("input_schema")
    validate(Json | None, schema, f"{param}.input_schema")
    if schema and fields.get("parameters") not in (None, schema):
        message = f"'{param}' has both 'parameters' and 'input_schema', and they differ. Send one of them."
        raise InvalidRequest(message, param=f"{param}.input_schema")
    adjustments.drop_others(fields, _FLAT_FIELDS, _HARMLESS, prefix="tools.")
    function = {name: fields.get(name) for name in Function.__annotations__}
    function["parameters"] = schema or fields.get("parameters")
    return {"type": "function", "function": without_none(function)}


def _custom(fields: Json, param: str) -> Json:
    validate(CustomTool, fields, param)
    return {"type": "custom", "custom": without_none({name: fields.get(name) for name in CustomTool.__annotations__})}


def _gemini_functions(tool: Json, param: str) -> list[Json]:
    tool = canonical(tool)
    validate(GeminiTool, tool, param)
    tools = []
    for declared in tool.get("functionDeclarations", ()):
        schema = declared.get("parametersJsonSchema") or json_schema(declared.get("parameters"))
        function = {"name": declared["name"], "description": declared.get("description"), "parameters": schema}
        tools.append({"type": "function", "function": without_none(function)})
    return tools
