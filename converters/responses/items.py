"""Translates Responses input items into chat messages."""

from dataclasses import dataclass, field
from typing import get_args

from converters.adjustments import Adjustments
from converters.chat.content import Content, simplest
from converters.chat.signatures import carrying
from converters.chat.tools import CUSTOM_INPUT
from converters.chat.unknown_types import as_chat_parts
from converters.jsonio import Json, dumps_text, without_none
from converters.responses.client_tools import CLIENT_TOOLS
from converters.responses.compaction import COMPACTION_TYPES, TRIGGER, read_compaction
from converters.responses.content import as_parts, chat_content, tool_output
from converters.responses.ids import token_of, unsealed
from converters.responses.tool_search import TOOL_SEARCH, ran_at_the_client, search_result
from converters.responses.tools import ToolSet, flat_name
from converters.state.envelope import CarriedRecords
from converters.state.keys import text_of
from converters.wire.chat import Effort
from converters.wire.responses import CallItem, MessageItem, OutputItem, TextFormat
from converters.wire.validation import is_valid, validate

# Bookkeeping, and traces of work inside an earlier reply whose outcome is in the messages around them.
_TRACES = ("reasoning", "web_search_call", "mcp_list_tools", "reasoning_deadline")
_CLIENT_CALLS = {tool.call_type: tool for tool in CLIENT_TOOLS.values()}
_OUTPUTS = tuple(f"{kind}_output" for kind in ("function_call", "custom_tool_call", *_CLIENT_CALLS))
_ROLES = ("system", "developer", "user", "assistant")


def input_items(request: Json) -> list[Json]:
    """Returns a request's `input` as a list of items. A string stands for one user message."""
    given = request.get("input")
    if isinstance(given, str):
        return [{"role": "user", "content": given}]
    return given or []


def is_reference(item: Json) -> bool:
    """Returns whether the item only points at a stored item, by its id."""
    return item.get("type") == "item_reference" or (not item.get("type") and "id" in item and "role" not in item)


def is_named_picture(item: Json) -> bool:
    """Returns whether the item names a picture that was made earlier, without holding it."""
    return item.get("type") == "image_generation_call" and not item.get("result") and item.get("status") != "failed"


@dataclass
class ResponsesHistory:
    """The chat messages made from a request's input items, and what else those items set."""

    tools: ToolSet
    adjustments: Adjustments
    messages: list[Json] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)
    """The request field that each message came from."""
    _signature: str | None = None
    """The thought signature from the last reasoning item, which belongs to the next tool call."""
    baggage: CarriedRecords = field(default_factory=CarriedRecords)
    """The records that the client brought back in reasoning items, and those to send it with the reply."""
    settings: Json = field(default_factory=dict)
    """The `effort` and the `format` that items have set for the rest of the conversation."""
    lost_pictures: list[str] = field(default_factory=list)
    """The items that name a picture which the gateway does not have."""

    def add(self, item: Json, param: str) -> None:
        """Translates the next item. `param` is its path in the request."""
        kind = item.get("type") or "message"
        if kind == "message":
            self._message(item, param)
        elif kind in ("function_call", "custom_tool_call"):
            self._function_call(item, param)
        elif kind in _CLIENT_CALLS:
            tool = _CLIENT_CALLS[kind]
            self._call(item, tool.name, dumps_text(tool.arguments_of(item)), param)
        elif kind in _OUTPUTS:
            self._output(item, param)
        elif kind in ("tool_search_call", "tool_search_output"):
            self._tool_search(item, param)
        elif kind == "additional_tools":
            self.tools.add(item.get("tools") or [], f"{param}.tools", from_history=True)
        elif kind == "configuration_update":
            self._configuration(item, param)
        elif kind == "image_generation_call":
            self._picture(item, param)
        elif kind in COMPACTION_TYPES:
            self._compaction(item, param)
        elif kind in _TRACES:
            self._trace(item, kind)
        elif kind != TRIGGER:
            self._unknown(item, kind, param)

    def close(self) -> None:
        """Ends the history. If its last message holds only generated pictures, that becomes the user's.

        Pictures that follow the last prompt are what the prompt is about, and not a reply to it.
        """
        last = self.messages[-1]
        if last.get("images") and not last["content"] and not last.get("tool_calls"):
            self.messages[-1] = {"role": "user", "content": last["images"]}

    def opening_instructions(self) -> list[str]:
        """Returns the texts of the system messages with which the input opens.

        `instructions` is left out, because the client sends it again with each request.
        """
        texts = []
        for message, origin in zip(self.messages, self.origins, strict=True):
            if message["role"] != "system":
                break
            if origin != "instructions":
                texts.append(text_of(message["content"]))
        return texts

    def _append(self, message: Json, param: str) -> None:
        self.messages.append(message)
        self.origins.append(param)
        if message["role"] != "assistant":
            self._signature = None

    def _assistant(self, param: str) -> Json:
        """Returns the open assistant message, starting one if needed.

        One reply is many items in Responses, and one message in chat.
        """
        if not self.messages or self.messages[-1]["role"] != "assistant":
            self._append({"role": "assistant", "content": None}, param)
        return self.messages[-1]

    def _message(self, item: Json, param: str) -> None:
        if item.get("role") and item["role"] not in _ROLES:
            self._unknown(item, item["role"], param)
            return
        validate(MessageItem, item, param)
        content = chat_content(item.get("content") or "", f"{param}.content", self.adjustments)
        if item["role"] != "assistant":
            # Every OpenAI-compatible server knows `system`. Not all know `developer`.
            role = "user" if item["role"] == "user" else "system"
            message = {"role": role, "content": content}
            self._append(message | without_none({"name": item.get("name")}), param)
            return
        message = self._assistant(param)
        if message["content"]:
            parts = as_parts(message["content"])
            parts.extend(as_parts(content))
            message["content"] = parts
        else:
            message["content"] = content
        message |= without_none({"name": item.get("name")})

    def _function_call(self, item: Json, param: str) -> None:
        validate(CallItem, item, param)
        arguments = item.get("arguments") or "{}"
        if item["type"] == "custom_tool_call":
            arguments = {CUSTOM_INPUT: item.get("input") or ""}
        self._call(item, flat_name(item["name"], item.get("namespace")), _as_text(arguments), param)

    def _call(self, item: Json, name: str, arguments: str, param: str) -> None:
        """Adds a tool call to the open assistant message, with the signature that came before it."""
        call_id = str(item.get("call_id") or item.get("id") or "")
        call = {"id": call_id, "type": "function", "function": {"name": name, "arguments": arguments}}
        if self._signature:
            call["extra_content"] = carrying(self._signature)
            self._signature = None
        elif isinstance(item.get("extra_content"), dict):
            call["extra_content"] = item["extra_content"]
        self._assistant(param).setdefault("tool_calls", []).append(call)

    def _output(self, item: Json, param: str) -> None:
        """Adds a tool's output as a tool message, or as user text if it names no call."""
        validate(OutputItem, item, param)
        content: Content = tool_output(item.get("output"), f"{param}.output", self.adjustments)
        if item["type"] == "apply_patch_call_output" and isinstance(content, str):
            content = f"{item.get('status') or 'completed'}\n{content}".strip()
        call_id = item.get("call_id")
        if not call_id and item["type"] == "local_shell_call_output":
            # The output of a local shell call names its call in `id`.
            call_id = item.get("id")
        if call_id:
            self._append({"role": "tool", "tool_call_id": call_id, "content": content}, param)
            return
        self.adjustments.note(f"input.{item['type']}", "sent_as_text")
        source = ".".join(str(item[name]) for name in ("namespace", "name") if item.get(name)) or "a tool"
        heading = f"Tool result ({source}):\n"
        if isinstance(content, str):
            self._append({"role": "user", "content": heading + content}, param)
        else:
            self._append({"role": "user", "content": as_parts(heading) + content}, param)

    def _tool_search(self, item: Json, param: str) -> None:
        """Declares the tools that a search found. If the client ran it, it is also a call and its result."""
        validate(OutputItem, item, param)
        if item["type"] == "tool_search_output":
            loaded = self.tools.add(item.get("tools") or [], f"{param}.tools", from_history=True)
            if ran_at_the_client(item):
                self._append({"role": "tool", "tool_call_id": item["call_id"], "content": search_result(loaded)}, param)
        elif ran_at_the_client(item):
            self._call(item, TOOL_SEARCH, _as_text(item.get("arguments") or {}), param)
        else:
            self._trace(item, item["type"])

    def _configuration(self, item: Json, param: str) -> None:
        """Applies a `configuration_update` to the effort, the text format and the tools."""
        self.adjustments.note("input.configuration_update", "applied")
        rest = {name: value for name, value in item.items() if name not in ("reasoning", "text", "tools")}
        reasoning = item.get("reasoning")
        text = item.get("text")
        if isinstance(reasoning, dict) and reasoning.get("effort") in get_args(Effort):
            self.settings["effort"] = reasoning["effort"]
        elif reasoning:
            self.adjustments.drop("input.configuration_update.reasoning")
        if isinstance(text, dict) and is_valid(TextFormat, text.get("format")):
            self.settings["format"] = text["format"]
        elif text:
            self.adjustments.drop("input.configuration_update.text")
        if isinstance(item.get("tools"), dict):
            self.tools.update(item["tools"], f"{param}.tools")
        elif item.get("tools"):
            self.adjustments.drop("input.configuration_update.tools")
        if rest.keys() - {"type", "id"}:
            self._unknown(rest, "configuration_update", param)

    def _picture(self, item: Json, param: str) -> None:
        """Adds a generated picture to the open assistant message, or reports that it is missing."""
        if item.get("result") and isinstance(item["result"], str):
            image = {"type": "image_url", "image_url": {"url": item["result"]}}
            self._assistant(param).setdefault("images", []).append(image)
        elif is_named_picture(item):
            self.lost_pictures.append(param)
            self.adjustments.drop("input.image_generation_call")
        else:
            self.adjustments.note("input.image_generation_call", "unused")

    def _compaction(self, item: Json, param: str) -> None:
        summary, instructions = read_compaction(item, param)
        # Some clients send their system messages again after a compaction, and others leave that to the item.
        if all(origin == "instructions" for origin in self.origins):
            for text in instructions:
                self._append({"role": "system", "content": text}, param)
        self._append({"role": "user", "content": summary}, param)

    def _trace(self, item: Json, kind: str) -> None:
        """Reads the signature or the carried records in an item that adds no message, such as `reasoning`."""
        sealed = item.get("encrypted_content")
        signature = unsealed(sealed)
        if signature:
            self._signature = signature
        elif not self.baggage.unpack(sealed) and not token_of(item.get("id") or ""):
            self.adjustments.note(f"input.{kind}", "unused")

    def _unknown(self, item: Json, kind: str, param: str) -> None:
        """Passes on, as a user message, whatever can be read in an item of unknown type."""
        if kind == "agent_message":
            item = _with_plain_task(item)
        parts = as_chat_parts(item, kind, self.adjustments, f"input.{kind}")
        if parts:
            self._append({"role": "user", "content": simplest(parts)}, param)


def _as_text(arguments: object) -> str:
    return arguments if isinstance(arguments, str) else dumps_text(arguments)


def _with_plain_task(item: Json) -> Json:
    """Returns an `agent_message` with its unencrypted `encrypted_content` parts as text.

    Codex puts a sub-agent's task in such a part, but only OpenAI's own models encrypt it.
    """
    if not isinstance(item.get("content"), list):
        return item
    parts = []
    for part in item["content"]:
        task = part.get("encrypted_content") if isinstance(part, dict) else None
        # OpenAI's encrypted content starts with gAAAA.
        if isinstance(task, str) and not task.startswith("gAAAA"):
            parts.append({"text": task})
        else:
            parts.append(part)
    return item | {"content": parts}
