"""The settings that a response repeats from its request.

The Open Responses schema requires each of them, even as null, and clients that are generated from it refuse a response
that lacks one.
"""

from typing import Any, Literal

from converters.jsonio import Json, without_none
from converters.wire.responses import SUMMARIES
from converters.wire.validation import Integer, is_valid

DEFAULT_SAMPLING = {"temperature": 1.0, "top_p": 1.0}
# Each setting's type, and OpenAI's value for a request that does not set it.
_PLAIN_SETTINGS: dict[str, tuple[Any, Any]] = {
    "instructions": (str, None),
    "previous_response_id": (str, None),
    "max_output_tokens": (Integer, None),
    "max_tool_calls": (Integer, None),
    **{name: (float, default) for name, default in DEFAULT_SAMPLING.items()},
    "presence_penalty": (float, 0.0),
    "frequency_penalty": (float, 0.0),
    "top_logprobs": (Integer, 0),
    "truncation": (Literal["auto", "disabled"], "disabled"),
    "parallel_tool_calls": (bool, True),
    "prompt_cache_key": (str, None),
    "safety_identifier": (str, None),
    "user": (str, None),
}
_DEFAULTS = {name: default for name, (_, default) in _PLAIN_SETTINGS.items()}
_DEFAULTS |= {"completed_at": None, "background": False, "service_tier": "default"}


def new_response(response_id: str, created_at: int, request: Json, stored: bool) -> Json:
    """Returns the response to a request as it stands before any output."""
    response = {
        "id": response_id,
        "object": "response",
        "created_at": created_at,
        "status": "in_progress",
        "model": request.get("model") or "",
        "output": [],
        "error": None,
        "incomplete_details": None,
        "usage": None,
        "store": stored,
        "tools": [_tool(tool) for tool in request.get("tools") or ()],
        "tool_choice": _tool_choice(request.get("tool_choice")),
        "text": _text(request.get("text") or {}),
        "reasoning": _reasoning(request.get("reasoning")),
        "metadata": request.get("metadata") or {},
    }
    for name, (kind, _) in _PLAIN_SETTINGS.items():
        value = request.get(name)
        if value is not None and is_valid(kind, value):
            response[name] = value
    return with_required_fields(response)


def with_required_fields(response: Json) -> Json:
    """Returns a response with the settings that it lacks, as those that version 0.1.0 stored do. No value changes."""
    return response | {name: default for name, default in _DEFAULTS.items() if name not in response}


def _tool_choice(asked: str | Json | None) -> str | Json:
    if isinstance(asked, dict) and asked.get("type") == "allowed_tools":
        return asked | {"mode": asked.get("mode") or "auto"}
    return asked or "auto"


def _text(asked: Json) -> Json:
    text_format = without_none(asked.get("format") or {"type": "text"})
    if text_format["type"] == "json_schema":
        text_format = {"name": "response", "description": None, "schema": {}, "strict": False, **text_format}
    return without_none(asked) | {"format": text_format}


def _reasoning(asked: Json | None) -> Json | None:
    """Returns the reasoning settings with `summary` as one of OpenAI's values, or null."""
    if asked is None:
        return None
    summary = asked.get("summary") or asked.get("generate_summary")
    if summary not in SUMMARIES:
        summary = None
    return asked | {"effort": asked.get("effort"), "summary": summary}


def _tool(tool: Json) -> Json:
    if tool["type"] == "function":
        return {"description": None, "parameters": None, "strict": None} | tool
    if tool["type"] == "namespace":
        return tool | {"description": tool.get("description") or "", "tools": tool.get("tools") or []}
    return tool
