"""Generators for histories, schemas, replies and damaged requests."""

import copy

from hypothesis import strategies as st

from tests.support.replies import call
from tests.support.translation import assistant, image, result, system, tool_call, user

texts = st.text('ab é中😀\n"\\{}', min_size=1, max_size=8)
names = st.sampled_from(["f", "get_time", "a.b", "9 lives", "é"])
_keys = st.sampled_from(["a", "b", "items", "required", "$ref"])
_scalars = st.sampled_from([None, True, 0, 1, 2, 1.5, "", "a", "é😀"])
values = st.recursive(_scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_keys, inner), max_leaves=5)
objects = st.dictionaries(_keys, values, max_size=2)

_ids = st.sampled_from(["a", "b", "c", "", None, "odd id!", "call_gw" + "0" * 24])
_calls = st.builds(tool_call, _ids, names, st.sampled_from(["{}", "", '{"$ref": 1}', "[1]", "{oops"]))
_text_parts = st.builds(lambda text: {"type": "text", "text": text}, texts)
_contents = st.none() | st.just("") | texts | st.lists(_text_parts | st.builds(image), max_size=2)
untidy_histories = st.lists(
    st.one_of(
        st.builds(user, _contents),
        st.builds(system, _contents),
        st.builds(lambda content, calls: assistant(content, *calls), _contents, st.lists(_calls, max_size=3)),
        st.builds(result, _ids, _contents | objects),
    ),
    min_size=1,
    max_size=8,
)

# A conversation in no format: for each round, what the user said, what the model said, and (name, arguments, result).
_exchanges = st.lists(st.tuples(st.sampled_from(["f", "get_time"]), objects, texts), max_size=3)
conversations = st.lists(st.tuples(texts, texts, _exchanges), min_size=1, max_size=3)

reply_parts = st.lists(
    st.one_of(
        st.builds(lambda text: {"text": text}, texts),
        st.builds(lambda text: {"text": text, "thought": True}, texts),
        st.builds(call, st.sampled_from(["f", "g"]), objects),
    ),
    min_size=1,
    max_size=6,
)


def _schemas(references):
    leaves = [{}, {"type": "string"}, {"type": "integer", "minimum": 1}, {"type": ["number", "null"]}, {"const": "a"}]
    leaves += [{"enum": [1, "a"]}, *({"$ref": reference} for reference in references)]

    def grow(inner):
        several = st.lists(inner, min_size=1, max_size=2)
        fields = {
            "properties": st.dictionaries(_keys, inner, max_size=2),
            "required": st.lists(_keys, max_size=2, unique=True),
            "additionalProperties": inner | st.just(True),
        }
        closed = st.dictionaries(_keys, inner, max_size=2).map(
            lambda properties: {"properties": properties, "additionalProperties": False}
        )
        return st.one_of(
            st.fixed_dictionaries({}, optional=fields | {"type": st.just("object")}),
            st.fixed_dictionaries({"type": st.just("array"), "items": inner | several}),
            st.dictionaries(st.sampled_from(["anyOf", "oneOf", "allOf"]), several, min_size=1, max_size=1),
            st.fixed_dictionaries({"allOf": st.lists(inner | closed, min_size=1, max_size=2)}, optional=fields),
            closed,
        )

    return st.recursive(st.sampled_from(leaves), grow, max_leaves=6)


def _rooted(body, definition):
    return st.builds(lambda root, a, b: {**root, "definitions": {"A": a}, "$defs": {"B": b}}, body, *[definition] * 2)


_REFERENCES = ["#/definitions/A", "#/$defs/B"]
acyclic_schemas = _rooted(_schemas(_REFERENCES), _schemas([]))
any_schemas = _rooted(*[_schemas([*_REFERENCES, "#"])] * 2)

ODD_VALUES = [None, True, 0, -1, 1.5, 1e300, 2**64 - 1, "", "x", "#", "auto", "text", "function", "data:,", "http://["]
ODD_VALUES += [[], [None], [[]], [{}], ["x"], [1], {}, {"type": []}, {"type": "x"}, {"name": 1}, {"$ref": "#"}]


def places(value):
    """Every (container, key) in a JSON value."""
    if isinstance(value, (dict, list)):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def mutated(value, random):
    """A copy with a few values removed, or replaced by an odd one or by another piece of the same value."""
    value = copy.deepcopy(value)
    for _ in range(random.randint(1, 3)):
        if spots := list(places(value)):
            (holder, key), (other, other_key) = random.choice(spots), random.choice(spots)
            kind = random.randint(0, 5)
            if kind == 0:
                del holder[key]
            elif kind == 1 and isinstance(holder, dict) and isinstance(other, dict):
                holder[other_key] = copy.deepcopy(other[other_key])
            else:
                holder[key] = copy.deepcopy(other[other_key] if kind == 2 else random.choice(ODD_VALUES))
    return value
