"""Gives a chat client the calls of its custom (free-text) tools, which the upstream knew as functions."""

from collections import defaultdict
from collections.abc import Container

from converters.chat.completion import PendingCalls
from converters.chat.tools import CUSTOM_INPUT
from converters.jsonio import Json, dumps_text, parse_object


class CustomCalls:
    """Edits one reply. In a stream, calls are held until their choice ends, because the text is inside their JSON."""

    def __init__(self, names: Container[str]) -> None:
        self._names = names
        self._pending: dict[int, PendingCalls] = defaultdict(PendingCalls)

    def edit_whole(self, completion: Json) -> None:
        """Rewrites the calls of a whole reply, in place."""
        for choice in completion["choices"]:
            message = choice["message"]
            if message.get("tool_calls"):
                message["tool_calls"] = [self._as_declared(call) for call in message["tool_calls"]]

    def edit_chunk(self, chunk: Json) -> list[Json]:
        """Returns the chunks to send in place of this one."""
        calling = []
        others = []
        for choice in chunk.get("choices") or ():
            index = choice.get("index", 0)
            delta = dict(choice.get("delta") or {})
            self._pending[index].add({"tool_calls": delta.pop("tool_calls", None)})
            if choice.get("finish_reason") and (calls := self._finished_calls(index)):
                calling.append({"index": index, "delta": delta | {"tool_calls": calls}, "finish_reason": None})
                delta = {}
            others.append(choice | {"delta": delta})
        if not calling:
            return [chunk | {"choices": others}]
        envelope = {name: value for name, value in chunk.items() if name != "usage"}
        return [envelope | {"choices": calling}, chunk | {"choices": others}]

    def _finished_calls(self, choice: int) -> list[Json]:
        calls = []
        for index, call in enumerate(self._pending[choice].take()):
            function = {"name": call.name, "arguments": call.text}
            made = {"index": index, "id": call.id, "type": "function", "function": function}
            if call.extra_content:
                made["extra_content"] = call.extra_content
            calls.append(self._as_declared(made))
        return calls

    def _as_declared(self, call: Json) -> Json:
        function = call.get("function") or {}
        if function.get("name") not in self._names:
            return call
        arguments = function.get("arguments") or ""
        text = (parse_object(arguments) or {}).get(CUSTOM_INPUT)
        custom = {"name": function["name"], "input": text if isinstance(text, str) else arguments}
        others = {name: value for name, value in call.items() if name != "function"}
        return others | {"type": "custom", "custom": custom}


def as_function_call(call: Json, custom_names: Container[str]) -> Json:
    """Returns a call from a validated history as a function's, if it is to one of these custom tools."""
    custom = call.get("custom")
    called = custom or call.get("function")
    if not called or called["name"] not in custom_names:
        return call
    text = called.get("input" if custom else "arguments") or ""
    # Some clients replay the raw text as a function's arguments, and others the object around it.
    if not custom and (not isinstance(text, str) or CUSTOM_INPUT in (parse_object(text) or {})):
        return call
    others = {name: value for name, value in call.items() if name != "custom"}
    function = {"name": called["name"], "arguments": dumps_text({CUSTOM_INPUT: text})}
    return others | {"type": "function", "function": function}
