"""The shipped config, and how a file with `extends: builtin` is laid over it."""

import re
from pathlib import Path
from typing import Any

from app.config.patterns import compile_pattern, is_pattern

_PACKAGE = Path(__file__).parent.parent
_MERGED_SECTIONS = ("providers", "models")


def shipped_path() -> Path:
    """Returns the shipped config's path. A wheel has it inside the package, and a checkout beside it."""
    packaged = _PACKAGE / "config.yaml"
    if packaged.is_file():
        return packaged
    return _PACKAGE.parent / "config.yaml"


def laid_over(own: dict[str, Any], shipped: dict[str, Any]) -> dict[str, Any]:
    """Merges two documents. Providers and models are replaced by name, and any other key whole."""
    shipped = shipped | {"models": _unclaimed(shipped["models"], own.get("models"))}
    merged = shipped | own
    for section in _MERGED_SECTIONS:
        entries = own.get(section) or {}
        # Anything else is left as it is, for validation to report.
        if isinstance(entries, dict):
            # The file's own entries come first, because patterns are tried in their order.
            merged[section] = entries | {name: entry for name, entry in shipped[section].items() if name not in entries}
    return merged


def _unclaimed(shipped_models: dict[str, Any], own_models: Any) -> dict[str, Any]:
    """Leaves out the shipped names that one of the file's patterns matches, since a name would win over it."""
    if not isinstance(own_models, dict):
        return shipped_models
    patterns = [compile_pattern(name) for name in map(str, own_models) if is_pattern(name)]
    return {
        name: entry
        for name, entry in shipped_models.items()
        if is_pattern(name) or not any(pattern.fullmatch(name) for pattern in patterns)
    }


def is_about_shipped(mistake: str, own: dict[str, Any], merged: dict[str, Any]) -> bool:
    """Tells whether a message, which starts with a setting's path, is about a setting that the file inherited."""
    fitting = [path for path in _paths(merged) if re.match(rf"{re.escape(path)}[.:\[]", mistake)]
    # Names hold dots, so `models.gpt-image-1` also fits a mistake in `models.gpt-image-1.5`.
    return bool(fitting) and max(fitting, key=len) not in _paths(own)


def _paths(document: dict[str, Any]) -> list[str]:
    """Returns the paths of the parts that are replaced whole."""
    paths = list(map(str, document))
    for section in _MERGED_SECTIONS:
        if isinstance(document.get(section), dict):
            paths += [f"{section}.{name}" for name in document[section]]
    return paths
