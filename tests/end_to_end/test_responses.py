"""The Responses API with the official SDK."""

import sqlite3

import openai
import pytest
from openai.types.responses import ResponseStreamEvent
from pydantic import TypeAdapter

from tests.support.gateway import HI, MODEL, OTHER_CLIENT_KEY, adjustments, events
from tests.support.replies import PNG, Raw, call, event, new_signature, openai_says, says, sse

TOOLS = [{"type": "function", "name": "tide", "parameters": {"type": "object", "properties": {}}}]
OTHER = {"authorization": f"Bearer {OTHER_CLIENT_KEY}"}
EVENT = TypeAdapter(ResponseStreamEvent)


def respond(gateway, stream=False, **fields):
    fields = {"model": MODEL, "input": "hi", **fields}
    if not stream:
        return gateway.sdk.responses.create(**fields)
    with gateway.sdk.responses.stream(**fields) as helper:
        return helper.get_final_response()


def post(gateway, headers=None, **fields):
    return gateway.http.post("/v1/responses", json={"model": MODEL, "input": "hi", **fields}, headers=headers)


def result_for(response):
    return {"type": "function_call_output", "call_id": response.output[-1].call_id, "output": "high"}


def test_every_event_is_valid_for_the_sdk(gateway, upstream):
    sources = {"groundingChunks": [{"web": {"uri": "https://a.test", "title": "A"}}], "webSearchQueries": ["tide"]}
    sources["groundingSupports"] = [{"segment": {"endIndex": 4, "text": "High"}, "groundingChunkIndices": [0]}]
    image = {"inlineData": {"mimeType": "image/png", "data": PNG}}
    parts = [
        {"text": "Hm.", "thought": True},
        image,
        "High",
        call("tide", signature=new_signature()),
        call("note", {"input": "x"}),
    ]
    upstream.will(says(*parts, groundingMetadata=sources))
    tools = [*TOOLS, {"type": "web_search"}, {"type": "custom", "name": "note"}]
    parsed = [EVENT.validate_python(item) for item in events(post(gateway, stream=True, tools=tools))]
    output = {item.type: item for item in parsed[-1].response.output}
    assert [item.sequence_number for item in parsed] == list(range(len(parsed)))
    assert set(output) == {
        "reasoning",
        "image_generation_call",
        "message",
        "web_search_call",
        "function_call",
        "custom_tool_call",
    }
    assert output["message"].content[0].annotations[0].end_index == 4


def test_chain_of_previous_responses_keeps_text_and_signature(gateway, upstream, stream):
    signed = call("tide", signature=new_signature())
    upstream.will(says(signed), says("It is high."), says("Bye."))
    first = respond(gateway, stream, tools=TOOLS, instructions="First only.")
    second = respond(gateway, stream, tools=TOOLS, previous_response_id=first.id, input=[result_for(first)])
    respond(gateway, stream, previous_response_id=second.id, input="Thanks.")
    assert [part["text"] for part in upstream.parts("text")] == ["hi", "It is high.", "Thanks."]
    assert upstream.parts("functionCall") == [signed] and "systemInstruction" not in upstream.body


def test_item_reference_is_resolved(gateway, upstream):
    reference = {"type": "item_reference", "id": respond(gateway).output[0].id}
    respond(gateway, input=[*HI, reference, *HI])
    assert [part["text"] for part in upstream.parts("text")] == ["hi", "fine", "hi"]
    assert post(gateway, OTHER, input=[reference]).status_code == 404


def test_encrypted_content_carries_the_signature_where_the_store_cannot(gateway, upstream):
    signed = call("tide", signature=new_signature())
    upstream.will(says(signed), says("done"))
    first = respond(gateway, tools=TOOLS, store=False)
    post(gateway, OTHER, tools=TOOLS, input=[*HI, *(item.to_dict() for item in first.output), result_for(first)])
    assert upstream.parts("functionCall") == [signed]


def test_retrieve_and_delete_are_for_the_maker_only(gateway):
    made = respond(gateway)
    for method in ("GET", "DELETE"):
        assert gateway.http.request(method, f"/v1/responses/{made.id}", headers=OTHER).status_code == 404
    assert gateway.sdk.responses.retrieve(made.id).output_text == "fine"
    gateway.sdk.responses.delete(made.id)
    with pytest.raises(openai.BadRequestError, match="was not found"):
        respond(gateway, previous_response_id=made.id)


def stored_text(gateway):
    with sqlite3.connect(gateway.home / "gemini-gateway" / "store.db") as db:
        return str(db.execute("SELECT value FROM entries").fetchall())


def test_a_chain_stores_each_turn_once_and_store_false_stores_none(gateway):
    previous = respond(gateway, input="first-words")
    for _ in range(3):
        previous = respond(gateway, previous_response_id=previous.id)
    respond(gateway, input="private-words", store=False)
    assert (stored_text(gateway).count("first-words"), stored_text(gateway).count("private-words")) == (1, 0)


def test_config_can_switch_storing_off(gateway_process):
    gateway = gateway_process(retention={"responses": 0})
    response = post(gateway, input="private-words", store=True)
    assert (response.json()["store"], adjustments(response)) == (False, ["store=dropped"])
    assert "private-words" not in stored_text(gateway)


def test_tool_loop_on_an_openai_server(gateway, upstream, stream):
    upstream.will(openai_says(calls=[("c1", "tide", '{"at":1}')]), openai_says("High."))
    first = respond(gateway, stream, model="local/llama", tools=TOOLS)
    second = respond(gateway, stream, model="local/llama", previous_response_id=first.id, input=[result_for(first)])
    assert (first.output[0].arguments, second.output_text, second.usage.total_tokens) == ('{"at":1}', "High.", 10)
    assert [message["role"] for message in upstream.body["messages"]] == ["user", "assistant", "tool"]


def test_failure_is_an_error_event_and_then_a_failed_response(gateway, upstream):
    upstream.will(Raw([sse(event("half"))]))
    *_, delta, error, failed = [EVENT.validate_python(item) for item in events(post(gateway, stream=True))]
    assert (error.type, failed.type, failed.response.output[0].status) == ("error", "response.failed", "incomplete")
    assert (delta.type, error.sequence_number) == ("response.output_text.delta", delta.sequence_number + 1)


def test_errors_and_adjustments_use_this_apis_field_names(gateway):
    broken = [{"role": "user", "content": [{"type": "input_image", "image_url": "data:image/png;base64,!"}]}]
    assert post(gateway, instructions="x", input=broken).json()["error"]["param"] == "input[0].content[0]"
    assert adjustments(post(gateway, reasoning={"effort": "max"})) == ["reasoning.effort=high"]


def test_websocket_upgrade_is_refused_with_426(gateway):
    headers = {"connection": "Upgrade", "upgrade": "websocket", "sec-websocket-key": "x", "sec-websocket-version": "13"}
    assert gateway.http.get("/v1/responses", headers=headers).status_code == 426


def test_stored_response_is_not_streamed_again(gateway):
    response = gateway.sdk.responses.create(model=MODEL, input="hi")
    with pytest.raises(openai.BadRequestError, match="cannot be streamed"):
        gateway.sdk.responses.retrieve(response.id, stream=True)
