"""Finds the config file, expands its variables and explains its mistakes."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from app.config.schema import Config
from converters.jsonio import decode_text

_PACKAGE = Path(__file__).parent.parent
# A default may hold one more variable, as in ${A:-${B:-}}.
_VARIABLE = re.compile(r"\$\{(\w+)(?::-((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*))?\}")
# YAML would read 0123 as 83, and 4.10 as 4.1.
_ALWAYS_TEXT = frozenset({"key", "api_keys", "name", "model", "fallbacks", "default_model"})
_SHELL_VARIABLE = re.compile(r"\$[A-Z_][A-Z0-9_]*|\$\(\w+\)|\$env:\w+|%\w+%")
_KEY_SETTING = re.compile(r"\.(key|api_keys(\[\d+\])?)$")
_QUOTED_WORD = re.compile(r" ?'[^' ]{2,}'")
_WORDING = {
    "missing": "is required",
    "model_type": "must be a section of 'key: value' lines",
    "dict_type": "must be a section of 'key: value' lines",
    "list_type": "must be a list, such as [a, b]",
}


class ConfigError(Exception):
    """Its text names the key and the fix."""


def find_config(given: str | None) -> Path:
    if chosen := given or os.environ.get("GATEWAY_CONFIG"):
        return Path(chosen).expanduser()
    # A wheel carries the repository's file inside the package. An editable install finds it beside the package.
    usual = (Path("config.yaml"), _PACKAGE / "config.yaml")
    return next((path for path in usual if path.is_file()), _PACKAGE.parent / "config.yaml")


def load_config(path: Path, server_overrides: Mapping[str, Any] | None = None) -> Config:
    try:
        document = _expanded(_read(path), "")
    except RecursionError:
        raise ConfigError("an anchor (&name) is used inside itself. Write the value out.") from None
    if not isinstance(document, dict):
        raise ConfigError("the file must hold the sections 'providers' and 'models'.")
    if server_overrides and isinstance(server := document.get("server") or {}, dict):
        document["server"] = {**server, **server_overrides}
    try:
        return Config.model_validate(document)
    except ValidationError as failure:
        raise ConfigError("\n  ".join(map(_explained, failure.errors()))) from None


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """YAML would let the second of two equal keys win in silence."""
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise ConfigError(f"line {key.start_mark.line + 1}: '{key.value}' is given twice. Remove one.")
                seen.add(key.value)
                _keep_as_written(key)
                if key.value in _ALWAYS_TEXT:
                    _keep_as_written(*(value.value if isinstance(value, yaml.SequenceNode) else [value]))
        return super().construct_mapping(node, deep)


def _keep_as_written(*nodes: yaml.Node) -> None:
    for node in nodes:
        if node.tag.endswith((":int", ":float", ":bool", ":timestamp")):
            node.tag = yaml.SafeLoader.DEFAULT_SCALAR_TAG


def _read(path: Path) -> Any:
    try:
        return yaml.load(decode_text(path.read_bytes()), _Loader)
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"line {line} is not UTF-8. Save the file as UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        # The error's own text quotes the line, and its `problem` can quote a word. Either may be a key.
        problem = _QUOTED_WORD.sub("", error.problem or "")
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "Use plain spaces, not tabs or no-break spaces, and put quotes around values that hold '*' or '${'."
        raise ConfigError(f"{where}not valid YAML ({problem}). {hint}") from None
    except (yaml.YAMLError, ValueError):
        raise ConfigError("is not valid YAML: it holds a control character or an impossible value.") from None


def _expanded(value: Any, where: str) -> Any:
    if isinstance(value, dict):
        return {str(key): _expanded(item, f"{where}.{key}".lstrip(".")) for key, item in value.items()}
    if isinstance(value, list):
        return [_expanded(item, f"{where}[{index}]") for index, item in enumerate(value)]
    if not isinstance(value, str):
        return value
    # Read as plain text, `$NAME` would become a key that anyone could guess.
    is_unexpanded_key = _KEY_SETTING.search(where) and _SHELL_VARIABLE.fullmatch(value)
    if is_unexpanded_key or re.search(r"\$\{\w", _VARIABLE.sub("", value)):
        raise ConfigError(f"{where}: write a variable as ${{NAME}} or ${{NAME:-default}}.")

    def substitute(match: re.Match[str]) -> str:
        name, default = match.groups()
        if found := os.environ.get(name, "").strip():
            return found
        if default is None:
            state = "empty" if name in os.environ else "not set"
            raise ConfigError(
                f"{where}: the variable {name} is {state}. Set it, or write ${{{name}:-}} to make it optional."
            )
        return _VARIABLE.sub(substitute, default)

    return _VARIABLE.sub(substitute, value)


def _explained(problem: ErrorDetails) -> str:
    where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in problem["loc"]).lstrip(".")
    what = _WORDING.get(problem["type"]) or problem["msg"].removeprefix("Value error, ")
    return (f"{where}: " if where else "") + (what if what.endswith((".", "?", "'")) else f"{what}.")
