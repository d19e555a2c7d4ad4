"""Makes a JSON Schema acceptable to Gemini, changing only what Gemini refuses or ignores."""

from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import unquote

from converters.errors import InvalidRequest
from converters.jsonio import Json

Report = Callable[[str], None]

# Keywords by what they hold. Walking by these, and never by key alone, keeps a property named "items" safe.
_NAMED = ("properties", "$defs", "definitions", "patternProperties", "dependentSchemas")
_LISTED = ("anyOf", "oneOf", "allOf", "prefixItems")
_SINGLE = ("items", "additionalProperties", "additionalItems", "contains", "propertyNames", "not", "if", "then", "else")
_BESIDE_REF = ("description", "default")
_TYPES = frozenset({"object", "array", "string", "number", "integer", "boolean", "null"})
_DEFS = "#/$defs/"


def repair_schema(schema: Json, report: Report, param: str) -> Json:
    """A repaired copy. `report` is called with the name of each kind of repair."""
    repair = _Repair(schema, report, param)
    root: Json = repair.node(schema)
    repair.define_moved_targets(root)
    if repair.has_references:
        _break_required_loops(root, report)
    return root


def as_object(schema: Json, report: Report, param: str) -> Json:
    """Tool parameters must describe an object at the top."""
    if schema.get("type") == "object":
        return schema
    target = _resolve(schema, schema.get("$ref"))
    if isinstance(target, dict):
        schema = target | {key: value for key, value in schema.items() if key != "$ref"}
    kinds = schema.get("type", "object")
    if "object" not in (kinds if isinstance(kinds, list) else [kinds]):
        raise InvalidRequest(f"'{param}' must be a JSON Schema of type 'object'.", param=param)
    report("root_typed")
    return schema | {"type": "object"}


class _Repair:
    def __init__(self, original: Json, report: Report, param: str) -> None:
        self.has_references = False
        self._original, self._report, self._param = original, report, param
        self._moved: dict[str, str] = {}
        self._pending: list[tuple[str, Any]] = []
        self._taken = set(_mapping(original, "$defs"))

    def node(self, original: Any) -> Any:
        if not isinstance(original, dict):
            return original
        node = dict(original)
        self._modernise(node)
        for keyword, value in node.items():
            if keyword in _NAMED and isinstance(value, dict):
                node[keyword] = {name: self.node(child) for name, child in value.items()}
            elif keyword in _LISTED and isinstance(value, list):
                node[keyword] = [self.node(child) for child in value]
            elif keyword in _SINGLE:
                node[keyword] = self.node(value)
        if "allOf" in node:
            node = self._merge_all_of(node)
        if "required" in node:
            self._declare_required(node)
        return self._reference(node) if isinstance(node.get("$ref"), str) else node

    def define_moved_targets(self, root: Json) -> None:
        """Gemini follows references into `$defs` only, so every other target gets a copy there."""
        while self._pending:
            name, target = self._pending.pop(0)
            root["$defs"] = _mapping(root, "$defs")
            root["$defs"][name] = self.node(target)
        if self._moved:
            root.pop("definitions", None)

    def _modernise(self, node: Json) -> None:
        kind = node.get("type")
        if isinstance(kind, str) and kind not in _TYPES and kind.lower() in _TYPES:
            node["type"] = kind.lower()
            self._report("type_lower_cased")
        if "const" in node:
            node["enum"] = [node.pop("const")]
            self._report("const_to_enum")
        if node.get("nullable") is True and isinstance(node.get("type"), str):
            del node["nullable"]
            node["type"] = list(dict.fromkeys([node["type"], "null"]))
            self._report("nullable_to_type")
        if isinstance(node.get("items"), list):
            node["prefixItems"] = node.pop("items")
            if "additionalItems" in node:
                node["items"] = node.pop("additionalItems")
            self._report("tuple_to_prefix_items")
        for flag, bound in (("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")):
            if isinstance(node.get(flag), bool):
                if node.pop(flag) and bound in node:
                    node[flag] = node[bound]
                self._report("boolean_bound_to_number")
        flagged = [name for name, child in _mapping(node, "properties").items() if _flagged_required(child)]
        if flagged:
            listed = node["required"] if isinstance(node.get("required"), list) else []
            node["required"] = [*listed, *(name for name in flagged if name not in listed)]

    def _merge_all_of(self, node: Json) -> Json:
        """Gemini ignores `allOf`. Its branches are folded into the node when they do not contradict it."""
        branches = node["allOf"]
        if not isinstance(branches, list) or not all(isinstance(branch, dict) for branch in branches):
            return node
        merged = {key: value for key, value in node.items() if key != "allOf"}
        for branch in branches:
            for key, value in branch.items():
                if key not in merged or merged[key] == value:
                    merged[key] = value
                elif key == "required" and isinstance(merged[key], list):
                    merged[key] = [*merged[key], *(name for name in value if name not in merged[key])]
                elif key == "properties" and (both := _joined(merged[key], value)) is not None:
                    merged[key] = both
                elif key not in ("title", "description"):
                    return node
        if len(branches) > 1 and any(branch.get("additionalProperties", True) is not True for branch in branches):
            return node
        self._report("all_of_merged")
        return merged

    def _declare_required(self, node: Json) -> None:
        if not isinstance(node["required"], list):
            del node["required"]
            self._report("required_to_list")
            return
        declared = _mapping(node, "properties")
        missing = [name for name in node["required"] if isinstance(name, str) and name not in declared]
        if missing:
            extra = _mapping(node, "additionalProperties")
            node["properties"] = declared | {name: dict(extra) for name in missing}
            self._report("required_declared")

    def _reference(self, node: Json) -> Json:
        self.has_references = True
        node["$ref"] = self._into_defs(node["$ref"])
        if all(key.startswith("$") or key in _BESIDE_REF for key in node):
            return node
        self._report("ref_siblings_wrapped")
        keyword = next((free for free in ("anyOf", "oneOf") if free not in node), "allOf")
        reference = {"$ref": node.pop("$ref")}
        return node | {keyword: [reference, *(node[keyword] if isinstance(node.get(keyword), list) else [])]}

    def _into_defs(self, reference: str) -> str:
        if not reference.startswith("#/") or reference.removeprefix(_DEFS) in self._taken:
            return reference
        if reference not in self._moved:
            target = _resolve(self._original, reference)
            if target is None:
                message = f"'{self._param}' refers to '{reference}', which it does not define."
                raise InvalidRequest(message, param=self._param)
            name = "".join(c if c.isalnum() and c.isascii() else "_" for c in reference.rpartition("/")[2]) or "_"
            while name in self._taken:
                name += f"_{len(self._taken)}"
            self._taken.add(name)
            self._moved[reference] = _DEFS + name
            self._pending.append((name, target))
            self._report("ref_moved_to_defs")
        return self._moved[reference]


def _mapping(node: Json, keyword: str) -> Json:
    value = node.get(keyword)
    return value if isinstance(value, dict) else {}


def _flagged_required(child: Any) -> bool:
    return isinstance(child, dict) and child.get("required") is True


def _joined(first: Any, second: Any) -> Json | None:
    """Two sets of properties as one, unless they disagree. An empty schema agrees with any."""
    if not isinstance(first, dict) or not isinstance(second, dict):
        return None
    if any({} not in (first[name], second[name]) and first[name] != second[name] for name in first.keys() & second):
        return None
    return first | {name: child for name, child in second.items() if child != {} or name not in first}


def _resolve(root: Json, reference: Any) -> Any:
    if not isinstance(reference, str) or not (reference == "#" or reference.startswith("#/")):
        return None
    target: Any = root
    for step in reference.split("/")[1:]:
        step = unquote(step).replace("~1", "/").replace("~0", "~")
        if isinstance(target, list):
            target = {str(index): item for index, item in enumerate(target)}
        if not isinstance(target, dict) or step not in target:
            return None
        target = target[step]
    return target


def _break_required_loops(root: Json, report: Report) -> None:
    """Gemini refuses a reference cycle unless an optional property, an empty array or a null branch ends it."""
    finished: set[int] = set()
    open_nodes: set[int] = set()

    def visit(node: Json) -> None:
        open_nodes.add(id(node))
        target = _resolve(root, node.get("$ref"))
        if id(target) in open_nodes:
            node["anyOf"] = [{"$ref": node.pop("$ref")}, {"type": "null"}]
            report("ref_loop_made_nullable")
        for child in [target, *_unavoidable_children(node)]:
            if isinstance(child, dict) and id(child) not in finished and id(child) not in open_nodes:
                visit(child)
        open_nodes.remove(id(node))
        finished.add(id(node))

    for start in [root, *_mapping(root, "$defs").values()]:
        if isinstance(start, dict) and id(start) not in finished:
            visit(start)


def _unavoidable_children(node: Json) -> Iterator[Any]:
    required = node.get("required") or ()
    yield from (child for name, child in _mapping(node, "properties").items() if name in required)
    if node.get("minItems") or isinstance(node.get("type"), list):
        yield node.get("items")
    for keyword in ("anyOf", "oneOf"):
        if isinstance(node.get(keyword), list) and len(node[keyword]) == 1:
            yield node[keyword][0]
