"""A request in Gemini's format that has another API's spelling of its functions, or of a prompt to count."""

from typing import Any

from converters.adjustments import Adjustments
from converters.errors import InvalidRequest
from converters.jsonio import Json, without_none
from converters.spellings import tools
from converters.wire.gemini import camel_case

_MODES = {"auto": "AUTO", "none": "NONE", "required": "ANY", "validated": "VALIDATED"}


def respell_gemini(request: Json, adjustments: Adjustments) -> Json:
    """Returns the request with its functions and their `tool_choice` in Gemini's spelling."""
    declared = request.get("tools")
    if isinstance(declared, list) and any(map(_is_foreign_tool, declared)):
        adjustments.note("tools", "respelled")
        request = request | {"tools": [_tool(tool, index, adjustments) for index, tool in enumerate(declared)]}
    if request.get("tool_choice") is None:
        return request
    if request.get("toolConfig") or request.get("tool_config"):
        raise InvalidRequest("The body has both 'toolConfig' and 'tool_choice'. Send one of them.", param="tool_choice")
    adjustments.note("tool_choice", "read_as:toolConfig")
    body = dict(request)
    choice = body.pop("tool_choice")
    if tools.forbids_parallel_calls(choice):
        adjustments.drop("tool_choice.disable_parallel_tool_use")
    return body | {"toolConfig": {"functionCallingConfig": _calling_config(choice)}}


def nested_count(request: Json, adjustments: Adjustments) -> Json:
    """Returns a `countTokens` request with its prompt nested, if it has more than contents. Vertex's is flat."""
    given = {camel_case(name) for name, value in request.items() if value}
    if "generateContentRequest" in given or given.isdisjoint(("systemInstruction", "tools", "generationConfig")):
        return request
    adjustments.note("contents", "read_as:generateContentRequest.contents")
    return {"generateContentRequest": request}


def _is_foreign_tool(tool: Any) -> bool:
    return isinstance(tool, dict) and ("name" in tool or tools.is_nested(tool))


def _tool(tool: Any, index: int, adjustments: Adjustments) -> Any:
    if not _is_foreign_tool(tool):
        return tool
    param = f"tools[{index}]"
    nested = tools.nested_tools(tool, param, adjustments)
    if not nested or "function" not in nested[0]:
        raise InvalidRequest(f"'{param}' must be a function, or one of Gemini's own tools.", param=param)
    function = nested[0]["function"]
    if function.get("strict"):
        adjustments.drop("tools.strict")
    declaration = {
        "name": function["name"],
        "description": function.get("description"),
        "parametersJsonSchema": function.get("parameters"),
    }
    return {"functionDeclarations": [without_none(declaration)]}


def _calling_config(given: Any) -> Json:
    choice = tools.flattened(tools.nested_choice(given))
    if isinstance(choice, str) and choice in _MODES:
        return {"mode": _MODES[choice]}
    if isinstance(choice, dict) and isinstance(choice.get("name"), str):
        return {"mode": "ANY", "allowedFunctionNames": [choice["name"]]}
    raise InvalidRequest("'tool_choice' must be a mode, or name one function.", param="tool_choice")
