"""Rewrites `functions` and `function_call` as tools, so that the rest of the translation knows one form."""

import hashlib

from converters.chat.signatures import derived_call_id
from converters.jsonio import Json, dumps


def with_tools(request: Json) -> tuple[Json, str | None]:
    """Returns the request with tools and, if its reply must be in the legacy form, the id for that call.

    A legacy call has no id, so its signature is stored under a hash of the messages that led to it.
    """
    legacy_reply = bool(request.get("functions")) and not request.get("tools")
    if not request.get("functions") and not any(message.get("function_call") for message in request["messages"]):
        return request, None
    history = hashlib.sha256()
    messages = []
    for message in request["messages"]:
        modern = message
        if message["role"] == "assistant" and message.get("function_call") and not message.get("tool_calls"):
            call = {"id": derived_call_id(history.digest()), "function": message["function_call"]}
            modern = message | {"tool_calls": [call]}
        history.update(dumps([message["role"], message.get("content"), message.get("function_call")]))
        messages.append(modern)
    declared = [{"type": "function", "function": function} for function in request.get("functions") or ()]
    request = request | {"messages": messages, "tools": [*(request.get("tools") or ()), *declared]}
    choice = request.get("function_call")
    if choice:
        request["tool_choice"] = choice if isinstance(choice, str) else {"type": "function", "function": choice}
    if not legacy_reply:
        return request, None
    return request, derived_call_id(history.digest())
