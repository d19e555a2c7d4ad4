"""Whatever a client sends, each parser gives a body that can be written, or a 400."""

import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from converters import passthrough
from converters.adjustments import Adjustments
from converters.chat.signatures import carrying
from converters.embeddings import input_items, input_texts
from converters.errors import InvalidRequest
from converters.gemini_to_openai.embeddings import translate_embed_requests
from converters.jsonio import dumps, parse_request
from converters.media import images, speech
from converters.messages.request import looks_like_messages, translate_messages
from converters.openai_server.request import fit_request
from converters.openai_to_gemini import embeddings
from converters.openai_to_gemini.content import ContentReader
from converters.openai_to_gemini.request import plan_for_gemini_body
from converters.profiles import Profile, profile_for
from converters.state.envelope import EMPTY_ENVELOPE
from converters.state.restoring import Restored
from converters.wire import openai
from converters.wire.gemini import EmbedContentRequest, canonical
from converters.wire.messages import MessagesRequest
from converters.wire.validation import validate
from tests.support import messages as m
from tests.support import translation as h
from tests.support.replies import PNG, call
from tests.support.strategies import ODD_VALUES, mutated, objects, places

SCHEMA = {
    "type": "object",
    "properties": {"a": {"$ref": "#/definitions/A", "title": "A"}, "b": {"items": [{"const": 1}], "minItems": 1}},
    "required": ["a", "c"],
    "allOf": [{"required": ["b"]}],
    "additionalProperties": {"enum": [1]},
    "definitions": {"A": {"anyOf": [{"$ref": "#"}], "type": "object", "nullable": True, "exclusiveMinimum": True}},
}
GOOGLE = {"thinking_config": {"thinking_budget": 9}, "generation_config": {"seed": 1}, "tools": [{}]}
CUSTOM = {"name": "c", "format": {"grammar": {"definition": "d"}}}
CHAT = {
    "messages": [
        h.user([h.image(detail="low"), {"type": "input_audio", "input_audio": {"data": PNG, "format": "wav"}}]),
        h.assistant("A", h.tool_call("a") | {"extra_content": carrying("c2ln")}, {"custom": {"name": "c"}}),
        h.result("a", [{"type": "file", "file": {"file_url": "https://example.com/a.pdf", "filename": "a"}}]),
        {"role": "assistant", "function_call": {"name": "g"}, "images": [h.image() | {"extra_content": {}}]},
        {"role": "function", "name": "g", "content": "B"},
    ],
    "tools": [h.tool(parameters=SCHEMA, strict=True), {"custom": CUSTOM}],
    "functions": [{"name": "g"}],
    "tool_choice": {"type": "allowed_tools", "allowed_tools": {"mode": "auto", "tools": [h.tool()]}},
    "response_format": {"type": "json_schema", "json_schema": {"schema": {"$ref": "#/$defs/A", "$defs": {"A": {}}}}},
    **{"n": 2, "seed": 1, "top_k": 1, "max_tokens": 1, "stop": ["a"], "service_tier": "flex", "top_logprobs": 0},
    "extra_body": {"google": GOOGLE},
}
RESPONSES = {
    "input": [
        {"role": "user", "content": [{"type": "input_text", "text": "A"}, {"type": "input_file", "file_data": PNG}]},
        {"type": "reasoning", "id": "rs_1", "encrypted_content": "gw1:c2ln"},
        {"type": "function_call", "call_id": "a", "name": "f", "namespace": "n", "arguments": "{}"},
        {"type": "function_call_output", "call_id": "a", "output": [{"type": "input_image", "image_url": h.PNG_URL}]},
        {"type": "image_generation_call", "result": PNG},
        {"type": "additional_tools", "tools": [{"type": "custom", **CUSTOM}]},
    ],
    "tools": [{"type": "namespace", "name": "n", "tools": [{"type": "function", "name": "f", "parameters": {}}]}],
    "tool_choice": {"type": "allowed_tools", "mode": "auto", "tools": [{"type": "function", "name": "f"}]},
    "text": {"format": {"type": "json_schema", "name": "r", "schema": {}}},
    **{"reasoning": {"summary": "auto"}, "include": ["x"], "instructions": "I", "google": {}, "service_tier": "auto"},
}
DOCUMENT = {"type": "document", "title": "T", "citations": {}, "source": {"type": "content", "content": [m.text("A")]}}
FOUND = {"type": "search_result", "source": "s", "content": [{"type": "tool_reference", "tool_name": "d"}]}
ADDITION = {"type": "tool_addition", "tool": {"type": "tool_definition", "definition": {"name": "e"}}}
MESSAGES = {
    "system": [m.text("S")],
    "messages": [
        m.user(m.IMAGE, DOCUMENT, {"type": "document", "source": {"type": "url", "url": "https://example.com/a"}}),
        m.assistant(
            {"type": "thinking", "signature": EMPTY_ENVELOPE},
            {"type": "compaction", "content": "C", "tool_changes": [{"type": "tool_removal", "tool": {"name": "x"}}]},
            {"type": "server_tool_use", "name": "code_execution", "input": {}},
            {"type": "tool_use", "id": "toolu_0123456789abcdef_61", "name": "f", "input": {}},
        ),
        m.user(m.result("a", [FOUND], is_error=True)),
        {"role": "system", "content": [ADDITION], "clear_at": "never", "output_config": {"effort": "low"}},
    ],
    "tools": [
        {"name": "d", "input_schema": {"type": "object"}, "defer_loading": True, "allowed_callers": ["direct"]},
        {"type": "bash_20250124", "name": "bash"},
        m.SEARCH | {"allowed_domains": []},
    ],
    "tool_choice": {"type": "tool", "name": "d", "disable_parallel_tool_use": True},
    "thinking": {"type": "enabled", "budget_tokens": 1, "display": "omitted"},
    "output_config": {"format": {"type": "json_schema", "schema": {"type": "array"}}},
    **{"max_tokens": 1, "top_k": 1, "stop_sequences": ["a"], "context_management": {"edits": [{"type": "a"}]}},
}
PROTO = {"type": "OBJECT", "properties": {"a": {"type": "INTEGER", "enum": ["1"], "nullable": True, "minItems": "1"}}}
GEMINI = {
    "system_instruction": {"parts": {"text": "S"}},
    "contents": [
        h.turn("user", "A", h.PNG_PART, {"fileData": {"fileUri": "https://example.com/a.png"}}),
        h.turn("model", call("f", id="a"), {"executableCode": {"language": "PYTHON", "code": "1"}}),
        h.turn("user", {"functionResponse": {"name": "f", "id": "a", "response": {}, "parts": [h.PNG_PART]}}),
    ],
    "tools": [{"functionDeclarations": [{"name": "f", "parameters": PROTO | {"propertyOrdering": ["a"]}}]}],
    "toolConfig": {"functionCallingConfig": {"mode": "ANY", "allowedFunctionNames": ["f"]}},
    "generationConfig": {
        **{"candidateCount": 2, "seed": 1, "thinkingConfig": {"thinkingBudget": 1}, "responseModalities": ["TEXT"]},
        "responseFormat": {"text": {"mimeType": "APPLICATION_JSON", "schema": {}}},
    },
}


def chat(request):
    models = (Profile(logprobs=True), h.OLD_MODEL)
    return [h.chat_to_gemini(request, model)[0].body_for(1) for model in models]


def responses(request):
    return chat(h.responses_plan(request)[0].chat_request(Profile(), on_gemini=True))


def messages(request):
    looks_like_messages(request)
    validate(MessagesRequest, request)
    plan = translate_messages(request, Adjustments())
    on_gemini, on_openai = (plan.chat_request(Profile(), is_gemini, Adjustments()) for is_gemini in (True, False))
    history = Restored(on_openai["messages"], set())
    fitted = fit_request(on_openai, history, "m", Profile(), {}, Adjustments(), is_translated=True)
    return [fitted.body, h.chat_to_gemini(on_gemini, Profile())[0].body]


def gemini_on_gemini(request):
    return plan_for_gemini_body(passthrough.with_gemini_defaults(request, {"top_k": 1}, Profile())).body_for(1)


def embed(request):
    validate(openai.EmbeddingRequest, request)
    texts = input_texts(input_items(request), Adjustments())
    return embeddings.translate_embeddings(request, texts, "m", profile_for("gemini-embedding-2"), Adjustments())


def embed_on_openai(request):
    validate(EmbedContentRequest, canonical(request))
    return translate_embed_requests([canonical(request)], None, Adjustments())


def edit_image(request):
    validate(openai.ImageEditRequest, request)
    return images.translate_image(request, Profile(), ContentReader(Profile(), Adjustments(), {}), Adjustments())


def speak(request):
    validate(openai.SpeechRequest, request)
    return speech.translate_speech(request, Adjustments())


PARSERS = {
    "chat": (chat, CHAT),
    "chat on openai": (lambda request: passthrough.for_openai_server(request, "m", Adjustments()), CHAT),
    "responses": (responses, RESPONSES),
    "messages": (messages, MESSAGES),
    "gemini on openai": (lambda request: h.to_openai(request)[0].body, GEMINI),
    "gemini on gemini": (gemini_on_gemini, GEMINI),
    "embed": (embed, {"input": ["a", [9906]], "dimensions": 8, "task_type": "clustering", "google": {"title": "T"}}),
    "embed on openai": (embed_on_openai, {"content": h.turn("user", "A"), "embedContentConfig": {"title": "T"}}),
    "image": (edit_image, {"prompt": "A", "images": [{"image_url": PNG}], "size": "9x9", "mask": None, "google": {}}),
    "speech": (speak, {"input": "A", "voice": {"id": "nova"}, "speed": 2, "response_format": "wav"}),
}
each_parser = pytest.mark.parametrize(("parse", "sound"), PARSERS.values(), ids=PARSERS)


def status(parse, request):
    try:
        dumps(parse(request))
    except InvalidRequest as error:
        return error.status
    return 200


@each_parser
def test_each_value_replaced_by_each_odd_one(parse, sound):
    request = h.copied(sound)
    assert status(parse, request) == 200
    for holder, key in places(request):
        original = holder[key]
        for holder[key] in copy.deepcopy(ODD_VALUES):
            assert status(parse, request) in (200, 400)
        holder[key] = original
    assert request == sound


@each_parser
@given(random=st.randoms(use_true_random=True))
def test_several_mutations(parse, sound, random):
    assert status(parse, mutated(h.copied(sound), random)) in (200, 400)


@given(objects, st.binary(max_size=20))
def test_arbitrary_input(value, data):
    for parse, sound in PARSERS.values():
        assert status(parse, dict.fromkeys(sound, value)) in (200, 400)
    assert status(lambda body: parse_request(body, Adjustments()), data) in (200, 400)


@pytest.mark.parametrize(
    ("fields", "param"),
    [
        ({"messages": [{"content": "A"}]}, "messages[0].role"),
        ({"messages": [h.user([{"type": "image_url", "image_url": {}}])]}, "messages[0].content[0].image_url.url"),
        ({"temperature": "hot"}, "temperature"),
        ({"max_tokens": 1.5}, "max_tokens"),
        ({"top_logprobs": 1e300}, "top_logprobs"),
        ({"n": 129}, "n"),
    ],
)
def test_a_refusal_names_the_parameter(fields, param):
    assert h.refusal(h.to_gemini, **fields) == param


def test_a_field_named_like_a_union_branch_is_only_a_field():
    message = h.user([{}]) | {"turn": {"content": []}}
    assert h.refusal(h.to_gemini, [message]).startswith("messages[0]")
