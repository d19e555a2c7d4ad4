"""A request in Gemini's format with another API's spelling of its settings, its functions or a prompt to count."""

from typing import Any

from converters.adjustments import Adjustments
from converters.chat.fields import SAMPLING
from converters.errors import InvalidRequest
from converters.jsonio import Json, without_none
from converters.spellings import tools
from converters.spellings.settings import move_settings
from converters.wire.gemini import camel_case

_MODES = {"auto": "AUTO", "none": "NONE", "required": "ANY", "validated": "VALIDATED"}
_IN_CONFIG = SAMPLING | {
    "max_completion_tokens": "maxOutputTokens",
    "max_tokens": "maxOutputTokens",
    "max_output_tokens": "maxOutputTokens",
    "stop": "stopSequences",
    "stop_sequences": "stopSequences",
}


def respell_gemini(request: Json, adjustments: Adjustments) -> Json:
    """Returns the request with its settings, its functions and their `tool_choice` in Gemini's spelling."""
    if not _IN_CONFIG.keys().isdisjoint(request):
        request = _with_settings_in_config(request, adjustments)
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


def _with_settings_in_config(request: Json, adjustments: Adjustments) -> Json:
    """Moves the settings that other APIs have at the top of the body into `generationConfig`, whose own win."""
    body = dict(request)
    config = body.pop("generation_config", None) or body.get("generationConfig")
    if isinstance(config, dict):
        body["generationConfig"] = {camel_case(name): value for name, value in config.items()}
    elif config:
        return request
    if isinstance(body.get("stop"), str):
        body["stop"] = [body["stop"]]
    move_settings(body, {name: f"generationConfig.{own}" for name, own in _IN_CONFIG.items()}, adjustments)
    # Gemini refuses a field that it does not know.
    for name in _IN_CONFIG:
        if body.pop(name, None) is not None:
            adjustments.drop(name)
    return body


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
