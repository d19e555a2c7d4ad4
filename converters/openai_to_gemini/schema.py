"""Makes a JSON Schema acceptable to Gemini, changing only what Gemini refuses or ignores."""

from collections import deque
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Any

from converters.chat.json_schema import (
    map_children,
    resolve_reference,
)
from converters.errors import InvalidRequest
from converters.expansion import ExpansionLimit
from converters.jsonio import Json, dumps

Report = Callable[[str], None]

# The first of each pair covers what the second leaves out, so it changes meaning if a merge adds to the second.
_REST_OF = (
    ("additionalProperties", "properties"),
    ("additionalProperties", "patternProperties"),
    ("items", "prefixItems"),
)
_BESIDE_REF = ("description", "default")
_TYPES = frozenset({"object", "array", "string", "number", "integer", "boolean", "null"})
_DEFS = "#/$defs/"
MAX_GROWTH = 16
"""How many times its own size the copies of a schema's referenced parts may come to."""
_MOST_REPEATED_BYTES = 4096


def repair_schema(schema: Json, report: Report, param: str, expansion: ExpansionLimit | None = None) -> Json:
    """Returns a copy of the schema that Gemini accepts. `report` is called with the name of each repair."""
    repair = _Repair(schema, report, param, expansion or ExpansionLimit())
    if str(schema.get("$ref")).startswith("#/definitions/"):
        # What is used of them moves to `$defs`, so they are no reason to wrap the reference.
        schema = {key: value for key, value in schema.items() if key != "definitions"}
    root: Json = repair.node(schema)
    repair.define_moved_targets(root)
    if repair.has_references:
        _break_required_loops(root, report)
    return root


def as_object(schema: Json, report: Report, param: str) -> Json:
    """Returns the schema with `type: object` at its root, as tool parameters need. Raises for another type."""
    if schema.get("type") == "object":
        return schema
    target = resolve_reference(schema, schema.get("$ref"))
    if isinstance(target, dict):
        schema = target | {key: value for key, value in schema.items() if key != "$ref"}
    kinds = schema.get("type", "object")
    if not isinstance(kinds, list):
        kinds = [kinds]
    if "object" not in kinds:
        raise InvalidRequest(f"'{param}' must be a JSON Schema of type 'object'.", param=param)
    report("root_typed")
    typed = schema | {"type": "object"}
    return _wrap_reference(typed) if "$ref" in typed else typed


class _Repair:
    """The state of one schema's repair: the names in `$defs`, and the targets still to be copied there."""

    def __init__(self, original: Json, report: Report, param: str, expansion: ExpansionLimit) -> None:
        self.has_references = False
        self._original = original
        self._report = report
        self._param = param
        self._moved: dict[str, str] = {}
        self._pending: deque[tuple[str, Any]] = deque()
        self._taken = set(_mapping(original, "$defs"))
        self._expansion = expansion
        self._copied_bytes = 0

    def node(self, original: Any) -> Any:
        """Returns a repaired copy of a subschema and of all below it."""
        if not isinstance(original, dict):
            return original
        node = dict(original)
        self._modernise(node)
        map_children(node, self.node)
        if "allOf" in node:
            node = self._merge_all_of(node)
        if "required" in node:
            self._declare_required(node)
        return self._reference(node) if isinstance(node.get("$ref"), str) else node

    def define_moved_targets(self, root: Json) -> None:
        """Copies the queued targets into `$defs`, the only place to which Gemini follows references."""
        while self._pending:
            name, target = self._pending.popleft()
            root["$defs"] = _mapping(root, "$defs")
            root["$defs"][name] = self.node(target)
        if self._moved:
            root.pop("definitions", None)

    def _modernise(self, node: Json) -> None:
        """Rewrites, in place, the keywords of other drafts and of OpenAPI as those that Gemini reads."""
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
            node["required"] = [*_listed(node, "required"), *flagged]

    def _merge_all_of(self, node: Json) -> Json:
        """Folds the branches of `allOf`, which Gemini ignores, into the node, unless they contradict it."""
        branches = node["allOf"]
        if not isinstance(branches, list) or not all(isinstance(branch, dict) for branch in branches):
            return node
        merged = {key: value for key, value in node.items() if key != "allOf"}
        # Copies, because these two grow in place, and a merge that fails must leave the node as it was.
        merged |= {key: copy(merged[key]) for key in ("required", "properties") if key in merged}
        for branch in branches:
            for key, value in branch.items():
                if key not in merged or merged[key] == value:
                    merged[key] = copy(value)
                elif key == "required" and isinstance(merged[key], list):
                    merged[key] += value
                elif key == "properties" and _agree(merged[key], value):
                    _add_properties(merged[key], value)
                elif key not in ("title", "description"):
                    return node
        for part in [node, *branches]:
            if any(part.get(rest, True) is not True and part.get(own) != merged.get(own) for rest, own in _REST_OF):
                return node
        self._report("all_of_merged")
        return merged

    def _declare_required(self, node: Json) -> None:
        """Makes `required` a list of distinct names, and declares those that `properties` lacks."""
        if not isinstance(node["required"], list):
            del node["required"]
            self._report("required_to_list")
            return
        node["required"] = list(dict.fromkeys(name for name in node["required"] if isinstance(name, str)))
        declared = _mapping(node, "properties")
        missing = [name for name in node["required"] if name not in declared]
        if missing:
            extra = _mapping(node, "additionalProperties")
            is_nested = any(isinstance(value, (dict, list)) for value in extra.values())
            # Copies within copies would grow exponentially with the depth, and long ones with the square of the size.
            if is_nested or (extra and len(dumps(extra)) * len(missing) > _MOST_REPEATED_BYTES):
                extra = {"$ref": self._define("value", extra)}
                node["additionalProperties"] = extra
            node["properties"] = declared | {name: dict(extra) for name in missing}
            self._report("required_declared")

    def _reference(self, node: Json) -> Json:
        """Points a `$ref` into `$defs`, and wraps it if it has sibling keywords that Gemini refuses."""
        self.has_references = True
        node["$ref"] = self._into_defs(node["$ref"])
        if all(key.startswith("$") or key in _BESIDE_REF for key in node):
            return node
        self._report("ref_siblings_wrapped")
        return _wrap_reference(node)

    def _into_defs(self, reference: str) -> str:
        """Returns the reference to use, and queues a copy of a local target that is outside `$defs`."""
        if not reference.startswith("#/") or reference.removeprefix(_DEFS) in self._taken:
            return reference
        if reference not in self._moved:
            target = resolve_reference(self._original, reference)
            if target is None:
                message = f"'{self._param}' refers to '{reference}', which it does not define."
                raise InvalidRequest(message, param=self._param, quoting=str(reference))
            self._count_copy(target)
            self._moved[reference] = self._define(reference.rpartition("/")[2], target)
            self._report("ref_moved_to_defs")
        return self._moved[reference]

    def _count_copy(self, target: Any) -> None:
        """Counts a target's copy against the limits. Targets can overlap, so copies can far outgrow the schema."""
        size = len(dumps(target))
        self._expansion.add(size, "what the references in its schemas stand for", self._param)
        self._copied_bytes += size
        if self._copied_bytes > MAX_GROWTH * self._original_bytes:
            message = (
                f"The references in '{self._param}' may stand for at most {MAX_GROWTH} times its size. "
                "Put the shared parts in '$defs'."
            )
            raise InvalidRequest(message, param=self._param)

    @cached_property
    def _original_bytes(self) -> int:
        return len(dumps(self._original))

    def _define(self, wanted: str, target: Any) -> str:
        """Queues the target for a free name in `$defs`, and returns the reference to it."""
        name = "".join(c if c.isalnum() and c.isascii() else "_" for c in wanted) or "_"
        while name in self._taken:
            name += f"_{len(self._taken)}"
        self._taken.add(name)
        self._pending.append((name, target))
        self.has_references = True
        return _DEFS + name


def _wrap_reference(node: Json) -> Json:
    """Moves a node's `$ref` into an `anyOf`, or into `oneOf` or `allOf` if that keyword is taken."""
    keyword = next((free for free in ("anyOf", "oneOf") if free not in node), "allOf")
    reference = {"$ref": node.pop("$ref")}
    return node | {keyword: [reference, *_listed(node, keyword)]}


def _listed(node: Json, keyword: str) -> list[Any]:
    value = node.get(keyword)
    return value if isinstance(value, list) else []


def _mapping(node: Json, keyword: str) -> Json:
    value = node.get(keyword)
    return value if isinstance(value, dict) else {}


def _flagged_required(child: Any) -> bool:
    return isinstance(child, dict) and child.get("required") is True


def _agree(first: Any, second: Any) -> bool:
    """Returns whether two sets of properties can be made one. An empty schema agrees with any."""
    if not isinstance(first, dict) or not isinstance(second, dict):
        return False
    shared = first.keys() & second.keys()
    return all({} in (first[name], second[name]) or first[name] == second[name] for name in shared)


def _add_properties(properties: Json, more: Json) -> None:
    """Adds `more` to `properties` in place. An empty schema does not replace an existing one."""
    kept = {name: properties[name] for name in properties.keys() & more.keys() if more[name] == {}}
    properties.update(more | kept)


def _break_required_loops(root: Json, report: Report) -> None:
    """Makes a reference nullable where it closes a cycle that no value could end.

    Gemini refuses a cycle unless an optional property, an empty array or a null branch ends it.
    """
    finished: set[int] = set()
    open_nodes: set[int] = set()

    def visit(node: Json) -> None:
        open_nodes.add(id(node))
        target = resolve_reference(root, node.get("$ref"))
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
    """Yields the subschemas that Gemini takes as required when it looks for a cycle."""
    properties = _mapping(node, "properties")
    yield from (properties.get(name) for name in _listed(node, "required"))
    yield from (*_listed(node, "allOf"), *_listed(node, "prefixItems"))
    if node.get("minItems") or isinstance(node.get("type"), list):
        yield node.get("items")
    for keyword in ("anyOf", "oneOf"):
        branches = _listed(node, keyword)
        if not any(isinstance(branch, dict) and branch.get("type") == "null" for branch in branches):
            yield from branches
