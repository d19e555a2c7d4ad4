"""Makes sample values from schemas, so that a client can parse the demo's structured replies."""

import math
from typing import Any

from converters.chat.json_schema import resolve_reference
from converters.gemini_to_openai.schema import json_schema
from converters.jsonio import Json

_MOST_VALUES = 10_000
_LONGEST_TEXT = 1000
_FORMATS = {
    "date": "2026-01-01",
    "date-time": "2026-01-01T00:00:00Z",
    "duration": "P1D",
    "email": "simulated@example.com",
    "time": "00:00:00Z",
    "uri": "https://example.com/simulated",
    "uuid": "00000000-0000-4000-8000-000000000000",
}


def sample(schema: Json) -> Any:
    """Returns a value that fits a JSON Schema or a Gemini schema. `pattern` is not honoured."""
    return _Sampler(schema).value(schema, ())


class _Sampler:
    """Walks one schema, and bounds how many values it makes."""

    def __init__(self, root: Json) -> None:
        self._root = root
        self._made = 0

    def value(self, schema: Any, open_references: tuple[str, ...]) -> Any:
        """Returns a value for one node. A reference that is already being followed gives None, to end the cycle."""
        self._made += 1
        if self._made > _MOST_VALUES:
            raise ValueError("The schema asks for too many values.")
        match schema:
            case {"$ref": str(reference)} if reference not in open_references:
                return self.value(resolve_reference(self._root, reference), (*open_references, reference))
            case {"$ref": _} | {"type": "null"} | bool():
                return None
            case {"type": str(kind)} if kind != kind.lower():
                # Google's own clients write Gemini's dialect in the fields for JSON Schema too.
                return self.value(json_schema(schema), open_references)
            case {"const": fixed} | {"enum": [fixed, *_]}:
                return fixed
            case {"anyOf": [first, *_]} | {"oneOf": [first, *_]} | {"allOf": [first, *_]}:
                return self.value(first, open_references)
            case {"type": [kind, *_]}:
                return self.value(schema | {"type": kind}, open_references)
            case {"type": "boolean"}:
                return False
            case {"type": "string"}:
                return _text(schema)
            case {"type": "integer" | "number"}:
                return _number(schema)
            case {"type": "array"}:
                items = schema.get("prefixItems") or (schema.get("items", {}) for _ in range(schema.get("minItems", 0)))
                return [self.value(item, open_references) for item in items]
        return {name: self.value(child, open_references) for name, child in schema.get("properties", {}).items()}


def _text(schema: Json) -> str:
    filler = "simulated".ljust(min(schema.get("minLength", 0), _LONGEST_TEXT), ".")[: schema.get("maxLength")]
    return _FORMATS.get(schema.get("format", ""), filler)


def _number(schema: Json) -> float:
    """Returns the whole number nearest to zero that the bounds allow, or else their middle."""
    low = max(schema.get("minimum", -math.inf), schema.get("exclusiveMinimum", -math.inf))
    high = min(schema.get("maximum", math.inf), schema.get("exclusiveMaximum", math.inf))
    nearest = int(min(max(0, low), high))
    excluded = (schema.get("exclusiveMinimum"), schema.get("exclusiveMaximum"))
    allowed = (whole for whole in (nearest, nearest + 1, nearest - 1) if low <= whole <= high and whole not in excluded)
    return next(allowed, (low + high) / 2)
