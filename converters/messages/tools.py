"""Translates a Messages request's tools and `tool_choice`, after any changes that its history makes to them."""

import re
from dataclasses import dataclass, field

from converters.adjustments import Adjustments
from converters.chat.domains import DOMAIN_FIELDS, DomainFilter
from converters.errors import InvalidRequest
from converters.jsonio import Json, without_none
from converters.messages import client_tools
from converters.wire.messages import MessagesTool
from converters.wire.validation import validate

SEARCH = "web_search"
FETCH = "web_fetch"
GEMINI_TOOLS = {FETCH: "urlContext", "code_execution": "codeExecution"}
"""Hosted tools that chat has no field for, with Gemini's name for each."""

_DATE = re.compile(r"_\d{8}$")
_NEEDS_ANTHROPIC = ("computer", "computer_toolset", "browser_toolset", "advisor", "mcp_toolset", "wait")
_FUNCTION_FIELDS = frozenset(MessagesTool.__annotations__)
_HARMLESS = frozenset({"cache_control", "eager_input_streaming", "max_characters", "response_inclusion"})
_CHOICES = {"auto": "auto", "any": "required", "none": "none"}


@dataclass
class Offer:
    """The tools that the model is offered: chat's fields for them, and those that the upstream runs itself."""

    chat_fields: Json = field(default_factory=dict)
    function_paths: list[str] = field(default_factory=list)
    """The request field that each of chat's tools came from."""
    hosted: dict[str, str] = field(default_factory=dict)
    """The request field of each tool that the upstream runs, by its type without the date."""
    forced: str | None = None
    """The hosted tool that `tool_choice` names."""
    domains: dict[str, DomainFilter] = field(default_factory=dict)
    """The domains that each web tool is held to."""


class ToolSet:
    """The tools of one request. Blocks in its history can add, remove or load them."""

    def __init__(self, tools: list[Json], adjustments: Adjustments) -> None:
        self._adjustments = adjustments
        self._tools = [(tool, f"tools[{index}]") for index, tool in enumerate(tools)]
        self._loaded: set[str] = set()
        self._removed: set[str] = set()

    def load(self, name: str) -> None:
        """Makes a deferred tool callable."""
        self._loaded.add(name)

    def change(self, block: Json, param: str) -> None:
        """Applies a `tool_addition` or a `tool_removal`."""
        named = block.get("tool")
        if isinstance(named, dict) and named.get("type") == "tool_definition":
            named = named.get("definition")
            validate(MessagesTool, named, f"{param}.tool.definition")
            self._tools.append((block["tool"]["definition"], f"{param}.tool.definition"))
        name = named.get("name") if isinstance(named, dict) else None
        # An MCP server's tool is never declared here, and must not be taken for the client's own of the same name.
        if not isinstance(name, str) or "server_name" in block["tool"]:
            self._adjustments.drop(f"content.{block['type']}")
            return
        self._adjustments.note(f"content.{block['type']}", "applied")
        if block["type"] == "tool_removal":
            self._removed.add(name)
        else:
            self._removed.discard(name)
            self._loaded.add(name)

    def offer(self, choice: Json) -> Offer:
        """Translates the available tools and the `tool_choice`. Call it once the history has been read."""
        mode = choice.get("type", "auto")
        chosen = choice.get("name") if mode == "tool" else None
        if mode == "tool" and not chosen:
            raise InvalidRequest("Missing required parameter 'tool_choice.name'.", param="tool_choice.name")
        offer = Offer()
        functions: list[Json] = []
        for tool, path in self._available(chosen):
            family = _family(tool)
            function = self._function(tool, family, path)
            if function:
                functions.append({"type": "function", "function": function})
                offer.function_paths.append(path)
            elif mode == "none" or family.startswith("tool_search_tool"):
                self._adjustments.note(path, "unused")
            else:
                self._add_hosted(offer, tool, family, path)
                if chosen and chosen == tool.get("name") and family in offer.hosted:
                    offer.forced = family
        if chosen and not offer.forced and all(chosen != tool["function"]["name"] for tool in functions):
            message = f"'tool_choice' names '{chosen[:200]}', which is not among the tools that this model can call."
            raise InvalidRequest(message, param="tool_choice", quoting=chosen[:200])
        if functions and not offer.forced:
            offer.chat_fields = {"tools": functions, **_choice_fields(choice, chosen)}
        elif mode in ("any", "tool"):
            if not offer.hosted:
                raise InvalidRequest("'tool_choice' requires a call, but there are no 'tools'.", param="tool_choice")
            # No upstream can be forced to use a hosted tool. The closest is to offer it no functions.
            self._adjustments.drop("tool_choice")
        if SEARCH in offer.hosted:
            offer.chat_fields["web_search_options"] = {}
        return offer

    def _available(self, chosen: str | None) -> list[tuple[Json, str]]:
        """Returns each tool that is neither removed nor still deferred, with its path in the request."""
        # No upstream searches among tools, so those that Claude could have found are all declared.
        has_search = any((tool.get("type") or "").startswith("tool_search_tool") for tool, _ in self._tools)
        available = []
        for tool, path in self._tools:
            name = tool.get("name")
            if name in self._removed:
                continue
            if tool.get("defer_loading") and not (has_search or name in self._loaded or name == chosen):
                self._adjustments.note("tools.defer_loading", "held_back")
            else:
                available.append((tool, path))
        return available

    def _function(self, tool: Json, family: str, path: str) -> Json | None:
        """Returns a tool's function declaration, or None if the client does not run it."""
        described: Json | None
        if family == "custom" or tool.get("input_schema"):
            described = {"description": tool.get("description"), "parameters": tool.get("input_schema")}
        else:
            described = client_tools.declaration(family, tool["type"])
            if described is None:
                return None
            self._adjustments.note(path, "schema_supplied")
        if "name" not in tool:
            raise InvalidRequest(f"Missing required parameter '{path}.name'.", param=f"{path}.name")
        if not _FUNCTION_FIELDS.issuperset(tool):
            self._report_others(tool, "tools.")
        return without_none({"name": tool["name"], **described, "strict": tool.get("strict")})

    def _add_hosted(self, offer: Offer, tool: Json, family: str, path: str) -> None:
        """Adds a tool that the upstream runs, or drops or refuses one that it cannot run."""
        if family in _NEEDS_ANTHROPIC:
            message = f"'{path}' is of type '{family}', which only Anthropic's own models and servers can use."
            raise InvalidRequest(message, param=path, code="unsupported_parameter")
        if family != SEARCH and family not in GEMINI_TOOLS:
            self._adjustments.drop(path)
            return
        if family in (SEARCH, FETCH):
            listed = "allowed_domains" if tool.get("allowed_domains") else "blocked_domains"
            domains = DomainFilter.read(tool, path, f"tools.{family}.{listed}")
            if domains:
                offer.domains[family] = domains
            tool = {name: value for name, value in tool.items() if name not in DOMAIN_FIELDS}
        self._report_others(tool, f"{path}.")
        offer.hosted[family] = path

    def _report_others(self, tool: Json, prefix: str) -> None:
        """Reports the fields of a tool that are not passed on."""
        harmless = _HARMLESS
        if tool.get("allowed_callers") == ["direct"]:
            harmless = _HARMLESS | {"allowed_callers"}
        self._adjustments.drop_others(tool, _FUNCTION_FIELDS, harmless, prefix)


def _family(tool: Json) -> str:
    """Returns a tool's type without its date, or `custom` if it has no type."""
    kind = tool.get("type")
    return _DATE.sub("", kind) if kind else "custom"


def _choice_fields(choice: Json, chosen: str | None) -> Json:
    """Translates `tool_choice` into chat's `tool_choice` and `parallel_tool_calls`."""
    if not choice:
        return {}
    fields: Json = {}
    if choice.get("disable_parallel_tool_use"):
        fields["parallel_tool_calls"] = False
    if chosen:
        fields["tool_choice"] = {"type": "function", "function": {"name": chosen}}
    else:
        fields["tool_choice"] = _CHOICES[choice["type"]]
    return fields
