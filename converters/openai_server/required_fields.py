"""Makes a compatible server's reply valid under OpenAI's schema, where it leaves fields out or sets them to null."""

import secrets
from collections import defaultdict

from converters.chat.completion import Completion
from converters.jsonio import Json, dumps_text, without_none
from converters.openai_server.finish_reasons import translate_finish_reason

_NEVER_NULL_IN_MESSAGE = ("role", "tool_calls", "function_call", "annotations")
_SERVICE_TIERS = (None, "auto", "default", "flex", "scale", "priority", "fast", "ultrafast")
_USAGE_DETAILS = ("prompt_tokens_details", "completion_tokens_details")


class RequiredFields:
    """Completes one reply in place, whole or chunk by chunk. No value is lost, except a forbidden null."""

    def __init__(self, model: str) -> None:
        self._identity = Completion(model)
        self._call_ids: dict[int, dict[int, str]] = defaultdict(dict)
        """For each choice of a stream, the id of each call by its index."""

    def fill_whole(self, reply: Json) -> None:
        self._fill_envelope(reply, "chat.completion")
        _remove_nulls(reply, ("usage",))
        for choice in reply["choices"]:
            choice.setdefault("logprobs", None)
            message = choice["message"]
            _remove_nulls(message, _NEVER_NULL_IN_MESSAGE)
            if not choice["finish_reason"]:
                choice["finish_reason"] = "tool_calls" if message.get("tool_calls") else "stop"
            message.setdefault("role", "assistant")
            message.setdefault("content", None)
            message.setdefault("refusal", None)
            for call in message.get("tool_calls") or ():
                _fill_call(call)
                if call.get("function"):
                    _remove_nulls(call["function"], ("arguments",))
                    call["function"].setdefault("arguments", "{}")

    def fill_chunk(self, chunk: Json) -> None:
        self._fill_envelope(chunk, "chat.completion.chunk")
        for choice in chunk["choices"]:
            if not choice.get("delta"):
                choice["delta"] = {}
            _remove_nulls(choice["delta"], _NEVER_NULL_IN_MESSAGE)
            for call in choice["delta"].get("tool_calls") or ():
                self._fill_fragment(call, self._call_ids[choice["index"]])

    def _fill_envelope(self, reply: Json, kind: str) -> None:
        identity = self._identity
        reply["object"] = kind
        _remove_nulls(reply, ("id", "created", "model", "system_fingerprint"))
        reply.setdefault("id", identity.id)
        reply.setdefault("created", identity.created)
        if isinstance(reply["created"], float):
            reply["created"] = int(reply["created"])
        reply.setdefault("model", identity.model)
        if reply.get("service_tier") not in _SERVICE_TIERS:
            reply["upstream_service_tier"] = reply.pop("service_tier")
        if not reply.get("choices"):
            reply["choices"] = []
        for position, choice in enumerate(reply["choices"]):
            _remove_nulls(choice, ("index",))
            choice.setdefault("index", position)
            translate_finish_reason(choice)
            if choice.get("logprobs"):
                _fill_logprobs(choice["logprobs"])
        if reply.get("usage"):
            _fill_usage(reply["usage"])
        elif "usage" in reply:
            reply["usage"] = None

    def _fill_fragment(self, call: Json, ids: dict[int, str]) -> None:
        """Numbers a streamed call that has no index, and completes the first fragment of each call."""
        _remove_nulls(call, ("id", "type", "function"))
        _remove_nulls(call.get("function") or {}, ("name", "arguments"))
        if call.get("index") is None:
            is_new = not ids or (call.get("id") and call["id"] not in ids.values())
            call["index"] = len(ids) if is_new else len(ids) - 1
        if call["index"] not in ids:
            _fill_call(call)
            ids[call["index"]] = call["id"]


def _remove_nulls(fields: Json, names: tuple[str, ...]) -> None:
    for name in names:
        if name in fields and fields[name] is None:
            del fields[name]


def _fill_usage(usage: Json) -> None:
    _remove_nulls(usage, ("prompt_tokens", "completion_tokens", "total_tokens", *_USAGE_DETAILS))
    usage.setdefault("prompt_tokens", 0)
    usage.setdefault("completion_tokens", 0)
    usage.setdefault("total_tokens", usage["prompt_tokens"] + usage["completion_tokens"])
    for name in _USAGE_DETAILS:
        if name in usage:
            usage[name] = without_none(usage[name])


def _fill_call(call: Json) -> None:
    # Not `new_call_id`, whose form marks a turn as Gemini's.
    call["id"] = call.get("id") or f"call_{secrets.token_hex(12)}"
    call["type"] = call.get("type") or ("custom" if call.get("custom") else "function")
    function = call.get("function") or {}
    if isinstance(function.get("arguments"), dict):
        function["arguments"] = dumps_text(function["arguments"])


def _fill_logprobs(logprobs: Json) -> None:
    logprobs.setdefault("refusal", None)
    for token in logprobs.setdefault("content", None) or ():
        token["top_logprobs"] = token.get("top_logprobs") or []
        for each in [token, *token["top_logprobs"]]:
            each.setdefault("bytes", None)
