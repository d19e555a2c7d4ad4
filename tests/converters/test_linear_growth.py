"""Work and memory grow in line with the input. Nothing here is timed: it counts allocations or steps."""

import sys
import tracemalloc

import pytest

from converters.adjustments import Adjustments
from converters.chat.stops import StopFilter
from converters.chat.text_filters import FenceFilter
from converters.chat.unknown_types import as_chat_parts
from converters.embeddings import input_texts
from converters.errors import GatewayError, InvalidRequest
from converters.gemini_to_openai.schema import json_schema
from converters.jsonio import dumps
from converters.openai_to_gemini import tools
from converters.openai_to_gemini.schema import repair_schema
from converters.state.collecting import Collector
from converters.state.keys import HistoryDigest
from converters.wire import chat, gemini, openai, responses
from converters.wire.validation import validate
from tests.support import translation as h

MANY = [1] * 50_000


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def allocated_bytes(work):
    """All the memory that the work asks for, line by line, even if it gives it back. Repeated copying shows here."""
    total = 0
    earlier = 0

    def trace(frame, event, argument):
        nonlocal total, earlier
        now, peak = tracemalloc.get_traced_memory()
        total += max(peak - earlier, 0)
        earlier = now
        tracemalloc.reset_peak()
        return trace

    tracemalloc.start()
    tracer = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(tracer)
        tracemalloc.stop()
    return total


def message_of(function, *arguments, **fields):
    with pytest.raises(GatewayError) as caught:
        function(*arguments, **fields)
    return caught.value.message


def repaired(schema):
    return repair_schema(schema, lambda repair: None, "schema")


@pytest.mark.parametrize(
    ("shape", "body"),
    [
        (chat.ChatRequest, {"messages": MANY}),
        (chat.ChatRequest, {"messages": [h.user(MANY)]}),
        (chat.ChatRequest, {"messages": [{"role": "assistant", "tool_calls": MANY}]}),
        (chat.ChatRequest, {"messages": [h.user()], "tools": MANY, "modalities": MANY}),
        (responses.ResponsesRequest, {"input": MANY, "tools": MANY, "include": MANY}),
        (responses.MessageItem, h.user(MANY)),
        (gemini.GenerateContentRequest, {"contents": [{"parts": MANY}], "tools": [{"functionDeclarations": MANY}]}),
        (gemini.Part, {"executableCode": dict.fromkeys(map(str, range(len(MANY))), 1)}),
        (openai.ImageEditRequest, {"prompt": "a", "images": MANY}),
    ],
)
def test_a_refusal_does_not_grow_with_the_number_of_bad_items(shape, body):
    h.refusal(validate, shape, body)
    assert peak_bytes(lambda: h.refusal(validate, shape, body)) < 50_000


def all_of(count):
    repaired({"allOf": [{"properties": {f"p{number}": {}}, "required": [f"p{number}"]} for number in range(count)]})


def assistant_items(count):
    h.responses_plan({"input": [{"role": "assistant", "content": "a"}] * count})


def blank_space_in_a_fence(count):
    fence = FenceFilter()
    fence.feed("```json\n{")
    for _ in range(count):
        fence.feed(" " * 200)


def reasoning_details(count):
    collector = Collector(HistoryDigest())
    for _ in range(count):
        collector.feed(h.chunk(reasoning_details=[{"type": "reasoning.text", "text": "word " * 20}]))
    [record] = collector.finish().values()
    assert record["message"]["reasoning_details"] == [{"type": "reasoning.text", "text": "word " * 20 * count}]


def nested_lists(count):
    content = ["x" * count * 100]
    for _ in range(count // 10):
        content = [content, "y"]
    trail = HistoryDigest()
    trail.follow(h.result("a", content))
    trail.text_key("")


@pytest.mark.parametrize("work", [all_of, assistant_items, blank_space_in_a_fence, reasoning_details, nested_lists])
def test_eight_times_the_input_is_about_eight_times_the_copying(work):
    work(10)
    assert allocated_bytes(lambda: work(1600)) < 12 * allocated_bytes(lambda: work(200))


def test_blank_space_that_is_let_go_is_not_lost():
    text = '{"a":' + " " * 9000 + "1}"
    fence = FenceFilter()
    assert "".join(map(fence.feed, f"```json\n{text}\n```")) + fence.flush() == text


def test_many_stops_do_not_multiply_the_search_for_a_partial_one():
    stops = StopFilter(["a" * 999 + "b", *(f"a{number:0999}" for number in range(250))])
    assert allocated_bytes(lambda: stops.feed("a" * 1000)) < 250_000


@pytest.mark.parametrize(
    ("stop", "limit"), [(list(map(str, range(257))), "256"), ([*"abcde", "x" * 1001], "1000 characters")]
)
def test_a_refusal_of_stops_names_the_limit(stop, limit):
    assert limit in message_of(h.to_gemini, stop=stop)


def test_overlapping_references_are_refused_past_a_limit():
    schema = {"description": "x" * 10_000}
    for _ in range(40):
        schema = {"items": schema}
    schema["anyOf"] = [{"$ref": "#/items" + "/items" * depth} for depth in range(40)]
    assert "16 times its size" in message_of(repaired, schema)


def test_a_schema_for_other_properties_is_not_copied_for_each_required_name():
    schema = {"required": list(map(str, range(1000))), "additionalProperties": {"description": "x" * 200}}
    assert len(dumps(repaired(schema))) < 10 * len(dumps(schema))


def test_a_tool_list_that_grows_large_is_not_cached():
    references = [{"$ref": "#/items" + "/items" * depth} for depth in range(3)]
    schema = {"anyOf": references, "items": {"items": {"items": {"description": "x" * 100_000}}}}
    large = [h.tool(parameters=schema)]
    assert tools.translate_tools(large) is not tools.translate_tools(large)
    assert tools.translate_tools([h.tool()]) is tools.translate_tools([h.tool()])


def test_an_ordered_property_is_translated_once():
    schema = {"type": "STRING"}
    for _ in range(60):
        schema = {"properties": {"a": schema}, "propertyOrdering": ["a"]}
    assert b'"string"' in dumps(json_schema(schema))


def test_a_fields_name_is_not_repeated_for_each_value():
    unknown = {"k" * 10_000: ["a"] * 1000}
    [part] = as_chat_parts(unknown, "note", Adjustments(), "input.note")
    assert len(part["text"]) < 3000


def test_mentions_of_tools_and_the_names_of_namespaces_are_bounded():
    space = {"type": "namespace", "name": "n", "tools": [{"type": "function", "name": f"f{n}"} for n in range(2000)]}
    update = {"type": "configuration_update", "tools": {"remove": [{"type": "namespace", "name": "n"}] * 501}}
    assert "1,000,000" in message_of(h.responses_plan, {"input": [update], "tools": [space]})
    assert "256" in message_of(h.responses_plan, {"input": "a", "tools": [space | {"name": "n" * 257}]})


def test_a_token_array_has_a_greatest_length():
    with pytest.raises(InvalidRequest, match="100,000 tokens"):
        input_texts([[1] * 100_001], Adjustments())
