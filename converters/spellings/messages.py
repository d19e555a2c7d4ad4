"""A request to Anthropic's Messages that has fields, tools or messages in one of OpenAI's spellings."""

from typing import Any

from converters.adjustments import Adjustments
from converters.errors import InvalidRequest
from converters.jsonio import Json, parse_object, without_none
from converters.spellings import tools
from converters.spellings.settings import flat_format, move_history, move_settings
from converters.wire.chat import AnyMessage
from converters.wire.responses import CallItem
from converters.wire.validation import validate

_OWN_NAMES = {
    "max_completion_tokens": "max_tokens",
    "max_output_tokens": "max_tokens",
    "stop": "stop_sequences",
    "instructions": "system",
    "reasoning_effort": "output_config.effort",
    "reasoning.effort": "output_config.effort",
}
_FOREIGN_FIELDS = frozenset({"response_format", *(name.partition(".")[0] for name in _OWN_NAMES)})
_MODES = {"auto": "auto", "validated": "auto", "none": "none", "required": "any"}
_RESPONSES_ITEMS = ("function_call", "function_call_output")


def respell_messages(request: Json, adjustments: Adjustments) -> Json:
    """Returns the request in Anthropic's spelling. What has no other meaning is left for validation."""
    body = dict(request)
    if isinstance(body.get("input"), str) and body["input"]:
        body["input"] = [{"role": "user", "content": body["input"]}]
    move_history(body, "input", "messages", adjustments)
    if not _FOREIGN_FIELDS.isdisjoint(body):
        _respell_settings(body, adjustments)
    messages = body.get("messages")
    if isinstance(messages, list) and any(map(_is_foreign_message, messages)):
        adjustments.note("messages", "respelled")
        body["messages"] = [_message(message, f"messages[{index}]") for index, message in enumerate(messages)]
    declared = body.get("tools")
    if isinstance(declared, list) and any(map(_is_foreign_tool, declared)):
        adjustments.note("tools", "respelled")
        body["tools"] = [made for index, tool in enumerate(declared) for made in _tools(tool, index, adjustments)]
    _respell_choice(body, adjustments)
    return body


def _respell_settings(body: Json, adjustments: Adjustments) -> None:
    if isinstance(body.get("stop"), str):
        body["stop"] = [body["stop"]]
    move_settings(body, _OWN_NAMES, adjustments)
    form = flat_format(body.get("response_format"))
    # Anthropic has no JSON mode without a schema.
    if isinstance(form, dict) and "schema" in form:
        body["response_format"] = form
        move_settings(body, {"response_format": "output_config.format"}, adjustments)


def _is_foreign_message(message: Any) -> bool:
    if type(message) is not dict:
        return False
    if "role" not in message:
        return message.get("type") in _RESPONSES_ITEMS
    return message["role"] in ("tool", "developer") or bool(message.get("tool_calls"))


def _message(message: Any, param: str) -> Any:
    """Returns one message or item as one of Anthropic's turns, so that errors keep the client's indices."""
    if not _is_foreign_message(message):
        return message
    if message.get("type") == "function_call":
        validate(CallItem, message, param)
        return {"role": "assistant", "content": [_tool_use(message["call_id"], message, param)]}
    if message.get("type") == "function_call_output":
        return _result_turn(message.get("call_id"), message.get("output"), f"{param}.call_id")
    validate(AnyMessage, message, param)
    content = message.get("content")
    if message["role"] == "tool":
        return _result_turn(message.get("tool_call_id"), content, f"{param}.tool_call_id")
    if message["role"] == "developer":
        return message | {"role": "system"}
    blocks = [{"type": "text", "text": content}] if isinstance(content, str) else list(content or ())
    # A client may write one call in both spellings.
    written = {str(block.get("id")) for block in blocks}
    for index, call in enumerate(message["tool_calls"]):
        if (call.get("id") or "") not in written:
            blocks.append(_tool_use(call.get("id") or "", call.get("function"), f"{param}.tool_calls[{index}]"))
    return {"role": message["role"], "content": blocks}


def _tool_use(call_id: str, function: Json | None, param: str) -> Json:
    arguments = (function or {}).get("arguments") or {}
    if isinstance(arguments, str):
        arguments = parse_object(arguments)
    if not function or not isinstance(arguments, dict):
        raise InvalidRequest(f"'{param}' must call a function, with a JSON object as its arguments.", param=param)
    return {"type": "tool_use", "id": call_id, "name": function["name"], "input": arguments}


def _result_turn(call_id: Any, content: Any, id_param: str) -> Json:
    validate(str, call_id, id_param)
    return {"role": "user", "content": [{"type": "tool_result", "tool_use_id": call_id, "content": content}]}


def _is_foreign_tool(tool: Any) -> bool:
    if type(tool) is not dict or "input_schema" in tool:
        return False
    if tools.is_search(tool):
        return tools.with_flat_domains(tool) is not tool
    is_flat = tool.get("type") == "function" or "parameters" in tool
    return is_flat or tools.is_nested(tool) or tools.is_gemini_functions(tool)


def _tools(tool: Any, index: int, adjustments: Adjustments) -> list[Any]:
    if not _is_foreign_tool(tool):
        return [tool]
    if tools.is_search(tool):
        return [tools.with_flat_domains(tool)]
    param = f"tools[{index}]"
    nested = tools.nested_tools(tool, param, adjustments)
    if nested is None:
        return [tool]
    if any("custom" in each for each in nested):
        message = f"'{param}' takes free text, but a tool's input is an object here. Declare it as a function."
        raise InvalidRequest(message, param=param, code="unsupported_parameter")
    declared = []
    for each in nested:
        function = dict(each["function"])
        function["input_schema"] = function.pop("parameters", {"type": "object", "properties": {}})
        declared.append(function)
    return declared


def _respell_choice(body: Json, adjustments: Adjustments) -> None:
    given = body.get("tool_choice")
    is_own = isinstance(given, dict) and given.get("type") in ("auto", "any", "tool", "none")
    if given and not is_own:
        choice = tools.flattened(tools.nested_choice(given))
        if choice == "validated":
            adjustments.note("tool_choice", "validated_sent_as_auto")
        if isinstance(choice, str) and choice in _MODES:
            body["tool_choice"] = {"type": _MODES[choice]}
        elif isinstance(choice, dict) and choice.get("type") == "function":
            body["tool_choice"] = without_none({"type": "tool", "name": choice.get("name")})
        adjustments.note("tool_choice", "respelled")
    choice = body.get("tool_choice") or {"type": "auto"}
    if isinstance(body.get("parallel_tool_calls"), bool) and isinstance(choice, dict):
        adjustments.note("parallel_tool_calls", "read_as:tool_choice.disable_parallel_tool_use")
        body["tool_choice"] = {"disable_parallel_tool_use": not body.pop("parallel_tool_calls")} | choice
