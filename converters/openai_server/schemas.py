"""Rewrites a JSON Schema to meet the rules that OpenAI has and Gemini does not."""

from typing import Any

from converters.chat.json_schema import map_children, resolve_reference
from converters.jsonio import Json

_VALUE = "value"
_DEFINITIONS = ("$defs", "definitions")


def lower_cased(schema: Any) -> Any:
    """Returns the schema with lower-case type names. Gemini's clients write OBJECT even in its JSON Schema fields."""
    if isinstance(schema, list):
        return [lower_cased(child) for child in schema]
    if not isinstance(schema, dict):
        return schema
    node = dict(schema)
    if isinstance(node.get("type"), str):
        node["type"] = node["type"].lower()
    elif isinstance(node.get("type"), list):
        node["type"] = [kind.lower() if isinstance(kind, str) else kind for kind in node["type"]]
    map_children(node, lower_cased)
    return node


def with_object_root(schema: Json) -> tuple[Json, str | None]:
    """Returns a schema whose root is an object, and the field that holds the value if it had to be wrapped."""
    if schema.get("type") == "object":
        return schema, None
    if "type" not in schema and "properties" in schema:
        return {"type": "object"} | schema, None
    target = resolve_reference(schema, schema.get("$ref"))
    if isinstance(target, dict) and target.get("type") == "object":
        return target | {key: value for key, value in schema.items() if key != "$ref"}, None
    inner = _moved(schema)
    outer = {name: inner.pop(name) for name in (*_DEFINITIONS, "$schema") if name in inner}
    wrapper = {"type": "object", "properties": {_VALUE: inner}, "required": [_VALUE], "additionalProperties": False}
    return wrapper | outer, _VALUE


def _moved(schema: Any) -> Any:
    """Returns the schema with its references to itself pointing at its new place inside the wrapper."""
    if not isinstance(schema, dict):
        return schema
    node = dict(schema)
    reference = node.get("$ref")
    if isinstance(reference, str) and (reference == "#" or reference.startswith("#/")):
        steps = reference.split("/")[1:]
        if not steps or steps[0] not in _DEFINITIONS:
            node["$ref"] = "/".join(["#", "properties", _VALUE, *steps])
    map_children(node, _moved)
    return node
