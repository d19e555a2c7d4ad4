"""Walks a JSON Schema and follows its references."""

from collections.abc import Callable
from typing import Any
from urllib.parse import unquote

from converters.jsonio import Json

# Keywords by what they hold. Walking by these, and never by key alone, keeps a property named "items" safe.
NAMED_SUBSCHEMAS = ("properties", "$defs", "definitions", "patternProperties", "dependentSchemas")
LISTED_SUBSCHEMAS = ("anyOf", "oneOf", "allOf", "prefixItems")
SINGLE_SUBSCHEMAS = (
    "items",
    "additionalProperties",
    "additionalItems",
    "contains",
    "propertyNames",
    "not",
    "if",
    "then",
    "else",
)


def map_children(node: Json, change: Callable[[Any], Any]) -> None:
    """Replaces each of a schema's subschemas with what `change` makes of it."""
    for keyword, value in node.items():
        if keyword in NAMED_SUBSCHEMAS and isinstance(value, dict):
            node[keyword] = {name: change(child) for name, child in value.items()}
        elif keyword in LISTED_SUBSCHEMAS and isinstance(value, list):
            node[keyword] = [change(child) for child in value]
        elif keyword in SINGLE_SUBSCHEMAS:
            node[keyword] = change(value)


def resolve_reference(root: Json, reference: Any) -> Any:
    """Returns what a local `$ref` points to within `root`, or None if it is not local or leads nowhere."""
    if not isinstance(reference, str) or not (reference == "#" or reference.startswith("#/")):
        return None
    target: Any = root
    for step in reference.split("/")[1:]:
        step = unquote(step).replace("~1", "/").replace("~0", "~")
        try:
            key = int(step) if isinstance(target, list) else step
            target = target[key]
        except (LookupError, TypeError, ValueError):
            return None
    return target
