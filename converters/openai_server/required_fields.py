"""Adds the fields that OpenAI's schema requires of a reply and that compatible servers leave out."""

import secrets
from collections import defaultdict

from converters.chat.completion import Completion
from converters.jsonio import Json, dumps_text

_FINISH_REASONS = {
    **dict.fromkeys(("eos", "eos_token", "end_turn", "stop_sequence"), "stop"),
    **dict.fromkeys(("max_tokens", "model_length"), "length"),
    "tool_use": "tool_calls",
}


class RequiredFields:
    """Completes one reply in place, whole or chunk by chunk. It removes no field."""

    def __init__(self, model: str) -> None:
        self._identity = Completion(model)
        self._call_ids: dict[int, dict[int, str]] = defaultdict(dict)
        """For each choice of a stream, the id of each call by its index."""

    def fill_whole(self, reply: Json) -> None:
        self._fill_envelope(reply, "chat.completion")
        for choice in reply["choices"]:
            choice.setdefault("logprobs", None)
            message = choice["message"]
            if not choice["finish_reason"]:
                choice["finish_reason"] = "tool_calls" if message.get("tool_calls") else "stop"
            message.setdefault("role", "assistant")
            message.setdefault("content", None)
            message.setdefault("refusal", None)
            for call in message.get("tool_calls") or ():
                _fill_call(call)
                if call.get("function"):
                    call["function"].setdefault("arguments", "{}")

    def fill_chunk(self, chunk: Json) -> None:
        self._fill_envelope(chunk, "chat.completion.chunk")
        for choice in chunk["choices"]:
            if not choice.get("delta"):
                choice["delta"] = {}
            for call in choice["delta"].get("tool_calls") or ():
                self._fill_fragment(call, self._call_ids[choice["index"]])

    def _fill_envelope(self, reply: Json, kind: str) -> None:
        identity = self._identity
        reply["object"] = kind
        reply.setdefault("id", identity.id)
        reply.setdefault("created", identity.created)
        reply.setdefault("model", identity.model)
        if not reply.get("choices"):
            reply["choices"] = []
        for position, choice in enumerate(reply["choices"]):
            choice.setdefault("index", position)
            reason = choice.get("finish_reason") or None
            choice["finish_reason"] = _FINISH_REASONS.get(reason or "", reason)
            if choice.get("logprobs"):
                _fill_logprobs(choice["logprobs"])
        usage = reply.get("usage")
        if usage:
            counts = [usage.setdefault(name, 0) or 0 for name in ("prompt_tokens", "completion_tokens")]
            usage.setdefault("total_tokens", sum(counts))

    def _fill_fragment(self, call: Json, ids: dict[int, str]) -> None:
        """Numbers a streamed call that has no index, and completes the first fragment of each call."""
        if call.get("index") is None:
            is_new = not ids or (call.get("id") and call["id"] not in ids.values())
            call["index"] = len(ids) if is_new else len(ids) - 1
        if call["index"] not in ids:
            _fill_call(call)
            ids[call["index"]] = call["id"]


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
        for each in [token, *(token.setdefault("top_logprobs", []) or ())]:
            each.setdefault("bytes", None)
