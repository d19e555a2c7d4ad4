"""A chat request that has fields, tools or content in the spelling of Responses or of Anthropic's Messages."""

import re
from dataclasses import dataclass, field
from typing import Any

from converters.adjustments import Adjustments
from converters.chat.content import simplest
from converters.chat.domains import DOMAIN_FIELDS, DomainFilter
from converters.chat.tools import custom_as_function
from converters.chat_call import ChatCall
from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps_text, objects_in, without_none
from converters.messages.thinking import Thinking
from converters.spellings import tools
from converters.spellings.custom_calls import as_function_call
from converters.spellings.detection import (
    OWN_NAMES,
    SYSTEM_FIELDS,
    has_foreign_parts,
    has_foreign_spelling,
    is_foreign_tool,
)
from converters.spellings.history import as_chat_messages
from converters.spellings.settings import move_settings, nested_format
from converters.wire import messages as anthropic
from converters.wire.chat import ChatRequest, ContentParts
from converters.wire.validation import is_valid, validate

_INDEXED = re.compile(r"((?:messages|tools)\[\d{1,9}\])(.*)")


@dataclass
class RespelledChat:
    """A request rewritten in chat's own spelling, with what is needed to answer in the client's terms."""

    body: Json
    is_foreign: bool
    """Whether more than `thinking` or `reasoning` was in another spelling. If not, a server gets those as they are."""
    custom_tools: set[str] = field(default_factory=set)
    """The names of the custom tools that the body declares as functions."""
    search_domains: DomainFilter | None = None
    """The domains that a web search tool is held to."""
    origins: dict[str, str] = field(default_factory=dict)
    """The client's name for each setting, message and tool that has another name or place in the body."""

    def chat_call(self, takes_google_options: bool, adjustments: Adjustments) -> ChatCall:
        """Returns the chat call for one target."""
        body = dict(self.body)
        only_functions = all(tool.get("function") for tool in objects_in(body.get("tools")))
        call = ChatCall(body, is_translated=self.is_foreign and only_functions, search_domains=self.search_domains)
        if body.get("tool_choice") == "validated" and not takes_google_options:
            adjustments.note("tool_choice", "validated_sent_as_auto")
            body["tool_choice"] = "auto"
        if self.is_foreign or takes_google_options:
            _read_reasoning(call, takes_google_options, adjustments)
            _read_thinking(call, takes_google_options, adjustments)
        return call

    def field_name(self, chat_field: str) -> str:
        """Returns what the client called a field that an error or an adjustment names in chat's terms."""
        found = _INDEXED.fullmatch(chat_field)
        if found and found[1] in self.origins:
            return self.origins[found[1]] + found[2].removeprefix(".function")
        return self.origins.get(chat_field, chat_field)


def respell_chat(request: Json, adjustments: Adjustments) -> RespelledChat:
    """Rewrites a request that is neither plain chat nor a Responses body."""
    if not has_foreign_spelling(request):
        return RespelledChat(request, is_foreign=False)
    body = without_none(request)
    body.pop("input", None)  # It is empty, or this would be a Responses body.
    chat = RespelledChat(body, is_foreign=True)
    chat.origins = move_settings(body, OWN_NAMES, adjustments)
    form = body.get("response_format")
    if nested_format(form) is not form:
        adjustments.note(chat.field_name("response_format"), "respelled")
        body["response_format"] = nested_format(form)
    _respell_messages(chat, adjustments)
    _respell_tools(chat, adjustments)
    _respell_choice(chat, adjustments)
    try:
        validate(ChatRequest, body)
    except InvalidRequest as error:
        error.rename_param(chat.field_name)
        raise
    body["messages"] = [_regular(message, index, chat) for index, message in enumerate(body["messages"])]
    return chat


def _respell_messages(chat: RespelledChat, adjustments: Adjustments) -> None:
    messages: list[Any] = []

    def add(message: Any, origin: str) -> None:
        chat.origins[f"messages[{len(messages)}]"] = origin
        messages.append(message)

    for name in SYSTEM_FIELDS:
        if prompt := chat.body.pop(name, None):
            adjustments.note(name, "read_as:messages")
            add({"role": "system", "content": _system_prompt(prompt, name, adjustments)}, name)
    for index, message in enumerate(chat.body["messages"]):
        param = f"messages[{index}]"
        if isinstance(message, dict) and has_foreign_parts(message.get("content")):
            adjustments.note("messages.content", "respelled")
            for respelled in as_chat_messages(message, param, adjustments):
                add(respelled, param)
        else:
            add(message, param)
    chat.body["messages"] = messages


def _system_prompt(prompt: Any, param: str, adjustments: Adjustments) -> Any:
    validate(str | list[anthropic.TextBlock], prompt, param)
    if isinstance(prompt, str):
        return prompt
    if any("cache_control" in block for block in prompt):
        adjustments.note("cache_control", "unused")
    return simplest([{"type": "text", "text": block["text"]} for block in prompt])


def _respell_tools(chat: RespelledChat, adjustments: Adjustments) -> None:
    """Nests each tool, and declares a custom one as a function, which every upstream knows."""
    given = chat.body.pop("tools", [])
    validate(list[Json], given, "tools")
    declared: list[Json] = []
    for index, tool in enumerate(given):
        param = f"tools[{index}]"
        respelled = None
        if is_foreign_tool(tool) or tool.get("custom"):
            adjustments.note("tools", "respelled")
            respelled = tools.nested_tools(tool, param, adjustments)
        if tools.is_search(tool):
            _turn_search_on(chat, tool, param, adjustments)
            continue
        for nested in respelled or [tool]:
            chat.origins[f"tools[{len(declared)}]"] = param
            if nested.get("custom") and tools.is_nested(nested):
                chat.custom_tools.add(nested["custom"]["name"])
                function = custom_as_function(nested["custom"], adjustments, param)
                declared.append({"type": "function", "function": without_none(function)})
            else:
                declared.append(nested)
    if declared:
        chat.body["tools"] = declared


def _turn_search_on(chat: RespelledChat, tool: Json, param: str, adjustments: Adjustments) -> None:
    if tool.get("external_web_access") is False or tools.nested_choice(chat.body.get("tool_choice")) == "none":
        adjustments.drop(param)
        return
    tool = tools.with_flat_domains(tool)
    chat.search_domains = DomainFilter.read(tool, param, "tools.web_search.filters")
    used = ("type", "name", "external_web_access", *DOMAIN_FIELDS)
    adjustments.drop_others(tool, used, harmless=("search_context_size", "cache_control"), prefix=f"{param}.")
    chat.body.setdefault("web_search_options", {})


def _respell_choice(chat: RespelledChat, adjustments: Adjustments) -> None:
    given = chat.body.get("tool_choice")
    if given is None:
        return
    choice = tools.nested_choice(given)
    if choice != given or choice == "validated":
        adjustments.note("tool_choice", "respelled")
    if tools.forbids_parallel_calls(given):
        chat.body.setdefault("parallel_tool_calls", False)
    chat.body["tool_choice"] = _choosing_functions(choice)
    if "tools" not in chat.body and choice in ("auto", "none", "validated"):
        # OpenAI refuses a choice among no tools, which Anthropic allows.
        del chat.body["tool_choice"]


def _choosing_functions(choice: Any) -> Any:
    """Returns a `tool_choice` that names each custom tool as the function that it was declared as."""
    if not isinstance(choice, dict):
        return choice
    allowed = choice.get("allowed_tools")
    if isinstance(allowed, dict) and isinstance(allowed.get("tools"), list):
        return choice | {"allowed_tools": allowed | {"tools": [_choosing_functions(tool) for tool in allowed["tools"]]}}
    if "custom" in choice:
        return {"type": "function", "function": choice["custom"]}
    return choice


def _regular(message: Json, index: int, chat: RespelledChat) -> Json:
    """Returns a valid message as a translator would write it, which is what the steps after a translation expect."""
    if message["role"] in ("tool", "function"):
        content = message.get("content")
        if isinstance(content, str) or is_valid(ContentParts, content):
            return message
        return message | {"content": "" if content is None else dumps_text(content)}
    if not message.get("tool_calls"):
        return message
    if not all(map(tools.is_nested, message["tool_calls"])):
        param = chat.field_name(f"messages[{index}].tool_calls")
        raise InvalidRequest(f"Each of '{param}' needs a 'function'.", param=param)
    calls = [as_function_call(call, chat.custom_tools) | {"id": call.get("id") or ""} for call in message["tool_calls"]]
    return message | {"tool_calls": calls}


def _read_reasoning(call: ChatCall, takes_google_options: bool, adjustments: Adjustments) -> None:
    """Applies the `reasoning` of Responses. What remains of it is left for the translation to report."""
    move_settings(call.body, {"reasoning.effort": "reasoning_effort"}, adjustments)
    reasoning = call.body.get("reasoning")
    if not isinstance(reasoning, dict) or list(reasoning) != ["summary"]:
        return
    del call.body["reasoning"]
    adjustments.note("reasoning.summary", "respelled")
    is_shown = reasoning["summary"] in ("auto", "concise", "detailed")
    if is_shown and takes_google_options and "reasoning_effort" not in call.body:
        call.google_options["thinkingConfig"] = {"includeThoughts": True}


def _read_thinking(call: ChatCall, takes_google_options: bool, adjustments: Adjustments) -> None:
    """Applies Anthropic's `thinking`. Anything else by that name is left for the translation to report."""
    given = call.body.get("thinking")
    if not is_valid(anthropic.Thinking, given):
        return
    adjustments.note("thinking", "respelled")
    thinking = Thinking.read(call.body.pop("thinking"), call.body.get("reasoning_effort"), adjustments)
    call.body |= without_none({"reasoning_effort": thinking.chat_effort(takes_google_options)})
    call.least_thinking = thinking.is_off
    if takes_google_options:
        call.google_options |= thinking.google_options()
