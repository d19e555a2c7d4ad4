import pytest

from converters.jsonio import dumps
from converters.openai_to_gemini.tools import gemini_name
from tests.support.gemini_rules import declarations, faults
from tests.support.replies import call, event
from tests.support.translation import OLD_MODEL, read_choice, refusal, to_gemini, tool

CUSTOM = {"type": "custom", "custom": {"name": "c"}}
JSON_SCHEMA = {"type": "json_schema", "json_schema": {"schema": {"type": "object", "properties": {"a": {}}}}}


def allowing(mode, *tools):
    return {"type": "allowed_tools", "allowed_tools": {"mode": mode, "tools": list(tools)}}


def answer(plan, *parts):
    return read_choice([event(*parts, finish="STOP")], plan)["message"]


@pytest.mark.parametrize(
    ("choice", "config"),
    [
        (None, None),
        ("none", {"mode": "NONE"}),
        ("required", {"mode": "ANY"}),
        (tool(), {"mode": "ANY", "allowedFunctionNames": ["f"]}),
        (CUSTOM, {"mode": "ANY", "allowedFunctionNames": ["c"]}),
        (allowing("auto", tool()), {"mode": "VALIDATED", "allowedFunctionNames": ["f"]}),
        (allowing("required", CUSTOM), {"mode": "ANY", "allowedFunctionNames": ["c"]}),
        (allowing("auto"), {"mode": "NONE"}),
        ({"function_calling_config": {"mode": "auto"}}, {"mode": "AUTO"}),
    ],
)
def test_tool_choice(choice, config):
    body = to_gemini(tools=[tool(), CUSTOM], tool_choice=choice)[0].body
    assert body.get("toolConfig", {}).get("functionCallingConfig") == config


def test_a_strict_tool_is_validated():
    assert to_gemini(tools=[tool(strict=True)])[0].body["toolConfig"]["functionCallingConfig"] == {"mode": "VALIDATED"}


@pytest.mark.parametrize(
    ("fields", "param"),
    [
        ({"tool_choice": "required"}, "tool_choice"),
        ({"tools": [tool()], "tool_choice": tool("g")}, "tool_choice"),
        ({"tools": [{"type": "file_search"}]}, "tools[0]"),
        ({"tools": [tool("a b"), tool(gemini_name("a b"))]}, "tools[1]"),
        ({"tools": [tool(parameters={"type": "string"})]}, "tools[0].function.parameters"),
        ({"tools": [tool()], "web_search_options": {}, "model": OLD_MODEL}, "web_search_options"),
        ({"response_format": {"type": "json_schema"}}, "response_format.json_schema"),
    ],
)
def test_refusals(fields, param):
    assert refusal(to_gemini, **fields) == param


def test_illegal_names_come_back_as_they_were():
    names = ["a b", "a/b", "a_b", "9", "é", "x" * 200]
    plan = to_gemini(tools=[tool(name) for name in names])[0]
    assert list(faults(plan.body)) == []
    calls = answer(plan, *(call(function["name"]) for function in declarations(plan.body)))["tool_calls"]
    assert [made["function"]["name"] for made in calls] == names


def test_a_custom_tool_takes_free_text():
    made = answer(to_gemini(tools=[CUSTOM])[0], call("c", {"input": "ls\n"}))["tool_calls"][0]
    assert (made["type"], made["custom"]) == ("custom", {"name": "c", "input": "ls\n"})


def test_the_last_tool_of_a_name_wins():
    plan, adjustments = to_gemini(tools=[CUSTOM, tool("c")])
    assert (declarations(plan.body), adjustments) == ([{"name": "c"}], ["tools[1]=duplicate_replaces_earlier"])
    assert answer(plan, call("c"))["tool_calls"][0]["type"] == "function"


def test_without_parallel_calls_only_the_first_is_returned():
    plan = to_gemini(tools=[tool()], parallel_tool_calls=False)[0]
    assert len(answer(plan, call("f"), call("f"))["tool_calls"]) == 1


def test_built_in_tools_beside_functions():
    body = to_gemini(tools=[tool(), {"code_execution": {}}], web_search_options={}, google={"url_context": True})[
        0
    ].body
    assert body["tools"][1:] == [{"codeExecution": {}}, {"googleSearch": {}}, {"urlContext": {}}]
    assert list(faults(body)) == []


@pytest.mark.parametrize(
    ("fields", "how"),
    [
        ({"tools": [tool()]}, "emulated_by_function"),
        ({"tools": [tool()], "tool_choice": "required"}, "unused"),
        ({"web_search_options": {}}, "asked_for_in_system_instruction"),
    ],
)
def test_json_beside_tools_on_a_model_that_refuses_the_pair(fields, how):
    plan, adjustments = to_gemini(model=OLD_MODEL, response_format=JSON_SCHEMA, **fields)
    assert "generationConfig" not in plan.body
    assert adjustments == [f"response_format={how}"]


def test_the_answer_function_is_read_as_content_and_leaves_the_cached_tools_alone():
    before = dumps(to_gemini(tools=[tool()])[0].body)
    plan = to_gemini(model=OLD_MODEL, response_format=JSON_SCHEMA, tools=[tool()])[0]
    assert answer(plan, call(plan.answer_function, {"a": 1}))["content"] == '{"a":1}'
    assert dumps(to_gemini(tools=[tool()])[0].body) == before
