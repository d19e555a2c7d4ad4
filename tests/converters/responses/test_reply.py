import pytest
from hypothesis import given
from openai.types.responses import ResponseStreamEvent
from pydantic import TypeAdapter

from converters.chat.completion import Completion, as_chunk, whole_choice
from converters.errors import InvalidRequest, Timeout, UpstreamError
from converters.responses.reply import ResponseBuilder
from tests.support import translation as h
from tests.support.gemini_rules import values
from tests.support.replies import call, event
from tests.support.strategies import reply_parts

EVENTS = TypeAdapter(list[ResponseStreamEvent])
TOOLS = [{"type": "namespace", "name": "n", "description": "D", "tools": [{"type": "custom", "name": "c"}]}]


def new_builder():
    return ResponseBuilder(h.responses_plan({"input": "Hi", "tools": TOOLS})[0], stored=False)


def build(*chunks):
    builder = new_builder()
    events = [item for chunk in chunks for item in builder.feed(chunk)] + builder.finish()
    return builder.response, events


def gemini_chunks(*parts):
    return map(Completion("m").chunk, h.read_pieces([event(*parts, finish="STOP")])[0])


def text_of(response):
    return "".join(item["content"][0]["text"] for item in response["output"] if item["type"] == "message")


@given(reply_parts)
def test_events_are_valid_and_add_up_to_the_whole_response(parts):
    pieces, reader = h.read_pieces([event(*parts, finish="STOP")])
    response, events = build(*map(Completion("m").chunk, pieces))
    EVENTS.validate_python(events)
    assert [item["sequence_number"] for item in events] == list(range(len(events)))
    assert (events[0]["type"], events[-1]["type"]) == ("response.created", "response.completed")
    assert [item["item"] for item in events if item["type"] == "response.output_item.done"] == response["output"]
    whole = build(as_chunk(Completion("m").whole([whole_choice(pieces)], reader.usage)))[0]
    deltas = "".join(item["delta"] for item in events if item["type"] == "response.output_text.delta")
    said = "".join(part.get("text", "") for part in parts if "thought" not in part)
    assert deltas == text_of(response) == text_of(whole) == said


def test_a_call_returns_in_its_own_form_and_its_signature_survives_an_echo():
    output = build(*gemini_chunks(call("n__c", {"input": "ls"}, "c2ln")))[0]["output"]
    assert {"type": "custom_tool_call", "namespace": "n", "name": "c", "input": "ls"}.items() <= output[1].items()
    messages = h.responses_plan({"input": [h.user(), *output]})[0].transcript.messages
    assert values(h.to_gemini(messages)[0].body["contents"][1], "thoughtSignature") == ["c2ln"]


@pytest.mark.parametrize(
    "delta", [{"content": "A"}, *({"tool_calls": [h.tool_call("a", "f", text)]} for text in ('{"a"', ""))]
)
def test_a_reply_that_was_cut_off_is_incomplete(delta):
    response = build(h.chunk("length", **delta))[0]
    assert (response["status"], response["output"][0]["status"]) == ("incomplete", "incomplete")
    assert response["incomplete_details"] == {"reason": "max_output_tokens"}


def test_a_failure_given_as_a_finish_reason_is_an_error():
    with pytest.raises(UpstreamError):
        build(h.chunk("error", content="A"))


@pytest.mark.parametrize(
    ("error", "code"), [(Timeout("No."), "server_error"), (InvalidRequest("No."), "invalid_prompt")]
)
def test_a_failure_is_told_twice_and_hands_over_no_call(error, code):
    builder = new_builder()
    events = builder.feed(h.chunk(content="A", tool_calls=[h.tool_call("a")])) + builder.fail(error)
    EVENTS.validate_python(events)
    assert [item["type"] for item in events[-2:]] == ["error", "response.failed"]
    assert builder.response["error"] == {"code": code, "message": "No."}
    assert [item["type"] for item in builder.response["output"]] == ["message"]


def test_a_citation_counts_within_its_own_message():
    citation = {"url": "u", "title": "T", "start_index": 3, "end_index": 5}
    last = h.chunk("stop", content="cde", annotations=[{"url_citation": citation}])
    output = build(h.chunk(content="ab"), h.chunk(reasoning_content="Hm"), last)[0]["output"]
    assert output[2]["content"][0]["annotations"] == [
        citation | {"type": "url_citation", "start_index": 1, "end_index": 3}
    ]
