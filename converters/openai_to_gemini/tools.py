"""Translates OpenAI's tool declarations and `tool_choice` for Gemini."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import orjson

from converters.adjustments import Adjustments
from converters.chat.tools import custom_as_function
from converters.errors import InvalidRequest, TooLarge
from converters.expansion import ExpansionLimit
from converters.jsonio import Json, dumps
from converters.openai_to_gemini.schema import as_object, repair_schema
from converters.wire.gemini import FunctionCallingConfig, canonical
from converters.wire.validation import validate

_LEGAL_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.:-]{0,127}")
_MODES = {"none": "NONE", "auto": "AUTO", "required": "ANY", "any": "ANY", "validated": "VALIDATED"}
_ALLOWED_TOOLS_MODES = {"auto": "VALIDATED", "required": "ANY"}
"""Gemini takes a list of names in these two modes only."""
BUILT_IN_TOOLS = frozenset({"googleSearch", "urlContext", "codeExecution", "googleMaps", "fileSearch"})
_LARGEST_CACHED_LIST = 256 * 1024


@dataclass
class Toolbox:
    """A translated tool list. It is cached and shared, so nothing may change it afterwards."""

    declarations: dict[str, Json] = field(default_factory=dict)
    client_names: dict[str, str] = field(default_factory=dict)
    """The client's name for each function, by the name that Gemini sees."""
    custom: set[str] = field(default_factory=set)
    """The client's names of the custom (free-text) tools."""
    built_in: dict[str, Any] = field(default_factory=dict)
    strict: bool = False
    adjustments: Adjustments = field(default_factory=Adjustments)
    expansion: ExpansionLimit = field(default_factory=ExpansionLimit)


_NO_TOOLS = Toolbox()


def gemini_name(name: str) -> str:
    """Returns a function name that Gemini accepts.

    It depends on nothing but the name, so that calls in old turns match today's declarations.
    """
    if _LEGAL_NAME.fullmatch(name):
        return name
    readable = re.sub(r"[^A-Za-z0-9_.:-]", "_", name)[:100]
    return f"_{readable}_{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def translate_tools(tools: list[Json] | None, expansion: ExpansionLimit | None = None) -> Toolbox:
    """Translates a request's tools. The result may come from a cache, so it must not be changed."""
    if not tools:
        return _NO_TOOLS
    expansion = expansion or ExpansionLimit()
    # An agent sends the same list on every turn.
    serialised = dumps(tools)
    if len(serialised) <= _LARGEST_CACHED_LIST:
        toolbox = _small_toolbox(serialised)
        if toolbox:
            expansion.add(toolbox.expansion.added, "what the references in its schemas stand for", "tools")
            return toolbox
    return _translate(tools, expansion)


@lru_cache(maxsize=16)
def _small_toolbox(serialised: bytes) -> Toolbox | None:
    """Translates and caches a serialised tool list. Returns None if its references make it too large to keep."""
    with suppress(TooLarge):
        return _translate(orjson.loads(serialised), ExpansionLimit(_LARGEST_CACHED_LIST))
    return None


def _translate(tools: list[Json], expansion: ExpansionLimit) -> Toolbox:
    toolbox = Toolbox(expansion=expansion)
    for index, tool in enumerate(tools):
        path = f"tools[{index}]"
        if tool.get("function"):
            _declare(toolbox, tool["function"], path)
            toolbox.custom.discard(tool["function"]["name"])
        elif tool.get("custom"):
            _declare(toolbox, custom_as_function(tool["custom"], toolbox.adjustments, path), path)
            toolbox.custom.add(tool["custom"]["name"])
        else:
            built_in = canonical(tool)
            if not built_in or not BUILT_IN_TOOLS.issuperset(built_in):
                message = f"'{path}' must be {{'type': 'function', 'function': {{...}}}} or the same for 'custom'."
                raise InvalidRequest(message, param=path)
            toolbox.built_in |= built_in
    return toolbox


def _declare(toolbox: Toolbox, function: Json, path: str) -> None:
    """Adds a function to the toolbox. It replaces an earlier one of the same name."""
    name = gemini_name(function["name"])
    if name in toolbox.declarations:
        if toolbox.client_names[name] != function["name"]:
            raise InvalidRequest(f"The name of '{path}' collides with another tool's. Rename one.", param=path)
        toolbox.adjustments.note(path, "duplicate_replaces_earlier")
    if name != function["name"]:
        toolbox.adjustments.note(f"{path}.name", "renamed")
    declaration = {"name": name}
    if function.get("description"):
        declaration["description"] = function["description"]
    toolbox.client_names[name] = function["name"]
    if function.get("strict"):
        toolbox.strict = True
    toolbox.declarations[name] = declaration | _parameters(function.get("parameters"), toolbox, path)


def _parameters(schema: Json | None, toolbox: Toolbox, path: str) -> Json:
    if not schema:
        return {}
    param = f"{path}.function.parameters"

    def report(repair: str) -> None:
        toolbox.adjustments.note(f"{path}.parameters", repair)

    return {"parametersJsonSchema": as_object(repair_schema(schema, report, param, toolbox.expansion), report, param)}


def calling_config(choice: str | Json | None, toolbox: Toolbox) -> Json:
    """Translates `tool_choice` into Gemini's `functionCallingConfig`, or an empty dict for its default."""
    config = _read_choice(choice)
    if toolbox.strict and config.get("mode", "AUTO") == "AUTO":
        config["mode"] = "VALIDATED"
    if "allowedFunctionNames" in config:
        for name in config["allowedFunctionNames"]:
            if gemini_name(name) not in toolbox.declarations:
                raise InvalidRequest(
                    f"'tool_choice' names '{name}', which is not in 'tools'.", param="tool_choice", quoting=str(name)
                )
        config["allowedFunctionNames"] = [gemini_name(name) for name in config["allowedFunctionNames"]]
    return config


def _read_choice(choice: str | Json | None) -> Json:
    """Reads `tool_choice` in any of OpenAI's forms or in Gemini's own. The names stay the client's."""
    if not choice:
        return {}
    if isinstance(choice, str):
        return {"mode": _MODES[choice]}
    kind = choice.get("type")
    if kind is None and "function" not in choice:
        given = canonical(choice)
        native: Json = given.get("functionCallingConfig", given)
        validate(FunctionCallingConfig, native, "tool_choice")
        if native.keys() & {"mode", "allowedFunctionNames"}:
            return {**native, "mode": native.get("mode", "ANY").upper()}
    if isinstance(kind, str) and kind in _MODES:
        return {"mode": _MODES[kind]}
    if kind != "allowed_tools":
        return {"mode": "ANY", "allowedFunctionNames": [_chosen_name(choice)]}
    allowed = choice.get("allowed_tools", choice)
    if not isinstance(allowed, dict) or not isinstance(allowed.get("tools"), list):
        raise InvalidRequest("'tool_choice.allowed_tools' must hold a list of 'tools'.", param="tool_choice")
    names = [_chosen_name(tool) for tool in allowed["tools"]]
    if not names:
        return {"mode": "NONE"}
    mode = _ALLOWED_TOOLS_MODES.get(str(allowed.get("mode") or "auto"))
    if mode is None:
        param = "tool_choice.allowed_tools.mode"
        raise InvalidRequest(f"'{param}' must be 'auto' or 'required'.", param=param)
    return {"mode": mode, "allowedFunctionNames": names}


def _chosen_name(choice: Any) -> str:
    name = None
    if isinstance(choice, dict):
        named = choice.get("function") or choice.get("custom") or choice
        if isinstance(named, dict):
            name = named.get("name")
    if not isinstance(name, str):
        raise InvalidRequest("'tool_choice' must name a function or a custom tool.", param="tool_choice")
    return name
