"""Translates the system prompt and the messages of a Messages request into chat messages."""

import re

from converters.adjustments import Adjustments
from converters.chat.content import in_system_tags, simplest
from converters.chat.signatures import carrying, record_key
from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps_text
from converters.messages.content import BlockReader, text_parts
from converters.messages.ids import upstream_id
from converters.messages.tools import ToolSet
from converters.state.envelope import CarriedRecords

# Claude Code opens its prompt with this line. It differs between conversations, so a prefix cache would miss.
_BILLING_LINE = re.compile(r"\s*x-anthropic-billing-header:[^\n]*\s*")
_Blocks = list[tuple[Json, str]]
"""Content blocks, each with its path in the request."""


class MessagesHistory:
    """The chat messages made from a Messages request, with the request field that each came from."""

    def __init__(self, tools: ToolSet, adjustments: Adjustments) -> None:
        self.messages: list[Json] = []
        self.baggage = CarriedRecords()
        """The records that the client brought back in thinking blocks, and those to send it with the reply."""
        self.effort: str | None = None
        """The reasoning effort that a system message last set."""
        self._origins: list[str] = []
        self._tools = tools
        self._adjustments = adjustments
        self._reader = BlockReader(tools, adjustments)

    def read(self, system: str | list[Json] | None, messages: list[Json]) -> None:
        """Translates the whole conversation into `self.messages`."""
        self._system_prompt(system)
        last_user = max((index for index, message in enumerate(messages) if message["role"] == "user"), default=0)
        first, compaction = _last_compaction(messages)
        if first or compaction:
            self._adjustments.note("messages", "replaced_by_compaction")
        for index, message in enumerate(messages[first:], first):
            param = f"messages[{index}]"
            blocks = _with_paths(message.get("content"), f"{param}.content")
            if index == first and compaction is not None:
                # The summary opens the conversation, and most upstreams want the user to do that.
                self._user([blocks[compaction]], param)
                blocks = blocks[compaction + 1 :]
                if not blocks:
                    continue
            if message["role"] == "assistant":
                self._assistant(blocks, param)
            elif message["role"] == "user":
                self._user(blocks, param)
            else:
                self._system(message, blocks, param, is_past=index < last_user)
        for message in self.messages:
            # A client writes a text as a block while it has a cache mark, and as a string once the mark has moved on.
            # Both must give the same bytes, or the upstream's prefix cache would miss.
            message["content"] = simplest(message["content"])
            if not message["content"]:
                message["content"] = None if "tool_calls" in message else ""
        self._sign_calls()

    def origin(self, index: int, part: int | None = None) -> str:
        """Returns the request field that a chat message, or one of its parts, came from."""
        if index >= len(self.messages):
            return "messages"
        content = self.messages[index]["content"]
        if part is not None and isinstance(content, list) and part < len(content):
            return self._reader.media_paths.get(id(content[part]), self._origins[index])
        return self._origins[index]

    def _append(self, message: Json, param: str) -> None:
        self.messages.append(message)
        self._origins.append(param)

    def _extend(self, role: str, parts: list[Json], param: str) -> None:
        """Adds parts to the last message if it has this role, or starts a new one.

        Anthropic reads neighbouring turns of one role as one.
        """
        if not self.messages or self.messages[-1]["role"] != role:
            self._append({"role": role, "content": []}, param)
        self.messages[-1]["content"] += parts

    def _parts(self, blocks: _Blocks) -> list[Json]:
        return [part for block, path in blocks for part in self._reader.parts(block, path)]

    def _system_prompt(self, system: str | list[Json] | None) -> None:
        parts = []
        for part in self._parts(_with_paths(system, "system")):
            billing = _BILLING_LINE.match(part.get("text", ""))
            if billing:
                self._adjustments.note("system", "billing_line_removed")
                parts += text_parts(part["text"][billing.end() :])
            else:
                parts.append(part)
        if parts:
            self._append({"role": "system", "content": parts}, "system")

    def _system(self, message: Json, blocks: _Blocks, param: str, is_past: bool) -> None:
        """Translates a system message in `messages`. `is_past` means that a user message follows it."""
        self.effort = (message.get("output_config") or {}).get("effort") or self.effort
        parts = self._parts(blocks)
        if message.get("clear_at") not in (None, "never", "next_user_message"):
            self._adjustments.drop("messages.clear_at")
        if is_past and message.get("clear_at") == "next_user_message":
            self._adjustments.note("messages.clear_at", "applied")
        elif parts and self.messages and self.messages[-1]["role"] != "system":
            self._late_system(parts, param)
        elif parts:
            self._extend("system", parts, param)

    def _late_system(self, parts: list[Json], param: str) -> None:
        """Adds a system message from the middle of the conversation as a tagged user message.

        This is done for every provider, because many servers take a system message only at the start.
        """
        texts = [part["text"] for part in parts if part["type"] == "text"]
        tagged = text_parts(in_system_tags(texts)) if texts else []
        self._adjustments.note("messages", "late_system_sent_as_user")
        self._append({"role": "user", "content": tagged + [part for part in parts if part["type"] != "text"]}, param)

    def _user(self, blocks: _Blocks, param: str) -> None:
        """Translates a user turn into a tool message for each result, then a user message for the rest."""
        parts = []
        has_results = False
        for block, path in blocks:
            if block["type"] == "tool_result":
                self._result(block, path)
                has_results = True
            else:
                parts += self._reader.parts(block, path)
        # In a turn of their own, because Vertex refuses text beside results.
        if parts or not has_results:
            self._append({"role": "user", "content": parts}, param)

    def _result(self, block: Json, param: str) -> None:
        if block.get("status") == "running":
            message = f"'{param}.status' is 'running', but this model takes only one result for each call."
            raise InvalidRequest(message, param=f"{param}.status", code="unsupported_parameter")
        if block.get("status") not in (None, "completed", "failed"):
            self._adjustments.drop("content.tool_result.status")
        content = self._reader.inner_parts(block.get("content"), f"{param}.content")
        result: Json = {"role": "tool", "tool_call_id": upstream_id(block["tool_use_id"]), "content": content}
        if block.get("is_error") or block.get("status") == "failed":
            result["is_error"] = True
        self._append(result, param)

    def _assistant(self, blocks: _Blocks, param: str) -> None:
        """Translates an assistant turn, and collects the records that its thinking blocks carry."""
        parts = []
        calls = []
        for block, path in blocks:
            if block["type"] == "tool_use":
                self._tools.load(block["name"])
                function = {"name": block["name"], "arguments": dumps_text(block.get("input") or {})}
                calls.append({"id": upstream_id(block["id"]), "type": "function", "function": function})
            elif block["type"] == "thinking" and self.baggage.unpack(block.get("signature")):
                continue  # The gateway wrote this block, and its signature has been read.
            else:
                parts += self._reader.parts(block, path)
        if not parts and not calls:
            self._adjustments.note(param, "empty_removed")
            return
        self._extend("assistant", parts, param)
        if calls:
            self.messages[-1].setdefault("tool_calls", []).extend(calls)

    def _sign_calls(self) -> None:
        """Moves Gemini's signatures from the carried records onto their tool calls.

        Left among the carried records, they would hide the store's fuller ones.
        """
        brought = self.baggage.brought
        if not brought:
            return
        for message in self.messages:
            for call in message.get("tool_calls", ()):
                key = record_key(call["id"])
                if not key or key not in brought:
                    continue
                signature = brought.pop(key).get("signature")
                if signature:
                    call["extra_content"] = carrying(signature)


def _with_paths(content: str | list[Json] | None, param: str) -> _Blocks:
    blocks = content if isinstance(content, list) else text_parts(content)
    return [(block, f"{param}[{index}]") for index, block in enumerate(blocks)]


def _last_compaction(messages: list[Json]) -> tuple[int, int | None]:
    """Returns the index of the message with the last summary, and of its block. With none, returns (0, None).

    A summary replaces everything before it. A compaction block with no content failed, and replaces nothing.
    """
    found: tuple[int, int | None] = (0, None)
    for index, message in enumerate(messages):
        content = message.get("content")
        if not isinstance(content, list):
            continue
        for position, block in enumerate(content):
            if block["type"] == "compaction" and block.get("content"):
                found = (index, position)
    return found
