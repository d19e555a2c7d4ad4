"""Translates Gemini's proto `Schema` into JSON Schema."""

from typing import Any

from converters.jsonio import Json
from converters.wire.gemini import camel_case

# proto3 JSON writes 64-bit integers as strings.
_COUNTS = ("minItems", "maxItems", "minLength", "maxLength", "minProperties", "maxProperties")


def json_schema(proto: Any) -> Any:
    """Returns the JSON Schema for a proto `Schema`. Anything that is not an object is returned as it is."""
    if not isinstance(proto, dict):
        return proto
    schema: Json = {camel_case(key): value for key, value in proto.items() if value is not None}
    kind = schema.pop("type", None)
    if isinstance(kind, str) and kind.upper() != "TYPE_UNSPECIFIED":
        schema = {"type": kind.lower(), **schema}
    order = schema.pop("propertyOrdering", None)
    properties = schema.get("properties")
    if isinstance(properties, dict):
        first = [name for name in order if isinstance(name, str)] if isinstance(order, list) else []
        # Each name once: translating a property twice would double the work at every level.
        names = dict.fromkeys([*first, *properties])
        schema["properties"] = {name: json_schema(properties[name]) for name in names if name in properties}
    _respell_references(schema)
    if isinstance(schema.get("anyOf"), list):
        schema["anyOf"] = [json_schema(branch) for branch in schema["anyOf"]]
    for keyword in ("items", "additionalProperties"):
        if keyword in schema:
            schema[keyword] = json_schema(schema[keyword])
    for keyword in _COUNTS:
        if isinstance(schema.get(keyword), str) and schema[keyword].isdecimal():
            schema[keyword] = int(schema[keyword][:19])
    if "example" in schema:
        schema["examples"] = [schema.pop("example")]
    if schema.get("format") == "enum":
        del schema["format"]
    if schema.get("type") in ("integer", "number") and isinstance(schema.get("enum"), list):
        schema["enum"] = [_number(member) for member in schema["enum"]]
    if schema.pop("nullable", False):
        return _or_null(schema)
    return schema


def _respell_references(schema: Json) -> None:
    """Rewrites, in place, the `defs` and `ref` that Vertex writes without their dollar signs."""
    if isinstance(schema.get("defs"), dict):
        schema["$defs"] = {name: json_schema(definition) for name, definition in schema.pop("defs").items()}
    if isinstance(schema.get("ref"), str):
        schema["$ref"] = schema.pop("ref").replace("#/defs/", "#/$defs/", 1)


def _number(member: Any) -> Any:
    """Returns an enum's member as a number, if it is one. Proto enums hold strings even for a numeric type."""
    try:
        number = float(member)
    except (TypeError, ValueError):
        return member
    if number.is_integer() and abs(number) < 2**53:
        return int(number)
    return number


def _or_null(schema: Json) -> Json:
    """Returns a schema that also allows null. It may change the one that it is given."""
    if "$ref" in schema:
        return {"anyOf": [schema, {"type": "null"}]}
    if schema.get("type", "null") != "null":
        schema["type"] = [schema["type"], "null"]
    if isinstance(schema.get("enum"), list):
        schema["enum"] = [*schema["enum"], None]
    if isinstance(schema.get("anyOf"), list):
        schema["anyOf"].append({"type": "null"})
    return schema
