import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft7Validator, Draft202012Validator

from converters.jsonio import dumps
from converters.openai_to_gemini.schema import as_object, repair_schema
from tests.support.gemini_rules import schema_faults
from tests.support.strategies import acyclic_schemas, any_schemas, values
from tests.support.translation import copied, refusal

TEXT, NULL, A = {"type": "string"}, {"type": "null"}, {"$ref": "#/$defs/A"}


def repaired(schema):
    reports = []
    return repair_schema(schema, reports.append, "p"), reports


def holding(child):
    return {"properties": {"a": child}, "required": ["a"]}


@pytest.mark.parametrize(
    ("schema", "expected", "report"),
    [
        ({"type": "STRING"}, TEXT, "type_lower_cased"),
        ({"const": "a"}, {"enum": ["a"]}, "const_to_enum"),
        (TEXT | {"nullable": True}, {"type": ["string", "null"]}, "nullable_to_type"),
        ({"items": [TEXT], "additionalItems": False}, {"prefixItems": [TEXT], "items": False}, "tuple_to_prefix_items"),
        ({"minimum": 1, "exclusiveMinimum": True}, {"minimum": 1, "exclusiveMinimum": 1}, "boolean_bound_to_number"),
        ({"required": ["a"]}, holding({}), "required_declared"),
        ({"properties": {"a": {"required": True}}}, holding({}), "required_to_list"),
        ({"allOf": [holding(TEXT), holding({})]}, holding(TEXT), "all_of_merged"),
        (
            A | {"title": "T", "$defs": {"A": {}}},
            {"anyOf": [A], "title": "T", "$defs": {"A": {}}},
            "ref_siblings_wrapped",
        ),
        ({"$ref": "#/definitions/A", "definitions": {"A": TEXT}}, A | {"$defs": {"A": TEXT}}, "ref_moved_to_defs"),
        (holding({"$ref": "#"}), holding({"anyOf": [{"$ref": "#"}, NULL]}), "ref_loop_made_nullable"),
    ],
)
def test_repairs(schema, expected, report):
    assert repaired(schema) == (expected, [report])


@pytest.mark.parametrize(
    "schema",
    [
        {"properties": {"z": TEXT, "const": TEXT, "required": TEXT, "$ref": TEXT}, "default": {"const": 1}},
        {"properties": {"optional": {"$ref": "#"}}},
        holding({"type": "array", "items": {"$ref": "#"}}),
        holding({"anyOf": [{"$ref": "#"}, NULL]}),
        {"allOf": [{"minimum": 1}, {"minimum": 2}]},
        {"allOf": [{"prefixItems": [{}]}, {"items": TEXT}]},
        {"properties": {"b": TEXT}, "allOf": [{"properties": {"a": TEXT}, "additionalProperties": False}]},
    ],
)
def test_what_gemini_takes_keeps_its_bytes(schema):
    assert dumps(repaired(schema)) == dumps([schema, []])


@pytest.mark.parametrize(
    "child",
    [{"anyOf": [{"$ref": "#"}, TEXT]}, {"items": {"$ref": "#"}, "minItems": 1}, {"prefixItems": [{"$ref": "#"}]}],
)
def test_a_loop_needs_a_way_out_that_gemini_knows(child):
    assert repaired(holding(child))[1] == ["ref_loop_made_nullable"]


def test_nested_records_grow_in_line_with_their_depth():
    schema = TEXT
    for _ in range(12):
        schema = {"required": ["a", "b"], "additionalProperties": schema}
    assert len(dumps(repaired(schema)[0])) < 10 * len(dumps(schema))


@pytest.mark.parametrize("container", ["$defs", "definitions"])
def test_parameters_given_by_reference_are_spelt_out(container):
    schema = repaired({"$ref": f"#/{container}/A", container: {"A": holding(TEXT)}})[0]
    assert as_object(schema, [].append, "p") == holding(TEXT) | {"type": "object", "$defs": {"A": holding(TEXT)}}


def test_parameters_behind_two_references_are_accepted():
    schema = {"$ref": "#/$defs/B", "$defs": {"A": holding(TEXT), "B": A}}
    assert list(schema_faults(as_object(schema, [].append, "p"))) == []


def test_what_cannot_be_repaired_is_refused():
    assert refusal(repaired, {"$ref": "#/$defs/Missing"}) == refusal(as_object, TEXT, [].append, "p") == "p"


@given(any_schemas)
def test_any_schema_becomes_one_that_gemini_accepts(schema):
    original = copied(schema)
    fixed = repaired(schema)[0]
    assert list(schema_faults(fixed)) == []
    assert "ref_loop_made_nullable" not in repaired(copied(fixed))[1]
    assert schema == original


@given(acyclic_schemas, st.lists(values, min_size=5, max_size=5))
def test_a_repaired_schema_accepts_the_same_instances(schema, instances):
    # Draft 7 ignores whatever stands beside a reference, so the root is read as a branch.
    body = {key: value for key, value in schema.items() if key not in ("definitions", "$defs")}
    before = Draft7Validator({"definitions": schema["definitions"], "$defs": schema["$defs"], "allOf": [body]})
    after = Draft202012Validator(repaired(schema)[0])
    assert list(map(after.is_valid, instances)) == list(map(before.is_valid, instances))
