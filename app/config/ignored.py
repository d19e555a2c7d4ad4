"""Finds the `GATEWAY_*` variables that are set to no effect, because the config does not read them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from app.config.builtin import shipped_path
from app.config.files import read_text

# The first is read before any config is. The second belongs to CGI.
_NOT_SETTINGS = ("GATEWAY_CONFIG", "GATEWAY_INTERFACE")


def ignored_variables(document: Any, variables: Mapping[str, str]) -> tuple[str, ...]:
    """Returns the names of those that have a value and that the document, not yet expanded, does not mention."""
    used = {*_mentioned(str(document)), *_NOT_SETTINGS}
    given = [name for name, value in variables.items() if name.startswith("GATEWAY_") and value.strip()]
    return tuple(sorted(set(given) - used))


def read_by_shipped_config(names: Iterable[str]) -> list[str]:
    """Keeps the names that the shipped config reads, whose being ignored is most likely a mistake."""
    return [name for name in names if name in _mentioned(read_text(shipped_path()))]


def ignored_warning(name: str) -> str:
    """Returns the warning about one ignored variable."""
    return f"{name} is set, but the config does not read it. Use ${{{name.removesuffix('_FILE')}}} there, or unset it."


def _mentioned(text: str) -> set[str]:
    """Returns each NAME that stands in a text as `${NAME}`, and its NAME_FILE."""
    names = re.findall(r"\$\{(\w+)", text)
    return {*names, *(f"{name}_FILE" for name in names)}
