"""A Messages request as a chat completion request."""

import re
from dataclasses import dataclass

from converters.adjustments import Adjustments
from converters.chat_call import ChatCall
from converters.errors import InvalidRequest
from converters.jsonio import Json, objects_in, without_none
from converters.messages.errors import NO_THREADS
from converters.messages.history import MessagesHistory
from converters.messages.thinking import Thinking
from converters.messages.tools import FETCH, GEMINI_TOOLS, SEARCH, Offer, ToolSet
from converters.model_rules import apply_to_openai_body
from converters.profiles import Profile
from converters.wire.chat import ChatRequest
from converters.wire.messages import CountRequest, MessagesRequest

_SAME_IN_CHAT = ("temperature", "top_p", "top_k", "stream")
_NEEDS_ANTHROPIC = ("container", "mcp_servers", "compaction", "thread", "prefill")
_USED_FIELDS = frozenset({*MessagesRequest.__annotations__, *_NEEDS_ANTHROPIC})
_HARMLESS = frozenset({"cache_control", "metadata", "service_tier", "speed", "diagnostics"})
_MESSAGES_NAMES = {
    "stop": "stop_sequences",
    "max_completion_tokens": "max_tokens",
    "response_format": "output_config.format",
    "response_format.json_schema.schema": "output_config.format.schema",
    "parallel_tool_calls": "tool_choice.disable_parallel_tool_use",
    "google.thinking_config": "thinking",
    "web_search_options": "tools",
}
_MESSAGE_FIELD = re.compile(r"messages\[(\d{1,9})\](?:\.content\[(\d{1,9})\])?.*")
_TOOL_FIELD = re.compile(r"tools\[(\d{1,9})\](?:\.function)?(.*)")
_OWN_FIELDS = frozenset({"system", "stop_sequences", "output_config", "output_format", "context_management"})
_CHAT_FIELDS = frozenset(ChatRequest.__annotations__.keys() - _USED_FIELDS - _HARMLESS)
_CHAT_PARTS = ("image_url", "input_audio", "file")
_OWN_BLOCKS = ("tool_use", "tool_result", "image", "document", "search_result", "thinking", "redacted_thinking")


@dataclass
class MessagesPlan:
    """A Messages request rewritten as chat, with what is needed to write its reply."""

    request: Json
    transcript: MessagesHistory
    offer: Offer
    thinking: Thinking
    _chat: Json

    @property
    def may_search(self) -> bool:
        return SEARCH in self.offer.hosted

    @property
    def wants_json(self) -> bool:
        return "response_format" in self._chat

    @property
    def only_warms_cache(self) -> bool:
        return self.request.get("max_tokens") == 0

    def chat_request(self, profile: Profile, on_gemini: bool, adjustments: Adjustments) -> Json:
        """Returns the chat call for one target as a single body."""
        body = self.chat_call(profile, on_gemini, adjustments).as_body()
        return apply_to_openai_body(body, profile, "max_tokens", adjustments)

    def chat_call(self, profile: Profile, takes_google_options: bool, adjustments: Adjustments) -> ChatCall:
        """Returns the chat call for one target. What it notes is in the client's terms already."""
        for_this_model = {
            profile.max_tokens_field: self._cap(adjustments),
            "reasoning_effort": self.thinking.chat_effort(takes_google_options),
        }
        call = ChatCall(
            self._chat | without_none(for_this_model),
            is_translated=True,
            carried=self.transcript.baggage,
            reports_matched_stop=True,
            least_thinking=self.thinking.is_off,
            search_domains=self.offer.domains.get(SEARCH),
        )
        hosted = [family for family in self.offer.hosted if family in GEMINI_TOOLS]
        if takes_google_options:
            call.google_options = self.thinking.google_options() | {GEMINI_TOOLS[family]: True for family in hosted}
            call.fetch_domains = self.offer.domains.get(FETCH)
            return call
        for family in hosted:
            if family == self.offer.forced:
                message = f"'tool_choice' requires {family}, which only Gemini's models have."
                raise InvalidRequest(message, param="tool_choice", code="unsupported_parameter")
            adjustments.drop(f"tools.{family}")
        return call

    def field_name(self, chat_field: str) -> str:
        """Returns what the client called a field that an error or an adjustment names in chat's terms."""
        if found := _MESSAGE_FIELD.fullmatch(chat_field):
            return self.transcript.origin(int(found[1]), int(found[2]) if found[2] else None)
        if (found := _TOOL_FIELD.fullmatch(chat_field)) and int(found[1]) < len(self.offer.function_paths):
            return self.offer.function_paths[int(found[1])] + found[2].replace(".parameters", ".input_schema", 1)
        if chat_field == "reasoning_effort":
            return "output_config.effort" if self.thinking.effort and not self.thinking.is_off else "thinking"
        return _MESSAGES_NAMES.get(chat_field, chat_field)

    def _cap(self, adjustments: Adjustments) -> int | None:
        if self.request.get("max_tokens") is None:
            return None
        if self.only_warms_cache:
            adjustments.note("max_tokens", "reply_discarded")
            return 1
        return int(self.request["max_tokens"])


def translate_messages(request: Json, adjustments: Adjustments) -> MessagesPlan:
    """Rewrites a Messages request as chat. It has been validated, or is the result of `prompt_of`."""
    for name in _NEEDS_ANTHROPIC:
        if request.get(name):
            message = f"'{name}' needs Anthropic's own servers. Leave it out."
            raise InvalidRequest(message, param=name, code=NO_THREADS if name == "thread" else "unsupported_parameter")
    harmless = _HARMLESS | {"context_management"} if _clears_only_thinking(request) else _HARMLESS
    if request.get("resumption") == {"type": "disabled"}:
        harmless |= {"resumption"}
    is_standard_only = request.get("service_tier") == "standard_only"
    used = _USED_FIELDS | {"service_tier"} if is_standard_only else _USED_FIELDS
    adjustments.drop_others(request, used, harmless)
    output = request.get("output_config") or {}
    adjustments.drop_others(output, ("effort", "format"), prefix="output_config.")

    tools = ToolSet(request.get("tools") or [], adjustments)
    transcript = MessagesHistory(tools, adjustments)
    transcript.read(request.get("system"), request["messages"])
    if not transcript.messages:
        raise InvalidRequest("'messages' must hold at least one message with content.", param="messages")
    offer = tools.offer(request.get("tool_choice") or {})
    thinking = Thinking.read(request.get("thinking") or {}, transcript.effort or output.get("effort"), adjustments)

    chat = {name: request[name] for name in _SAME_IN_CHAT if request.get(name) is not None}
    chat |= {"messages": transcript.messages, **offer.chat_fields}
    stops = [stop for stop in request.get("stop_sequences") or () if stop]
    if stops:
        chat["stop"] = stops
    form = output.get("format") or request.get("output_format")
    if form:
        chat["response_format"] = {"type": "json_schema", "json_schema": {"schema": form["schema"]}}
    if is_standard_only:
        chat["service_tier"] = "default"  # A model's configured default may be another tier.
    if request.get("stream"):
        chat["stream_options"] = {"include_usage": True}
    return MessagesPlan(request, transcript, offer, thinking, chat)


def prompt_of(request: Json) -> Json:
    """Returns the fields of a request whose tokens are to be counted, without those that only shape a reply."""
    shaping = MessagesRequest.__annotations__.keys() - CountRequest.__annotations__.keys()
    return {name: value for name, value in request.items() if name not in shaping}


def refuse_prefill(plan: MessagesPlan) -> None:
    """Refuses a history that ends with the assistant's opening words, because the model would not go on from them."""
    last = plan.transcript.messages[-1]
    if last["role"] == "assistant" and "tool_calls" not in last:
        param = plan.transcript.origin(len(plan.transcript.messages) - 1)
        message = f"This model cannot continue an assistant message ('{param}'). End 'messages' with a user message."
        raise InvalidRequest(message, param=param, code="unsupported_parameter")


def looks_like_messages(request: Json) -> bool:
    """Whether a body with `messages`, which came with no address, is in Anthropic's format and not in chat's."""
    messages = objects_in(request.get("messages"))
    tools = objects_in(request.get("tools"))
    if any(message.get("role") in ("tool", "developer") or "tool_calls" in message for message in messages):
        return False
    if any("function" in tool for tool in tools) or not _CHAT_FIELDS.isdisjoint(request):
        return False
    blocks = [block for message in messages for block in objects_in(message.get("content"))]
    if any(block.get("type") in _CHAT_PARTS for block in blocks):
        return False
    if any(block.get("type") in _OWN_BLOCKS for block in blocks) or any("name" in tool for tool in tools):
        return True
    is_for_claude = str(request.get("model")).startswith("claude")
    return not _OWN_FIELDS.isdisjoint(request) or ("max_tokens" in request and (is_for_claude or "thinking" in request))


def _clears_only_thinking(request: Json) -> bool:
    """Whether `context_management` only clears earlier thinking, which is never sent upstream as text anyway."""
    management = request.get("context_management")
    edits = objects_in(management.get("edits")) if isinstance(management, dict) else []
    return bool(edits) and all(str(edit.get("type")).startswith("clear_thinking") for edit in edits)
