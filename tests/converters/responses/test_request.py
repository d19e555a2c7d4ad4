import pytest

from converters.profiles import Profile
from tests.support import translation as h

FUNCTION = {"type": "function", "name": "f"}
SEARCH_FUNCTION = {"name": "tool_search", "description": "Finds.", "parameters": {"type": "object"}}
SEARCH_AT_CLIENT = SEARCH_FUNCTION | {"type": "tool_search", "execution": "client"}
NAMESPACE = {"type": "namespace", "name": "n", "tools": [FUNCTION]}


def translate(earlier=(), **fields):
    plan, adjustments = h.responses_plan({"input": "Hi", **fields}, earlier)
    return plan.chat_request(Profile(), on_gemini=True), adjustments


def test_one_reply_of_many_items_is_one_message():
    items = [
        *map(h.assistant, "ABC"),
        {"type": "reasoning", "encrypted_content": "gw1:c2ln"},
        {"type": "function_call", "call_id": "a", "name": "f", "namespace": "n", "arguments": "{}"},
        {"type": "reasoning", "id": "rs_foreign", "encrypted_content": "gAAAA"},
        {"type": "custom_tool_call", "call_id": "b", "name": "c", "input": "ls"},
        {"type": "function_call_output", "call_id": "a", "output": {"x": 1}},
        {"type": "custom_tool_call_output", "call_id": "b", "output": [{"type": "input_image", "image_url": "u"}]},
    ]
    chat, adjustments = translate([h.user()], instructions="S", input=items)
    signed = h.tool_call("a", "n__f") | {"extra_content": {"google": {"thought_signature": "c2ln"}}}
    assert chat["messages"] == [
        h.system("S"),
        h.user(),
        h.assistant(
            [{"type": "text", "text": text} for text in "ABC"], signed, h.tool_call("b", "c", '{"input":"ls"}')
        ),
        h.result("a", '{"x":1}'),
        h.result("b", [h.image("u")]),
    ]
    assert adjustments == ["input.reasoning=unused"]


@pytest.mark.parametrize(
    ("fields", "expected", "adjustments"),
    [
        ({"max_output_tokens": 9, "store": False}, {"max_completion_tokens": 9, "store": False}, []),
        ({"reasoning": {"effort": "low"}}, {"reasoning_effort": "low"}, []),
        (
            {"reasoning": {"summary": "auto"}, "google": {"url_context": True}},
            {"google": {"thinking_config": {"include_thoughts": True}, "url_context": True}},
            [],
        ),
        (
            {"text": {"format": {"type": "json_schema", "schema": {}}, "verbosity": "low"}},
            {"response_format": {"type": "json_schema", "json_schema": {"schema": {}}}},
            ["text.verbosity=dropped"],
        ),
        ({"tools": [{"type": "web_search_preview"}]}, {"web_search_options": {}}, []),
        ({"tools": [{"type": "web_search", "external_web_access": False}]}, {}, ["tools.web_search=dropped"]),
        ({"reasoning": {"summary": "later"}}, {}, ["reasoning.summary=dropped"]),
        (
            {"reasoning": {"mode": "standard"}, "text": {"verbosity": "medium"}},
            {},
            ["reasoning.mode=unused", "text.verbosity=unused"],
        ),
        ({"reasoning": {"mode": "pro"}, "truncation": "later"}, {}, ["truncation=dropped", "reasoning.mode=dropped"]),
        ({"include": ["web_search_call.results"]}, {}, ["include.web_search_call.results=unused"]),
        (
            {"tools": [FUNCTION | {"allowed_callers": ["programmatic"]}]},
            {"tools": [h.tool()]},
            ["tools[0].allowed_callers=dropped"],
        ),
        (
            {"tools": [FUNCTION], "tool_choice": {"type": "allowed_tools", "mode": "none", "tools": [FUNCTION]}},
            {"tools": [h.tool()], "tool_choice": "none"},
            [],
        ),
        (
            {"tools": [SEARCH_AT_CLIENT, {"type": "web_search"}], "tool_choice": {"type": "tool_search"}},
            {"tools": [{"type": "function", "function": SEARCH_FUNCTION}], "tool_choice": h.tool("tool_search")},
            [],
        ),
        ({"tools": [{"type": "tool_search"}]}, {}, ["tools.tool_search=dropped"]),
        (
            {"tools": [NAMESPACE], "tool_choice": FUNCTION},
            {"tools": [h.tool("n__f")], "tool_choice": h.tool("n__f")},
            [],
        ),
        ({"input": [{"type": "additional_tools", "tools": [FUNCTION]}, h.user()]}, {"tools": [h.tool()]}, []),
    ],
)
def test_fields(fields, expected, adjustments):
    assert translate(**fields) == ({"messages": [h.user()], **expected}, adjustments)


@pytest.mark.parametrize(
    ("fields", "param"),
    [
        ({"background": True}, "background"),
        ({"input": []}, "input"),
        ({"input": [{"type": "compaction"}]}, "input[0]"),
        ({"input": [{"type": "function_call", "name": "f"}]}, "input[0].call_id"),
        ({"tools": [{"type": "file_search"}]}, "tools[0]"),
        ({"tools": [NAMESPACE, FUNCTION | {"name": "n__f"}]}, "tools[1]"),
        ({"tools": [FUNCTION], "tool_choice": FUNCTION | {"name": "g"}}, "tool_choice"),
    ],
)
def test_refusals(fields, param):
    assert h.refusal(translate, **fields) == param


@pytest.mark.parametrize(
    ("in_chat", "name"),
    [
        ("messages[1].content[0]", "input[0].content[0]"),
        ("tools[0].function.parameters", "tools[0].tools[0].parameters"),
        ("response_format", "text.format"),
        ("messages[9]", "messages[9]"),
    ],
)
def test_fields_are_named_as_the_client_knows_them(in_chat, name):
    assert h.responses_plan({"instructions": "S", "input": "Hi", "tools": [NAMESPACE]})[0].field_name(in_chat) == name
