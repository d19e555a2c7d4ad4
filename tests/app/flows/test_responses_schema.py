"""Every kind of response and event, against the Open Responses schema and OpenAI's own types."""

import pytest
from openai import omit
from openai.lib.streaming.responses import ResponseStreamState
from openai.types.responses import Response, ResponseItem, ResponseStreamEvent
from pydantic import TypeAdapter

from converters.errors import UpstreamError
from converters.responses.echo import with_required_fields
from converters.responses.reply import ResponseBuilder, bare_failure
from tests.support import translation as h
from tests.support.gateway import HI, MODEL, events
from tests.support.replies import PNG, Raw, call, event, fails, new_signature, openai_says, says, sse
from tests.support.schemas import schema_errors, schemas_of

EVENTS = TypeAdapter(list[ResponseStreamEvent])
TIDE = {"type": "function", "name": "tide"}
THOUGHT = {"text": "Hm.", "thought": True}
QUICK_HEARTBEAT = {"heartbeat": 0.05}


def check_response(response):
    assert schema_errors("openresponses", "ResponseResource", response) == []
    Response.model_validate(response)


def check_events(sent):
    names = {
        schema["properties"]["type"]["enum"][0]: name
        for name, schema in schemas_of("openresponses").items()
        if name.endswith("StreamingEvent")
    }
    assert [error for one in sent for error in schema_errors("openresponses", names[one["type"]], one)] == []
    assert [one["sequence_number"] for one in sent] == list(range(len(sent)))
    helper = ResponseStreamState(input_tools=[], text_format=omit)
    for parsed in EVENTS.validate_python(sent)[:-1]:
        helper.handle_event(parsed)


async def post(app, **fields):
    return await app.post("/v1/responses", json={"model": MODEL, "input": "hi"} | fields)


@pytest.mark.parametrize(
    ("model", "reply"),
    [
        (MODEL, says(THOUGHT, "A", call("tide", {}, new_signature()))),
        (MODEL, says("A", finish="MAX_TOKENS")),
        (MODEL, says("A", finish="SAFETY")),
        ("local/llama", openai_says("A", [("c1", "tide", "{}")])),
        ("local/llama", openai_says(refusal="No.")),
    ],
)
async def test_a_response_is_valid_when_made_and_when_read_back(app_in_process, upstream, stream, model, reply):
    upstream.will(reply)
    app = app_in_process()
    choice = {"type": "allowed_tools", "tools": [TIDE]}

    made = await post(app, model=model, stream=stream, tools=[TIDE], tool_choice=choice, reasoning={"summary": "auto"})

    if stream:
        check_events(events(made))
    response = events(made)[-1]["response"] if stream else made.json()
    check_response(response)
    assert (response["completed_at"] is not None) == (response["status"] == "completed")
    assert (await app.get(f"/v1/responses/{response['id']}")).json() == response


async def test_settings_are_repeated_and_odd_ones_do_not_spoil_the_response(app_in_process):
    settings = {"temperature": 0, "presence_penalty": 0.5, "truncation": "auto", "parallel_tool_calls": False}
    odd = {"safety_identifier": 7, "max_tool_calls": "many", "reasoning": {"summary": "none"}, "text": {"format": None}}

    response = (await post(app_in_process(), **settings, **odd)).json()

    check_response(response)
    assert settings.items() <= response.items()


async def test_a_json_schema_is_repeated_though_the_open_schema_has_only_null(app_in_process, upstream):
    upstream.will(says("{}"))
    asked = {"type": "json_schema", "name": "n", "schema": {"type": "object"}}
    response = (await post(app_in_process(), text={"format": asked})).json()
    assert response["text"]["format"] == asked | {"description": None, "strict": False}


def test_a_response_of_the_first_release_gains_fields_and_keeps_its_values():
    old = {"id": "resp_1", "temperature": None, "top_p": 0.5, "tools": [TIDE], "service_tier": "flex"}
    read = with_required_fields(old)
    assert old.items() <= read.items()
    assert (read["completed_at"], read["truncation"], read["top_logprobs"]) == (None, "disabled", 0)


def test_log_probabilities_get_the_lists_that_a_server_left_out():
    builder = ResponseBuilder(h.responses_plan({"input": "Hi"})[0], stored=False)
    chunk = h.chunk("stop", content="é")
    chunk["choices"][0]["logprobs"] = {"content": [{"token": "é", "logprob": -1.0, "bytes": None}]}
    check_events(builder.feed(chunk) + builder.finish())
    assert builder.response["output"][0]["content"][0]["logprobs"][0]["bytes"] == [195, 169]


async def test_a_failed_stream_is_valid(app_in_process, upstream):
    upstream.will(Raw([sse(event("Half"))]))
    sent = events(await post(app_in_process(), stream=True))
    check_events(sent)
    assert sent[-1]["type"] == "response.failed"


def test_the_failure_of_last_resort_is_valid():
    error, failed = bare_failure({"id": "resp_1", "created_at": 1}, UpstreamError("No."), 4)
    assert schema_errors("openresponses", "ErrorStreamingEvent", error) == []
    check_response(failed["response"])
    assert (error["sequence_number"], failed["sequence_number"]) == (4, 5)


async def test_listed_input_items_are_valid(app_in_process):
    picture = {"type": "input_image", "image_url": f"data:image/png;base64,{PNG}", "detail": None}
    items = [
        *HI,
        {"type": "reasoning", "encrypted_content": None},
        {"role": "assistant", "content": "A", "phase": None},
        {"type": "function_call", "call_id": "a", "name": "tide", "arguments": {"at": 1}},
        {"type": "function_call", "call_id": "b", "name": "tide"},
        {"type": "function_call_output", "call_id": "a", "output": {"height": 2}},
        {"type": "function_call_output", "call_id": "b", "output": [{"type": "text", "text": "B"}, picture]},
    ]
    app = app_in_process()
    made = (await post(app, input=items)).json()

    listed = (await app.get(f"/v1/responses/{made['id']}/input_items")).json()["data"]

    assert len(TypeAdapter(list[ResponseItem]).validate_python(listed)) == len(items)
    assert [error for item in listed for error in schema_errors("openresponses", "ItemField", item)] == []


async def test_heartbeats_are_events_that_hold_the_output_so_far(app_in_process, upstream):
    pieces = [event(THOUGHT) | {"modelVersion": "served"}, event("A"), event("B", finish="STOP")]
    upstream.will(Raw(list(map(sse, pieces)), delay=0.4))

    sent = events(await post(app_in_process(server=QUICK_HEARTBEAT), stream=True))

    check_events(sent)
    kinds = [one["type"] for one in sent]
    assert kinds[:3] == ["response.created", "response.in_progress", "response.in_progress"]
    assert kinds.count("response.created") == 1
    beat = sent[kinds.index("response.output_text.delta") + 1]
    thought, message = beat["response"]["output"]
    assert (thought["summary"][0]["text"], message["content"][0]["text"]) == ("Hm.", "A")
    assert sent[-1]["response"]["model"] == "served"


def test_no_heartbeat_event_follows_the_end():
    builder = ResponseBuilder(h.responses_plan({"input": "Hi"})[0], stored=True)
    builder.finish()
    assert builder.heartbeat() == []


async def test_a_failure_before_the_first_heartbeat_keeps_its_status(app_in_process, upstream):
    upstream.will(fails(400))
    assert (await post(app_in_process(), stream=True)).status_code == 400


async def test_a_failure_after_a_heartbeat_is_an_event(app_in_process, upstream):
    refusal = fails(400)
    refusal.delay = 0.4
    upstream.will(refusal)
    sent = events(await post(app_in_process(server=QUICK_HEARTBEAT), stream=True))
    check_events(sent)
    assert sent[-1]["response"]["error"]["code"] == "invalid_prompt"


def test_the_demo_can_call_each_tool_that_the_client_runs(start_process):
    demo = start_process(flags=["--demo"])
    for kind in ("apply_patch", "shell", "local_shell"):
        response = demo.sdk.responses.create(model=MODEL, input="hi", tools=[{"type": kind}], tool_choice="required")
        assert response.output[-1].type == f"{kind}_call"
