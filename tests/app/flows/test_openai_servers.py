"""An OpenAI-compatible server gets only what OpenAI accepts, and all that it says is read."""

import json

import pytest

from tests.support.gateway import HI, adjustments, events
from tests.support.replies import PNG, Raw, openai_refuses, openai_says, picture

LOCAL = "local/llama"
PNG_URL = f"data:image/png;base64,{PNG}"
CALL = {"type": "function_call", "call_id": "c1", "name": "tide", "arguments": "{}"}


async def generate(app, stream=False, **config):
    """The parts and the finish reason that a Gemini client gets."""
    method = "streamGenerateContent?alt=sse" if stream else "generateContent"
    body = {"contents": [{"parts": [{"text": "Give JSON."}]}], "generationConfig": config}
    response = await app.post(f"/v1beta/models/{LOCAL}:{method}", json=body)
    candidates = [reply["candidates"][0] for reply in (events(response) if stream else [response.json()])]
    return [part for candidate in candidates for part in candidate["content"]["parts"]], candidates[-1]["finishReason"]


def text_of(parts):
    return "".join(part.get("text", "") for part in parts if not part.get("thought"))


async def respond(app, stream=False, **fields):
    response = await app.post("/v1/responses", json={"model": LOCAL, "input": "hi", "stream": stream} | fields)
    assert response.status_code == 200, response.text
    return events(response)[-1]["response"] if stream else response.json()


async def test_stops_past_the_fourth_are_matched_by_the_gateway(app_in_process, upstream, stream):
    upstream.will(openai_says("one two END three"))
    parts, reason = await generate(app_in_process(), stream, stopSequences=[*"WXYZ", "END"])
    assert (text_of(parts), reason, upstream.body["stop"]) == ("one two ", "STOP", [*"WXYZ"])


async def test_a_stream_that_the_gateway_stops_still_ends_with_usage(app_in_process, upstream):
    upstream.will(Raw([b'data: {"choices":[{"delta":{"content":"a END b"}}]}\n\n'], hangs=True))
    fields = {"stop": [*"WXYZ", "END"], "stream": True, "stream_options": {"include_usage": True}}
    said, counted = events(await app_in_process().chat(model=LOCAL, **fields))
    assert said["choices"] == [{"index": 0, "delta": {"content": "a "}, "finish_reason": "stop"}]
    assert counted["usage"]["completion_tokens"] > 0


async def test_a_list_schema_is_wrapped_and_the_reply_unwrapped(app_in_process, upstream, stream):
    upstream.will(openai_says('{"value": ["Ness", ["Tay"]]}'))
    schema = {"type": "ARRAY", "items": {"anyOf": [{"type": "STRING"}, {"$ref": "#"}]}}
    parts, _ = await generate(app_in_process(), stream, responseMimeType="application/json", responseJsonSchema=schema)
    assert json.loads(text_of(parts)) == ["Ness", ["Tay"]]
    inner = {"type": "array", "items": {"anyOf": [{"type": "string"}, {"$ref": "#/properties/value"}]}}
    assert upstream.body["response_format"]["json_schema"]["schema"]["properties"] == {"value": inner}


async def test_a_tools_types_are_lower_cased_and_its_values_are_not(app_in_process, upstream):
    schema = {"type": "OBJECT", "properties": {"type": {"type": ["STRING", "NULL"], "default": {"type": "A"}}}}
    await respond(app_in_process(), tools=[{"type": "function", "name": "f", "parameters": schema}])
    lowered = {"type": "object", "properties": {"type": {"type": ["string", "null"], "default": {"type": "A"}}}}
    assert upstream.body["tools"][0]["function"]["parameters"] == lowered


async def test_json_mode_gives_no_fence(app_in_process, upstream, stream):
    upstream.will(openai_says('Sure:\n```json\n{"a": 1}\n```\nEnjoy.'))
    assert text_of((await generate(app_in_process(), stream, responseMimeType="application/json"))[0]) == '{"a": 1}'


async def test_pictures_follow_all_the_results_of_a_turn(app_in_process, upstream):
    shown = [{"type": "input_text", "text": "Chart"}, {"type": "input_image", "image_url": PNG_URL}]
    outputs = [{"type": "function_call_output", "call_id": name, "output": shown} for name in ("c1", "c2")]
    await respond(app_in_process(), input=[*HI, CALL, CALL | {"call_id": "c2"}, *outputs])
    messages = upstream.body["messages"]
    assert [(m["role"], m["content"]) for m in messages[2:4]] == [("tool", "Chart")] * 2
    assert [part["type"] for part in messages[4]["content"]] == ["text", "image_url"] * 2


async def test_each_call_gets_one_result_straight_after_it(app_in_process, upstream):
    late = {"type": "function_call_output", "call_id": "c1", "output": "high"}
    await respond(app_in_process(), input=[*HI, CALL, CALL | {"call_id": "c2"}, *HI, late, late | {"call_id": "c1"}])
    messages = upstream.body["messages"]
    assert [message["role"] for message in messages] == ["user", "assistant", "tool", "tool", "user", "user"]
    assert messages[2]["content"] == "high" and "No result" in messages[3]["content"]


async def test_linked_files_and_sounds_go_in_the_parts_that_openai_has(app_in_process, upstream):
    upstream.files["tides.pdf"] = Raw([b"%PDF-1.4"])
    linked = {"type": "input_file", "file_url": f"{upstream.url}/files/tides.pdf"}
    sound = {"type": "input_audio", "audio_url": "data:audio/wav;base64,UklGRg=="}
    await respond(app_in_process(), input=[{"role": "user", "content": [linked, sound]}])
    assert upstream.body["messages"][0]["content"] == [
        {"type": "file", "file": {"filename": "tides.pdf", "file_data": "data:application/pdf;base64,JVBERi0xLjQ="}},
        {"type": "input_audio", "input_audio": {"data": "UklGRg==", "format": "wav"}},
    ]


@pytest.mark.parametrize(
    ("fields", "refusal", "sent", "reported"),
    [
        ({"seed": 1}, "Unrecognized request argument supplied: seed", {}, "seed=dropped"),
        ({"reasoning_effort": "low"}, '"llama" does not support thinking', {}, "reasoning_effort=dropped"),
        (
            {"stop": "Z"},
            "Unsupported parameter: 'stop' is not supported with this model.",
            {"stream": True, "stream_options": {"include_usage": True}},
            "stop=applied_by_gateway",
        ),
        (
            {"max_tokens": 5},
            "'max_tokens' is not supported. Use 'max_completion_tokens'.",
            {"max_completion_tokens": 5},
            "max_tokens=max_completion_tokens",
        ),
    ],
)
async def test_a_refused_parameter_is_mended_and_remembered(app_in_process, upstream, fields, refusal, sent, reported):
    app = app_in_process()
    upstream.will(openai_refuses(refusal), openai_says("fine"))
    for requests_so_far in (2, 3):
        assert adjustments(await app.chat(model=LOCAL, **fields)) == [reported]
        assert (upstream.body, len(upstream.requests)) == ({"model": "llama", "messages": HI, **sent}, requests_so_far)


async def test_a_refused_value_does_not_rule_out_the_others(app_in_process, upstream):
    app = app_in_process()
    upstream.will(openai_refuses("Unsupported value: 'reasoning_effort' does not support 'none'."), openai_says("fine"))
    await app.chat(model=LOCAL, reasoning_effort="none")
    await app.chat(model=LOCAL, reasoning_effort="high")
    assert [request.body.get("reasoning_effort") for request in upstream.requests] == ["none", None, "high"]


@pytest.mark.parametrize("refusal", ["temperature must be at most 1", "'tools' is not supported for this user"])
async def test_any_other_refusal_stands(app_in_process, upstream, refusal):
    upstream.will(openai_refuses(refusal))
    response = await app_in_process().chat(model=LOCAL, temperature=2, user="u")
    assert (response.json()["error"]["message"], len(upstream.requests)) == (refusal, 1)


async def test_a_list_of_parts_is_read_for_each_client(app_in_process, upstream, stream):
    app = app_in_process()
    thought = {"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}]}
    content = [thought, {"type": "text", "text": "Here."}, {"type": "image_url", "image_url": {"url": PNG_URL}}]
    upstream.will(openai_says(content=content))
    parts, _ = await generate(app, stream, thinkingConfig={"includeThoughts": True})
    assert parts[:3] == [{"text": "Hm.", "thought": True}, {"text": "Here."}, picture()]
    reasoning, message, painted = (await respond(app, stream))["output"]
    assert (reasoning["summary"][0]["text"], message["content"][0]["text"], painted["result"]) == ("Hm.", "Here.", PNG)


async def test_a_refusal_stays_one_for_each_client(app_in_process, upstream, stream):
    app = app_in_process()
    upstream.will(openai_says(refusal="No."))
    assert (await respond(app, stream))["output"][0]["content"] == [{"type": "refusal", "refusal": "No."}]
    parts, reason = await generate(app, stream)
    assert (text_of(parts), reason) == ("No.", "SAFETY")


async def test_a_failure_given_as_a_finish_reason_is_an_error(app_in_process, upstream, stream):
    upstream.will(openai_says("half", finish="error"))
    response = await app_in_process().chat(model=LOCAL, stream=stream)
    assert (events(response)[-1] if response.status_code == 200 else response.json())["error"][
        "code"
    ] == "upstream_error"
