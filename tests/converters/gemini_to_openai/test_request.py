import pytest

from converters.adjustments import Adjustments
from converters.chat.pairing import NO_RESULT
from converters.gemini_to_openai.embeddings import read_embeddings, translate_embed_requests
from converters.gemini_to_openai.schema import json_schema
from tests.support import translation as h
from tests.support.replies import call
from tests.support.translation import turn


def translate(*contents, **fields):
    plan, adjustments = h.to_openai({"contents": list(contents) or [turn("user", "Hi")], **fields})
    return plan.body, adjustments


def answer(name, output, **fields):
    return {"functionResponse": {"name": name, "response": {"output": output}, **fields}}


def test_snake_case_and_single_values_are_read_and_losses_reported():
    body, adjustments = translate(
        system_instruction={"parts": [{"text": "S"}, h.PNG_PART]},
        generation_config={"top_k": 3, "stop_sequences": "x", "thinking_config": {"thinking_budget": 2000}},
        safety_settings={"category": "X"},
    )
    assert body == {"messages": [h.system("S"), h.user()], "stop": ["x"], "reasoning_effort": "medium"}
    assert adjustments == [
        "safetySettings=dropped",
        "systemInstruction.parts.inlineData=dropped",
        "generationConfig.topK=dropped",
        "generationConfig.thinkingConfig.thinkingBudget=medium",
    ]


@pytest.mark.parametrize(
    ("calls", "results", "outputs"),
    [
        ([call("f", id="a"), call("f", id="b")], [answer("f", "2", id="b"), answer("f", "1", id="a")], ["1", "2"]),
        ([call("f"), call("g"), call("f")], [answer("g", "2"), answer("f", "1"), answer("f", "3")], ["1", "2", "3"]),
        ([call("f", id="a"), call("f")], [answer("f", "2"), answer("f", "1", id="a")], ["1", "2"]),
        ([call("f"), call("g")], [answer("other", "1"), answer("g", "2")], ["1", "2"]),
        ([call("f"), call("g")], [answer("g", {"a": 1})], [f'{{"error":"{NO_RESULT}"}}', '{"a":1}']),
    ],
)
def test_results_find_their_calls_even_when_each_part_is_a_turn(calls, results, outputs):
    turns = [*(turn("model", part) for part in calls), *(turn("user", part) for part in results)]
    _, asked, *answered = translate(turn("user", "Hi"), *turns)[0]["messages"]
    assert answered == [h.result(made["id"], text) for made, text in zip(asked["tool_calls"], outputs, strict=True)]
    assert len({made["id"] for made in asked["tool_calls"]}) == len(calls)


def test_an_orphan_result_is_kept_as_text():
    body, adjustments = translate(turn("user", answer("f", "1")))
    assert body["messages"] == [h.user("Tool result (f):\n1")]
    assert adjustments == ["contents[0].parts[0]=orphan_result_sent_as_text"]


def test_an_empty_prompt_is_sent_as_it_is():
    assert translate(turn("user", ""))[0]["messages"] == [h.user("")]


@pytest.mark.parametrize(
    ("media_type", "content"),
    [
        ("image/png", [h.image("data:image/png;base64,YT8+")]),
        ("audio/mp3", [{"type": "input_audio", "input_audio": {"data": "YT8+", "format": "mp3"}}]),
        ("text/csv", "a?>"),
    ],
)
def test_media(media_type, content):
    part = {"inline_data": {"mime_type": media_type, "data": "YT8-"}}
    assert translate(turn("user", part))[0]["messages"] == [h.user(content)]


@pytest.mark.parametrize(("prompt", "added"), [("Hi", [h.system("Answer in JSON.")]), ("Give Json", [])])
def test_json_mode_mentions_json(prompt, added):
    body = translate(turn("user", prompt), generationConfig={"responseMimeType": "application/json"})[0]
    assert body == {"messages": [*added, h.user(prompt)], "response_format": {"type": "json_object"}}


def test_allowed_functions_narrow_the_tools():
    config = {"functionCallingConfig": {"mode": "VALIDATED", "allowedFunctionNames": ["g"]}}
    body = translate(tools={"functionDeclarations": [{"name": "f"}, {"name": "g"}]}, toolConfig=config)[0]
    assert body["tools"] == [h.tool("g", parameters={"type": "object", "properties": {}})]


@pytest.mark.parametrize(
    ("fields", "param"),
    [
        ({"cachedContent": "c"}, "cachedContent"),
        ({"tools": [{"google_search": {}}]}, "tools[0].googleSearch"),
        ({"generationConfig": {"responseModalities": ["IMAGE"]}}, "generationConfig.responseModalities"),
        ({"contents": turn("user", {"fileData": {"fileUri": "https://youtu.be/a"}})}, "contents[0].parts[0]"),
        ({"contents": turn("user")}, "contents"),
    ],
)
def test_what_only_gemini_can_do_is_refused(fields, param):
    assert h.refusal(translate, **fields) == param


@pytest.mark.parametrize(
    ("proto", "schema"),
    [
        ({"type": "INTEGER", "format": "enum", "enum": ["1"]}, {"type": "integer", "enum": [1]}),
        ({"type": "STRING", "enum": ["a"], "nullable": True}, {"type": ["string", "null"], "enum": ["a", None]}),
        ({"items": {"type": "STRING"}, "min_items": "2"}, {"items": {"type": "string"}, "minItems": 2}),
        ({"any_of": [{"example": 1}]}, {"anyOf": [{"examples": [1]}]}),
        (
            {"properties": {"a_b": {}, "type": {}}, "propertyOrdering": ["type"]},
            {"properties": {"type": {}, "a_b": {}}},
        ),
    ],
)
def test_proto_schemas(proto, schema):
    assert repr(json_schema(proto)) == repr(schema)


def test_embeddings_are_grouped_by_size_and_read_in_order():
    requests = [{"content": turn("user", text)} for text in "abc"]
    requests[2]["outputDimensionality"] = 4
    bodies = translate_embed_requests(requests, 8, Adjustments())
    assert [(body["input"], body["dimensions"]) for body in bodies] == [(["a", "b"], 8), (["c"], 4)]
    reply = {"data": [{"index": 1, "embedding": [2]}, {"index": 0, "embedding": [1]}]}
    assert read_embeddings(reply, bodies[0]) == [{"values": [1]}, {"values": [2]}]
