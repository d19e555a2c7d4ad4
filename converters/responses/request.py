"""A Responses request as a chat completion request."""

import re
from collections.abc import Set
from dataclasses import dataclass
from functools import cached_property

from converters.adjustments import Adjustments
from converters.chat.fields import HARMLESS_FIELDS
from converters.chat_call import ChatCall
from converters.errors import InvalidRequest
from converters.jsonio import Json, without_none
from converters.profiles import Profile
from converters.responses import compaction
from converters.responses.image_tool import add_image_tool
from converters.responses.items import ResponsesHistory
from converters.responses.replay import replayed_positions
from converters.responses.tools import ToolSet, plain_choice
from converters.wire.responses import SUMMARIES, ResponsesRequest

_SAME_IN_CHAT = (
    *("temperature", "top_p", "top_k", "seed", "presence_penalty", "frequency_penalty", "service_tier", "stream"),
    *("prompt_cache_key", "safety_settings", "google", "extra_body"),
)
_NEEDS_OPENAI = ("background", "conversation", "prompt")
_USED_FIELDS = frozenset({*ResponsesRequest.__annotations__, *_SAME_IN_CHAT, *_NEEDS_OPENAI, "truncation"})
_HARMLESS = HARMLESS_FIELDS | {"stream_options", "storage_routing"}
_LOGPROBS = "message.output_text.logprobs"
_INCLUDED = (
    _LOGPROBS,
    "reasoning.encrypted_content",
    "web_search_call.action.sources",
    "message.input_image.image_url",
)
_RESPONSES_NAMES = {
    "messages": "input",
    "reasoning_effort": "reasoning.effort",
    "response_format": "text.format",
    "max_completion_tokens": "max_output_tokens",
    "max_tokens": "max_output_tokens",
    "web_search_options": "tools",
    "logprobs": "top_logprobs",
}
_INDEXED = re.compile(r"(messages|tools)\[(\d{1,9})\](?:\.function)?(.*)")


@dataclass
class ResponsesPlan:
    """A Responses request rewritten as chat, with what is needed to write its reply."""

    request: Json
    transcript: ResponsesHistory
    _chat: Json
    compacts: bool = False
    """The reply is to be one compaction item."""
    replayed: Set[int] = frozenset()
    """The positions of the input items that `previous_response_id` already stands for."""

    @cached_property
    def only_warms_cache(self) -> bool:
        """Whether the request wants its prompt cached, and no output."""
        options = self.request.get("prompt_cache_options")
        return isinstance(options, dict) and options.get("prewarm") is True and not self.compacts

    @property
    def may_search(self) -> bool:
        return "web_search_options" in self._chat

    def includes(self, extra: str) -> bool:
        return extra in (self.request.get("include") or ())

    def chat_call(self, profile: Profile, takes_google_options: bool, adjustments: Adjustments) -> ChatCall:
        """Returns the chat call for one target."""
        body = self._chat | without_none({profile.max_tokens_field: self.request.get("max_output_tokens")})
        if self.only_warms_cache:
            body[profile.max_tokens_field] = 1
            adjustments.note("prompt_cache_options.prewarm", "reply_discarded")
        # Some clients put log probabilities in `include` for every model. Only `top_logprobs` insists on them.
        if takes_google_options and not profile.logprobs and body.get("logprobs") and not body.get("top_logprobs"):
            del body["logprobs"]
            adjustments.drop(f"include.{_LOGPROBS}")
        call = ChatCall(body, is_translated=True, carried=self.transcript.baggage)
        if self.may_search:
            call.search_domains = self.transcript.tools.search_domains
        if not self.compacts:
            add_image_tool(call, self.request.get("tool_choice"), self.transcript, profile, adjustments)
        if takes_google_options and self._shows_thoughts is not None:
            call.google_options["thinkingConfig"] = {"includeThoughts": self._shows_thoughts}
        return call

    def chat_request(self, profile: Profile, on_gemini: bool, adjustments: Adjustments | None = None) -> Json:
        """Returns the chat call for one target as a single body."""
        call = self.chat_call(profile, on_gemini, Adjustments() if adjustments is None else adjustments)
        if isinstance(call.body.get("google"), dict) and call.google_options.pop("thinkingConfig", None):
            call.body["google"] = {"thinking_config": {"include_thoughts": self._shows_thoughts}} | call.body["google"]
        return call.as_body()

    @property
    def _shows_thoughts(self) -> bool | None:
        """Whether Gemini is to show its thoughts, or None if the effort decides: setting one shows them."""
        reasoning = self.request.get("reasoning") or {}
        summary = _summary(reasoning)
        if reasoning.get("effort") and summary == "none":
            return False
        if not reasoning.get("effort") and summary in SUMMARIES:
            return True
        return None

    def field_name(self, chat_field: str) -> str:
        """Returns what the client called a field that an error or an adjustment names in chat's terms."""
        found = _INDEXED.fullmatch(chat_field)
        if not found:
            return _RESPONSES_NAMES.get(chat_field, chat_field)
        list_name, index, rest = found.groups()
        origins = self.transcript.origins if list_name == "messages" else self._tool_paths
        if int(index) >= len(origins):
            return chat_field
        return origins[int(index)] + rest

    @cached_property
    def _tool_paths(self) -> list[str]:
        return self.transcript.tools.function_paths()


def translate_responses(
    request: Json, earlier: list[Json], items: list[Json], adjustments: Adjustments
) -> ResponsesPlan:
    """Rewrites a Responses request as chat.

    `earlier` holds the items behind `previous_response_id`, and `items` the input with its references resolved.
    """
    for field in _NEEDS_OPENAI:
        if request.get(field):
            message = f"'{field}' needs OpenAI's own servers. Send the input itself, or use 'previous_response_id'."
            raise InvalidRequest(message, param=field, code="unsupported_parameter")
    adjustments.drop_others(request, _USED_FIELDS, _HARMLESS)
    if request.get("truncation") not in (None, "disabled"):
        adjustments.drop("truncation")
    for extra in request.get("include") or ():
        if extra not in _INCLUDED:
            adjustments.note(f"include.{extra}", "unused")

    tools = ToolSet(adjustments, calls_forbidden=plain_choice(request.get("tool_choice")) == "none")
    tools.add(request.get("tools") or [], "tools")
    transcript = ResponsesHistory(tools, adjustments)
    if request.get("instructions"):
        transcript.add({"role": "system", "content": request["instructions"]}, "instructions")
    replayed = _add_items(transcript, compaction.since_compaction(earlier), items)
    compacts = compaction.asks_for_compaction(items)
    if compacts:
        transcript.add({"role": "user", "content": compaction.PROMPT}, "input")
        transcript.settings["format"] = {"type": "text"}

    # A compaction keeps the tools, which are part of the cached prompt.
    tool_fields = tools.chat_fields("none" if compacts else request.get("tool_choice"))
    chat = {
        **{field: request.get(field) for field in _SAME_IN_CHAT},
        **tool_fields,
        **_reasoning_and_text(request, transcript.settings, adjustments),
        "messages": transcript.messages,
        "parallel_tool_calls": request.get("parallel_tool_calls") if "tools" in tool_fields else None,
        "store": False if request.get("store") is False else None,
        "stream_options": {"include_usage": True} if request.get("stream") else None,
    }
    if request.get("top_logprobs") or _LOGPROBS in (request.get("include") or ()):
        chat |= {"logprobs": True, "top_logprobs": request.get("top_logprobs") or None}
    return ResponsesPlan(request, transcript, without_none(chat), compacts, replayed)


def _add_items(transcript: ResponsesHistory, earlier: list[Json], items: list[Json]) -> set[int]:
    """Adds the earlier conversation and then the input. Returns the positions of the input that was there already."""
    for item in earlier:
        transcript.add(item, "previous_response_id")
    replayed = replayed_positions(earlier, items)
    if replayed:
        transcript.adjustments.note("input", "replayed_items_counted_once")
    for index, item in enumerate(items):
        if index not in replayed:
            transcript.add(item, f"input[{index}]")
    if not transcript.messages:
        raise InvalidRequest("'input' must hold at least one message.", param="input")
    transcript.close()
    return replayed


def _summary(reasoning: Json) -> object:
    return reasoning.get("summary") or reasoning.get("generate_summary")


def _report_reasoning_and_text(reasoning: Json, text: Json, adjustments: Adjustments) -> None:
    """Reports the settings that are not sent. One that only names OpenAI's default changes nothing."""
    harmless = ["context"]
    if reasoning.get("mode") == "standard":
        harmless.append("mode")
    if text.get("verbosity") == "medium":
        harmless.append("verbosity")
    adjustments.drop_others(reasoning, ("effort", "summary", "generate_summary"), harmless, prefix="reasoning.")
    adjustments.drop_others(text, ("format",), harmless, prefix="text.")
    summary = _summary(reasoning)
    if summary == "concise":
        # No upstream has a shorter kind of summary.
        adjustments.note("reasoning.summary", "auto")
    elif summary not in (None, "none", *SUMMARIES):
        adjustments.drop("reasoning.summary")


def _reasoning_and_text(request: Json, updated: Json, adjustments: Adjustments) -> Json:
    reasoning = request.get("reasoning") or {}
    text = request.get("text") or {}
    _report_reasoning_and_text(reasoning, text, adjustments)
    form = dict(updated.get("format") or text.get("format") or {"type": "text"})
    kind = form.pop("type")
    response_format = {"type": kind} | ({"json_schema": without_none(form)} if kind == "json_schema" else {})
    effort = updated.get("effort") or reasoning.get("effort")
    return {"reasoning_effort": effort, "response_format": None if kind == "text" else response_format}
