"""Translates Responses tools, of every form, into plain chat functions."""

from dataclasses import dataclass, field
from typing import Any

from converters.adjustments import Adjustments
from converters.chat.domains import DomainFilter, read_search_filters
from converters.chat.tools import custom_as_function, openai_name
from converters.errors import InvalidRequest
from converters.jsonio import Json, without_none
from converters.responses.client_tools import CLIENT_TOOLS, runs_at_the_client
from converters.responses.tool_search import TOOL_SEARCH, is_client_search, search_declaration
from converters.wire.responses import DeclaredTool, Tools
from converters.wire.validation import is_valid, validate

# Run by OpenAI, these only change how the other tools are loaded or called. Declaring those outright loses nothing.
_NEEDLESS = (TOOL_SEARCH, "programmatic_tool_calling")
# These give the model the user's own data or machines, so an answer made without one would be wrong.
_HOSTED = ("file_search", "mcp", "code_interpreter", "computer", "computer_use_preview", "shell")
MAX_NAMESPACE_LENGTH = 256
MAX_TOOL_MENTIONS = 1_000_000
"""For `tool_choice` and configuration updates together. One short entry can stand for every tool."""


@dataclass(frozen=True)
class ToolName:
    """A tool's name and kind as the client declared them, for translating its calls back."""

    name: str
    namespace: str | None = None
    is_custom: bool = False
    is_built_in: bool = False
    """One of `CLIENT_TOOLS`, or the client's tool search."""


def flat_name(name: str, namespace: str | None) -> str:
    """Returns a tool's function name in chat, which has no namespaces."""
    return openai_name(f"{namespace}__{name}") if namespace else name


def plain_choice(choice: str | Json | None) -> str | Json | None:
    """Returns `tool_choice` as it is, or "none" for a list of allowed tools whose mode forbids them all."""
    if not isinstance(choice, dict) or choice.get("type") != "allowed_tools":
        return choice
    if choice.get("mode") not in (None, "auto", "required", "none"):
        raise InvalidRequest("'tool_choice.mode' must be 'auto', 'required' or 'none'.", param="tool_choice.mode")
    return "none" if choice.get("mode") == "none" else choice


def is_forced(choice: str | Json | None) -> bool:
    """Returns whether `tool_choice` makes the model use some tool."""
    if isinstance(choice, dict) and choice.get("type") == "allowed_tools":
        return choice.get("mode") == "required"
    return choice not in (None, "auto", "none")


@dataclass
class ToolSet:
    """The tools of one request, including those that its input items add or remove.

    `functions`, `names` and `paths` are keyed by each tool's `flat_name`.
    """

    adjustments: Adjustments
    calls_forbidden: bool
    functions: dict[str, Json] = field(default_factory=dict)
    names: dict[str, ToolName] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)
    search: Json | None = None
    search_domains: DomainFilter | None = None
    painter: Json | None = None
    """The `image_generation` tool, which only an image model can serve."""
    _removed: set[str] = field(default_factory=set)
    _by_name: dict[str, list[str]] = field(default_factory=dict)
    _by_namespace: dict[str | None, list[str]] = field(default_factory=dict)
    _mentions: int = 0

    def add(self, tools: Any, path: str, namespace: Json | None = None, from_history: bool = False) -> list[str]:
        """Validates and declares a list of tools, and returns the names of the functions among them.

        A tool that runs only at OpenAI is refused. It is dropped instead if calls are forbidden, or if it comes from
        the history, which the client cannot take back.
        """
        validate(Tools, tools, path)
        declared = []
        for index, tool in enumerate(tools):
            kind = tool["type"]
            param = f"{path}[{index}]"
            if kind in ("function", "custom") or runs_at_the_client(tool) or is_client_search(tool):
                declared.append(self._declare(tool, param, namespace or {}, introduces=index == 0))
            elif kind == "namespace" and namespace is None:
                validate(DeclaredTool, tool, param)
                if len(tool["name"]) > MAX_NAMESPACE_LENGTH:
                    message = f"The name of '{param}' may have at most {MAX_NAMESPACE_LENGTH} characters."
                    raise InvalidRequest(message, param=param)
                declared += self.add(tool.get("tools") or [], f"{param}.tools", tool, from_history)
            elif kind.startswith("web_search"):
                self._search(tool, param)
            elif kind == "image_generation":
                self.painter = tool
            elif kind not in _HOSTED or self.calls_forbidden or from_history:
                self.adjustments.drop(f"tools.{kind}")
            else:
                message = (
                    f"The hosted tool '{kind}' runs only at OpenAI. Use a tool that runs at the client, or web_search."
                )
                raise InvalidRequest(message, param=param, code="unsupported_parameter", quoting=kind)
        return declared

    def update(self, change: Json, path: str) -> None:
        """Applies the `replace`, `add` and `remove` of a configuration update."""
        entries = {
            name: change[name] for name in ("replace", "add", "remove") if is_valid(list[Json], change.get(name))
        }
        if "replace" in entries:
            self._count_mentions(len(self.functions))
            self._removed = {*self.functions, "web_search", "image_generation"}
        for name, listed in entries.items():
            for index, entry in enumerate(listed):
                if name == "remove":
                    self._removed.update(self._referred_to(entry))
                elif isinstance(entry.get("reference"), dict):
                    self._removed.difference_update(self._referred_to(entry["reference"]))
                elif is_valid(Tools, [entry.get("definition")]):
                    self.add([entry["definition"]], f"{path}.{name}[{index}]", from_history=True)

    def function_paths(self) -> list[str]:
        """Returns the request field that declared each of chat's tools."""
        return [path for flat, path in self.paths.items() if flat not in self._removed]

    def chat_fields(self, choice: str | Json | None) -> Json:
        """Returns chat's `tools`, `tool_choice` and `web_search_options` for this `tool_choice`."""
        choice = plain_choice(choice)
        functions = [function for flat, function in self.functions.items() if flat not in self._removed]
        searches = self.search is not None and self.allows("web_search", choice)
        fields: Json = {"web_search_options": None}
        if searches:
            fields["web_search_options"] = self.search
        if functions:
            fields["tools"] = [{"type": "function", "function": function} for function in functions]
            fields["tool_choice"] = self._choice(choice)
        elif is_forced(choice) and not self.painter:
            if not searches:
                raise InvalidRequest("'tool_choice' requires a call, but there are no 'tools'.", param="tool_choice")
            self.adjustments.drop("tool_choice")
        return fields

    def allows(self, kind: str, choice: str | Json | None) -> bool:
        """Returns whether `tool_choice` lets the model use a tool that is not a function."""
        if self.calls_forbidden or plain_choice(choice) == "none" or kind in self._removed:
            return False
        if not isinstance(choice, dict):
            return True
        chosen = choice.get("tools") if choice.get("type") == "allowed_tools" else [choice]
        if not isinstance(chosen, list):
            return False
        # A tool that was left out could have led to any other.
        kinds = (kind, *(name for name in _NEEDLESS if name not in self.functions))
        return any(isinstance(tool, dict) and str(tool.get("type")).startswith(kinds) for tool in chosen)

    def _declare(self, tool: Json, param: str, namespace: Json, introduces: bool) -> str:
        """Adds one tool as a function, and returns its name. With `introduces`, it also describes its namespace."""
        self._report_calling_rules(tool, param)
        is_built_in = tool["type"] not in ("function", "custom")
        if tool["type"] == TOOL_SEARCH:
            tool = {"type": "function", **search_declaration(tool)}
        elif is_built_in:
            tool = {"type": "function", **CLIENT_TOOLS[tool["type"]].declaration(tool)}
        validate(DeclaredTool, tool, param)
        name = ToolName(tool["name"], namespace.get("name"), tool["type"] == "custom", is_built_in)
        flat = flat_name(name.name, name.namespace)
        if flat not in self.names:
            self._by_name.setdefault(name.name, []).append(flat)
            self._by_namespace.setdefault(name.namespace, []).append(flat)
        if self.names.setdefault(flat, name) != name:
            raise InvalidRequest(f"The name of '{param}' collides with another tool's. Rename one.", param=param)
        function = custom_as_function(tool, self.adjustments, param) if name.is_custom else tool
        description = function.get("description")
        if introduces and namespace.get("description"):
            description = f"{description or ''}\n\nAbout the {name.namespace} tools: {namespace['description']}".strip()
        declared = {"description": description, "parameters": function.get("parameters"), "strict": tool.get("strict")}
        self.functions[flat] = {"name": flat, **without_none(declared)}
        self.paths[flat] = param
        self._removed.discard(flat)
        return flat

    def _report_calling_rules(self, tool: Json, param: str) -> None:
        """Reports the rules that do not hold here, where the model calls each tool directly and waits for it."""
        callers = tool.get("allowed_callers")
        if isinstance(callers, list) and "direct" not in callers:
            self.adjustments.drop(f"{param}.allowed_callers")
        if tool.get("async"):
            self.adjustments.drop(f"{param}.async")

    def _search(self, tool: Json, param: str) -> None:
        """Turns web search on, unless the tool forbids access to the live web."""
        if tool.get("external_web_access") is False:
            self.adjustments.drop("tools.web_search")
        else:
            used = ("type", "external_web_access", "filters")
            self.adjustments.drop_others(tool, used, harmless=("search_context_size",), prefix=f"{param}.")
            self.search = {}
            self.search_domains = read_search_filters(tool, param, "tools.web_search.filters", self.adjustments)
            self._removed.discard("web_search")

    def _choice(self, choice: str | Json | None) -> str | Json | None:
        """Translates `tool_choice` into chat's."""
        if not isinstance(choice, dict):
            return choice
        if choice.get("type") == "allowed_tools" and isinstance(choice.get("tools"), list):
            names = dict.fromkeys(name for tool in choice["tools"] for name in self._matching(tool))
            allowed = [self._named(name) for name in names]
            if allowed:
                mode = choice.get("mode") or "auto"
                return {"type": "allowed_tools", "allowed_tools": {"mode": mode, "tools": allowed}}
            if is_forced(choice) and not self.painter:
                self.adjustments.drop("tool_choice")
            return "none"
        forces_client_search = choice.get("type") == TOOL_SEARCH and self._matching(choice)
        if forces_client_search or choice.get("type") in ("function", "custom", *CLIENT_TOOLS):
            return self._named(self._matching(choice)[0])
        if choice.get("type") == "image_generation":
            return "none"
        if str(choice.get("type")).startswith(("web_search", *_NEEDLESS)):
            self.adjustments.drop("tool_choice")
            return None
        raise InvalidRequest("'tool_choice' must name a function or a custom tool.", param="tool_choice")

    def _matching(self, chosen: Any) -> list[str]:
        """Returns the functions that an entry of `tool_choice` stands for. Naming a missing one is an error."""
        if not isinstance(chosen, dict):
            chosen = {"type": "function"}
        found = [flat for flat in self._referred_to(chosen) if flat in self.functions and flat not in self._removed]
        if not found and chosen.get("type") in ("function", "custom", *CLIENT_TOOLS):
            name = chosen.get("name") or chosen["type"]
            raise InvalidRequest(
                f"'tool_choice' names '{name}', which is not in 'tools'.", param="tool_choice", quoting=str(name)
            )
        return found

    def _referred_to(self, reference: Json) -> list[str]:
        """Returns the flat names of the tools that a reference means. A built-in tool goes by its type."""
        kind = str(reference.get("type"))
        name = reference.get("name")
        if kind.startswith("web_search"):
            return ["web_search"]
        if kind not in ("function", "custom", "namespace"):
            return [kind]
        if not isinstance(name, str):
            return []
        index = self._by_namespace if kind == "namespace" else self._by_name
        found = index.get(name, [])
        self._count_mentions(len(found))
        if kind == "namespace":
            return found
        in_namespace = [flat for flat in found if self.names[flat].namespace == reference.get("namespace")]
        return in_namespace or found

    def _count_mentions(self, count: int) -> None:
        """Counts references to tools, and refuses a request that makes too many."""
        self._mentions += count
        if self._mentions > MAX_TOOL_MENTIONS:
            message = f"'tool_choice' and configuration updates may refer to tools at most {MAX_TOOL_MENTIONS:,} times."
            raise InvalidRequest(message, param="tools")

    @staticmethod
    def _named(flat: str) -> Json:
        return {"type": "function", "function": {"name": flat}}
