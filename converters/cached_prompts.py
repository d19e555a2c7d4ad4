"""Fits a request to the context cache that it names.

Gemini refuses a system instruction, tools or a tool config beside a cache, yet agents send theirs on every turn.
A cache's content cannot be read back, so the gateway keeps a summary of it when the cache is made.
"""

import hashlib
from typing import Any

from converters.adjustments import Adjustments
from converters.chat.content import in_system_tags
from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps, objects_in
from converters.wire.gemini import camel_case, canonical

_CACHEABLE = ("systemInstruction", "tools", "toolConfig")
_FREE_CHOICE = (None, "MODE_UNSPECIFIED", "AUTO", "VALIDATED")


def summarize_cache(body: Json) -> Json:
    """Returns what to remember of a cache's instruction and tools. It holds digests, and no text."""
    prompt = _cacheable_fields(body)
    return {
        "system": _digest(_system_text(prompt)),
        "tools": sorted(_tool_digests(prompt)),
        "calling": _digest(_calling_config(prompt)),
    }


def fit_to_cache(body: Json, summary: Json | None, adjustments: Adjustments) -> Json:
    """Returns a Gemini body without the fields that may not stand beside its cache, if it names one.

    `summary` is from `summarize_cache`, or None for a cache that the gateway has no summary of.
    """
    for name in ("generateContentRequest", "generate_content_request"):
        if isinstance(body.get(name), dict):
            return body | {name: fit_to_cache(body[name], summary, adjustments)}
    if not (body.get("cachedContent") or body.get("cached_content")):
        return body
    prompt = _cacheable_fields(body)
    if not prompt:
        return body
    fitted = {name: value for name, value in body.items() if camel_case(name) not in _CACHEABLE}
    _check_tools(prompt, summary, adjustments)
    system = _system_text(prompt)
    if system and summary and summary["system"] == _digest(system):
        adjustments.note("system", "held_by_cache")
    elif system:
        adjustments.note("system", "sent_beside_cache")
        fitted["contents"] = _with_opening(fitted.get("contents"), in_system_tags([system]))
    return fitted


def _check_tools(prompt: Json, summary: Json | None, adjustments: Adjustments) -> None:
    """Reports that the tools are left out. Raises if the cache is known to lack them, or a call is demanded."""
    tools = _tool_digests(prompt)
    if tools and summary is None:
        adjustments.drop("tools")
    elif tools and summary:
        if not tools.issubset(summary["tools"]):
            message = "Gemini takes no 'tools' beside a cache, and this cache lacks some. Make one that holds them all."
            raise InvalidRequest(message, param="tools")
        adjustments.note("tools", "held_by_cache")
    calling = _calling_config(prompt)
    mode = calling.get("mode")
    leaves_a_free_choice = (str(mode).upper() if mode else None) in _FREE_CHOICE
    if summary and calling and summary["calling"] == _digest(calling):
        adjustments.note("tool_choice", "held_by_cache")
    elif not leaves_a_free_choice or calling.get("allowedFunctionNames"):
        message = "Gemini takes no 'tool_choice' beside a cache. Leave it out, or make a cache with that toolConfig."
        raise InvalidRequest(message, param="tool_choice")
    elif mode == "VALIDATED":
        adjustments.drop("tool_choice")


def _cacheable_fields(body: Json) -> Json:
    fields: Json = canonical({name: value for name, value in body.items() if value and camel_case(name) in _CACHEABLE})
    return fields


def _system_text(prompt: Json) -> str:
    instruction = prompt.get("systemInstruction")
    if not isinstance(instruction, dict):
        return str(instruction or "").strip()
    return "\n".join(str(part.get("text", "")) for part in objects_in(instruction.get("parts"))).strip()


def _tool_digests(prompt: Json) -> set[str]:
    """Returns a digest of each tool's name. Schemas are left out, because a translation may respell them."""
    names: set[str] = set()
    for tool in objects_in(prompt.get("tools")):
        names.update(f"function {function.get('name')}" for function in objects_in(tool.get("functionDeclarations")))
        names.update(name for name in tool if name != "functionDeclarations")
    return set(map(_digest, names))


def _calling_config(prompt: Json) -> Json:
    config = prompt.get("toolConfig")
    calling = config.get("functionCallingConfig") if isinstance(config, dict) else None
    return calling if isinstance(calling, dict) else {}


def _with_opening(contents: Any, text: str) -> list[Any]:
    """Returns the contents after a user's turn that holds the text."""
    if not isinstance(contents, list):
        contents = [contents] if contents else []
    return [{"role": "user", "parts": [{"text": text}]}, *contents]


def _digest(value: Any) -> str:
    if isinstance(value, dict):
        value = sorted(value.items())
    return hashlib.sha256(dumps(value)).hexdigest()[:12]
