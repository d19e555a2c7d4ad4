"""Finds the config file, expands its variables and explains its mistakes."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from app.config.builtin import is_about_shipped, laid_over, shipped_path
from app.config.errors import ConfigError as ConfigError
from app.config.files import read_text
from app.config.ignored import ignored_variables
from app.config.schema import Config
from app.config.values import DOTTED_THOUSANDS, DottedNumber
from app.config.variables import expand

_ENDLESS = "an anchor (&name) is used inside itself. Write the value out."
# YAML would read 0123 as 83, and 4.10 as 4.1.
_ALWAYS_TEXT = frozenset(
    {"key", "api_keys", "name", "provider", "model", "models", "fallbacks", "default_model", "team", "expires"}
    | {"host", "allow_hosts", "allowed_hosts", "project", "location", "credentials", "safeguards_model"}
)
_KEY_SETTING = re.compile(r"\.(key|api_keys(\[\d+\])?)$")
_QUOTED_WORD = re.compile(r" ?'[^' ]{2,}'")
_WORDING = {
    "missing": "is required",
    "model_type": "must be a section of 'key: value' lines",
    "dict_type": "must be a section of 'key: value' lines",
    "list_type": "must be a list, such as [a, b]",
}


def find_config(given: str | None = None) -> Path:
    """Returns the config's path: the one given, or else $GATEWAY_CONFIG, ./config.yaml or the packaged file."""
    chosen = given or os.environ.get("GATEWAY_CONFIG")
    if chosen:
        return Path(chosen).expanduser()
    if Path("config.yaml").is_file():
        return Path("config.yaml")
    return shipped_path()


def load_config(
    path: Path | str, server_overrides: Mapping[str, Any] | None = None, variables: Mapping[str, str] | None = None
) -> Config:
    """Reads and validates a config file. Any mistake in it is a ConfigError.

    `server_overrides` replace settings of the `server` section. `${NAME}` is looked up in `variables`, which by default
    are the process's own.
    """
    path = Path(path)
    if variables is None:
        variables = os.environ
    own = _document(path)
    written = own
    if _extends_builtin(own, variables):
        # Merged before anything is expanded, so that a replaced setting asks for no variable or secret file.
        written = laid_over(own, _shipped_document())
    context = {"folder": path.absolute().parent, "ignored_variables": ignored_variables(written, variables)}
    try:
        document = _expanded(written, "", variables)
        server = document.get("server") or {}
        if server_overrides and isinstance(server, dict):
            document["server"] = {**server, **server_overrides}
        return Config.model_validate(document, context=context)
    except RecursionError:
        raise ConfigError(_ENDLESS) from None
    except ConfigError as error:
        mistakes = [str(error)]
    except ValidationError as failure:
        mistakes = [_explained(problem) for problem in failure.errors()]
    for index, mistake in enumerate(mistakes):
        if is_about_shipped(mistake, own, written):
            mistakes[index] += f" This setting comes from {shipped_path()}, through 'extends'."
    raise ConfigError("\n  ".join(mistakes))


def _document(path: Path) -> dict[str, Any]:
    """Returns a file's settings as they are written."""
    try:
        document = _read(path)
    except RecursionError:
        raise ConfigError(_ENDLESS) from None
    if not isinstance(document, dict):
        raise ConfigError("the file must hold the sections 'providers' and 'models', or 'extends: builtin'.")
    return document


def _extends_builtin(document: dict[str, Any], variables: Mapping[str, str]) -> bool:
    """Reads `extends`. It is checked first, since a mistake in it would make the other sections seem incomplete."""
    base = document.get("extends")
    if isinstance(base, str):
        base = _expanded(base, "extends", variables)
    if base not in (None, "", "builtin"):
        raise ConfigError("extends: must be 'builtin', which is the shipped config. No other file can be extended.")
    return bool(base)


def _shipped_document() -> dict[str, Any]:
    try:
        shipped = _document(shipped_path())
    except ConfigError as error:
        raise ConfigError(f"extends: {shipped_path()}: {error}") from None
    if "extends" in shipped or not all(isinstance(shipped.get(name), dict) for name in ("providers", "models")):
        raise ConfigError(
            f"extends: the shipped config, {shipped_path()}, has been overwritten. "
            "Restore it, and give your own file another name."
        )
    return shipped


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses repeated keys, and reads names and numbers as people mean them."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Builds a mapping, and refuses a key that is given twice. YAML would let the second win in silence."""
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise ConfigError(f"line {key.start_mark.line + 1}: '{key.value}' is given twice. Remove one.")
                seen.add(key.value)
                _keep_as_written(key)
                if key.value in _ALWAYS_TEXT:
                    items = value.value if isinstance(value, yaml.SequenceNode) else [value]
                    _keep_as_written(*items)
        return super().construct_mapping(node, deep)

    def construct_number(self, node: yaml.ScalarNode) -> int | float | str:
        """Reads a number without YAML 1.1's surprises: to it, 010 is 8 and 1:30 is 90."""
        text = str(self.construct_scalar(node))
        if ":" in text:
            return text
        if re.fullmatch(r"[-+]?0[0-9_]+", text):
            return int(text.replace("_", ""))
        if DOTTED_THOUSANDS.fullmatch(text):
            return DottedNumber(text)
        if node.tag.endswith(":int"):
            return self.construct_yaml_int(node)
        return self.construct_yaml_float(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_number)
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.construct_number)


def _keep_as_written(*nodes: yaml.Node) -> None:
    """Marks as text the scalars that YAML would read as numbers, booleans or dates."""
    for node in nodes:
        if node.tag.endswith((":int", ":float", ":bool", ":timestamp")):
            node.tag = yaml.SafeLoader.DEFAULT_SCALAR_TAG


def _read(path: Path) -> Any:
    """Parses the YAML file. Its errors give the line's number, and never its text."""
    try:
        return yaml.load(read_text(path), _Loader)
    except yaml.MarkedYAMLError as error:
        # The error's own text quotes the line, and its `problem` can quote a word. Either may be a key.
        problem = _QUOTED_WORD.sub("", error.problem or "")
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "Use plain spaces, not tabs or no-break spaces, and put quotes around values that hold '*' or '${'."
        raise ConfigError(f"{where}not valid YAML ({problem}). {hint}") from None
    except (yaml.YAMLError, ValueError):
        raise ConfigError("is not valid YAML: it holds a control character or an impossible value.") from None


def _expanded(value: Any, where: str, variables: Mapping[str, str]) -> Any:
    """Returns a value with the variables in all its strings expanded. `where` is its path, for errors."""
    if isinstance(value, dict):
        return {str(key): _expanded(item, f"{where}.{key}".lstrip("."), variables) for key, item in value.items()}
    if isinstance(value, list):
        return [_expanded(item, f"{where}[{index}]", variables) for index, item in enumerate(value)]
    if not isinstance(value, str):
        return value
    try:
        return expand(value, variables, may_be_key=bool(_KEY_SETTING.search(where)))
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from None


def _explained(problem: ErrorDetails) -> str:
    """Words one of pydantic's errors as a sentence that starts with the setting's path."""
    where = ""
    for step in problem["loc"]:
        if isinstance(step, int):
            where += f"[{step}]"
        else:
            where += f".{step}"
    where = where.lstrip(".")
    what = _WORDING.get(problem["type"]) or problem["msg"].removeprefix("Value error, ")
    if not what.endswith((".", "?", "'")):
        what += "."
    return f"{where}: {what}" if where else what
