"""Local servers ignore some demands, and word their errors in their own ways. No client has to know that."""

import asyncio
import base64
import json
import struct

import pytest

from tests.support.gateway import HI, MODEL, adjustments, events
from tests.support.replies import Raw, fails, openai_refuses, openai_says, sse, whole
from tests.support.schemas import schema_errors
from tests.support.upstream import eventually

LOCAL = "local/llama"
TOO_LONG = {
    "code": 400,
    "type": "exceed_context_size_error",
    "message": "request (900 tokens) exceeds the available context size (512 tokens), try increasing it",
}
TOOLS = [{"type": "function", "function": {"name": name}} for name in ("tide", "wind")]
WIND = TOOLS[1]
IN_OWN_WORDS = {
    "chat": "context_length_exceeded",
    "completions": "Your input exceeds the context window",
    "responses": "context_length_exceeded",
    "messages": "prompt is too long: 900 tokens > 512 maximum",
    "gemini": "The input token count (900) exceeds the maximum number of tokens allowed (512)",
}


async def ask(app, client, stream=False, model=LOCAL, **fields):
    if client == "gemini":
        method = "streamGenerateContent?alt=sse" if stream else "generateContent"
        body = {"contents": [{"parts": [{"text": "hi"}]}]}
        return await app.post(f"/v1beta/models/{model}:{method}", json=body | fields)
    path, body = {
        "chat": ("chat/completions", {"messages": HI}),
        "completions": ("completions", {"prompt": "hi"}),
        "responses": ("responses", {"input": HI}),
        "messages": ("messages", {"messages": HI, "max_tokens": 50}),
    }[client]
    return await app.post(f"/v1/{path}", json={"model": model, "stream": stream} | body | fields)


def reads_only_words(request):
    """Like llama.cpp, which takes an object in `tool_choice` for `auto`."""
    if request.body.get("tool_choice") == "required":
        return openai_says(calls=[("c1", request.body["tools"][0]["function"]["name"], "{}")])(request)
    return openai_says("Calm.")(request)


@pytest.mark.parametrize("client", IN_OWN_WORDS)
@pytest.mark.parametrize("model", [LOCAL, MODEL])
async def test_too_long_is_said_in_the_clients_own_words(app_in_process, upstream, client, model, stream):
    upstream.will(whole({"error": TOO_LONG}, 400) if model == LOCAL else fails(400, IN_OWN_WORDS["gemini"]))
    response = await ask(app_in_process(), client, stream, model)
    assert (response.status_code, len(upstream.requests)) == (400, 1)
    assert response.text.count(IN_OWN_WORDS[client]) == 1


@pytest.mark.parametrize("client", IN_OWN_WORDS)
@pytest.mark.parametrize("failure", [sse({"error": TOO_LONG}), f"error: {json.dumps(TOO_LONG)}\n\n".encode()])
async def test_too_long_is_said_so_inside_a_stream(app_in_process, upstream, client, failure):
    upstream.will(Raw([sse({"choices": [{"delta": {"content": "So"}}]}), failure]))
    response = await ask(app_in_process(), client, stream=True)
    assert response.status_code == 200
    if client == "responses":
        *_, error, failed = events(response)
        assert error["code"] == IN_OWN_WORDS[client]
        assert schema_errors("openai_chat", "ResponseError", failed["response"]["error"]) == []
    else:
        assert IN_OWN_WORDS[client] in response.text.strip().splitlines()[-1]


async def test_what_a_server_cannot_do_goes_to_the_fallback_without_a_retry(app_in_process, upstream):
    refusal = whole({"error": {"code": 500, "type": "server_error", "message": "image input is not supported"}}, 500)
    upstream.will(*[refusal, openai_says("A lake.")] * 5)
    models = {"blind": {"provider": "local", "fallbacks": ["sighted"]}, "sighted": {"provider": "local"}}
    app = app_in_process(models=models)
    for _ in range(5):
        assert (await app.chat(model="blind")).status_code == 200
    assert [request.model for request in upstream.requests] == ["blind", "sighted"] * 5


@pytest.mark.parametrize(
    "choice",
    [
        {"type": "function", "name": "wind"},
        {"type": "allowed_tools", "mode": "required", "tools": [{"type": "function", "name": "wind"}]},
    ],
)
async def test_a_forced_tool_is_the_only_one_declared(app_in_process, upstream, choice):
    upstream.will(reads_only_words)
    tools = [{"type": "function", "name": name} for name in ("tide", "wind")]
    response = await ask(app_in_process(), "responses", tools=tools, tool_choice=choice)
    assert ([item["name"] for item in response.json()["output"]], len(upstream.requests)) == (["wind"], 1)
    assert "tool_choice=other_tools_left_out" in adjustments(response)


async def test_a_chat_clients_forced_tool_goes_plain_once_it_was_ignored(app_in_process, upstream, stream):
    app = app_in_process()
    upstream.will(reads_only_words)
    for _ in range(2):
        response = await ask(app, "chat", stream, tools=TOOLS, tool_choice=WIND)
        assert '"wind"' in response.text and '"content":"C' not in response.text
    assert [request.body["tool_choice"] for request in upstream.requests] == [WIND, "required", "required"]


async def test_a_server_that_reads_a_forced_tool_gets_it_as_written(app_in_process, upstream, stream):
    upstream.will(openai_says("So:", calls=[("c1", "wind", "{}")]))
    response = await ask(app_in_process(), "chat", stream, tools=TOOLS, tool_choice=WIND)
    assert '"content":"S' in response.text and '"wind"' in response.text
    assert [(request.body["tools"], request.body["tool_choice"]) for request in upstream.requests] == [(TOOLS, WIND)]


async def test_instructions_and_text_are_written_plainly_except_for_openais_models(app_in_process, upstream):
    app = app_in_process()
    parts = [{"type": "input_text", "text": text} for text in ("a", "b")]
    turns = [("developer", "Brief."), ("user", parts), ("developer", "French.")]
    fields = {"input": [{"role": r, "content": c} for r, c in turns], "instructions": "Kind.", "max_output_tokens": 20}
    await ask(app, "responses", **fields)
    assert upstream.body["max_tokens"] == 20
    assert [(message["role"], message["content"]) for message in upstream.body["messages"]] == [
        ("system", "Kind.\n\nBrief."),
        ("user", "a\nb"),
        ("user", "<system>\nFrench.\n</system>"),
    ]
    await ask(app, "responses", model="local/gpt-5.5", **fields)
    assert (upstream.body["max_completion_tokens"], len(upstream.body["messages"])) == (20, 4)


async def test_a_refused_developer_role_is_sent_again_as_system(app_in_process, upstream):
    upstream.will(openai_refuses("Unexpected message role."), openai_says("fine"))
    response = await ask(app_in_process(), "chat", messages=[{"role": "developer", "content": "Brief."}, *HI])
    assert (upstream.body["messages"][0]["role"], adjustments(response)) == ("system", ["messages=plain_form"])


async def test_a_text_file_is_sent_as_text(app_in_process, upstream):
    file = {"type": "input_file", "filename": "a.csv", "file_data": "data:text/csv;base64,MSwy"}
    await ask(app_in_process(), "responses", input=[{"role": "user", "content": [file]}])
    assert upstream.body["messages"] == [{"role": "user", "content": "a.csv:\n1,2"}]


TWO_CALLS = openai_says(calls=[("c1", "tide", "{}"), ("c2", "wind", "{}")])


@pytest.mark.parametrize(
    ("field", "value", "reply"),
    [
        ("tool_choice", "required", openai_says("Calm.")),
        ("tool_choice", "required", openai_says("Cal", finish="length")),
        ("tool_choice", "none", TWO_CALLS),
        ("parallel_tool_calls", False, TWO_CALLS),
        ("n", 2, openai_says("Calm.")),
        ("stop", "al", openai_says("Calm.")),
        ("logprobs", True, openai_says("Calm.")),
        ("max_completion_tokens", 3, openai_says("Calm.")),
        ("response_format", {"type": "json_object"}, openai_says("Calm.")),
    ],
)
async def test_an_ignored_demand_is_reported(app_in_process, upstream, field, value, reply, stream):
    upstream.will(reply)
    response = await ask(app_in_process(), "chat", stream, tools=TOOLS, **{field: value})
    assert f"{field}=ignored_by_server" in (response.text if stream else adjustments(response))


async def test_a_reply_that_was_cut_while_thinking_has_ignored_nothing(app_in_process, upstream):
    upstream.will(openai_says(finish="length", reasoning="Hm"))
    fields = {"tools": TOOLS, "tool_choice": WIND, "response_format": {"type": "json_object"}, "max_tokens": 4}
    assert (adjustments(await ask(app_in_process(), "chat", **fields)), len(upstream.requests)) == ([""], 1)


@pytest.mark.parametrize(("given", "sent"), [("", {}), ('{"po', {"raw_arguments": '{"po'}), ('{"a": 1}', {"a": 1})])
async def test_only_arguments_that_parse_are_sent(app_in_process, upstream, given, sent):
    call = {"id": "c1", "type": "function", "function": {"name": "tide", "arguments": given}}
    turns = [{"role": "assistant", "tool_calls": [call]}, {"role": "tool", "tool_call_id": "c1", "content": "?"}]
    await ask(app_in_process(), "chat", messages=[*HI, *turns])
    assert json.loads(upstream.body["messages"][1]["tool_calls"][0]["function"]["arguments"]) == sent


async def test_a_stop_sequence_ends_the_generation_of_a_whole_reply(app_in_process, upstream):
    upstream.will(Raw([sse({"choices": [{"delta": {"content": "Calm. END more"}}]})], hangs=True))
    message = (await ask(app_in_process(), "messages", stop_sequences=["END"])).json()
    assert (message["content"][0]["text"], message["stop_sequence"]) == ("Calm. ", "END")
    await asyncio.to_thread(eventually, lambda: upstream.requests[0].cancelled)


async def test_a_joined_stream_is_the_whole_reply(app_in_process, upstream):
    app = app_in_process()
    upstream.will(openai_says("So:", calls=[("c1", "tide", '{"a": 1}'), ("c2", "wind", "{}")], reasoning="Hm."))
    direct, joined = [(await ask(app, "chat", stop=stops)).json() for stops in (["W"], [*"VWXYZ"])]
    assert ([request.body["stream"] for request in upstream.requests], joined) == ([False, True], direct)


@pytest.mark.parametrize("refusals", [[], ["You must be verified to stream."], ["Unknown field: stream_options"]])
async def test_a_server_that_cannot_stream_still_gives_a_whole_reply(app_in_process, upstream, refusals):
    reply = whole({"choices": [{"message": {"content": "Calm. END"}, "finish_reason": "stop"}]})
    upstream.will(*map(openai_refuses, refusals), reply)
    message = (await ask(app_in_process(), "messages", stop_sequences=["END"])).json()
    assert message["content"][0]["text"] == "Calm. "


@pytest.mark.parametrize(
    ("written", "shown"),
    [('{\n "value": ["Ness", "Ta', '["Ness", "Ta'), ('{"value": ["Ness"]\n', '["Ness"]'), ('{ "val', ""), ("[1", "[1")],
)
async def test_a_list_that_was_cut_is_shown_without_its_wrapper(app_in_process, upstream, written, shown):
    upstream.will(openai_says(written, finish="length"))
    config = {"responseMimeType": "application/json", "responseJsonSchema": {"type": "array"}}
    reply = (await ask(app_in_process(), "gemini", generationConfig=config)).json()
    assert reply["candidates"][0]["content"]["parts"] == [{"text": shown}]


@pytest.mark.parametrize(
    ("written", "shown"), [('{"input": "a\\nb\\u00', "a\nb"), ('{"input": "a\\ud83d', "a"), ('{"inp', ""), ("ls", "ls")]
)
async def test_a_custom_tools_input_that_was_cut_is_shown_without_its_wrapper(app_in_process, upstream, written, shown):
    upstream.will(openai_says(calls=[("c1", "run", written)], finish="length"))
    response = await ask(app_in_process(), "responses", tools=[{"type": "custom", "name": "run"}])
    assert response.json()["output"][0]["input"] == shown


async def test_a_sparse_reply_is_completed_and_keeps_its_own_fields(app_in_process, upstream, stream):
    said = {"tool_calls": [{"function": {"name": "tide", "arguments": {"a": 1}}}]}
    logprobs = {"content": [{"token": "a", "logprob": -1.0}]}
    choice = {"delta" if stream else "message": said, "logprobs": logprobs, "finish_reason": "eos" if stream else None}
    reply = {"choices": [choice], "timings": {"ms": 3}}
    upstream.will(Raw([sse(reply)]) if stream else whole(reply))
    response = await ask(app_in_process(), "chat", stream)
    [got] = events(response) if stream else [response.json()]
    schema = "CreateChatCompletionStreamResponse" if stream else "CreateChatCompletionResponse"
    assert (schema_errors("openai_chat", schema, got), got["timings"]) == ([], {"ms": 3})


@pytest.mark.parametrize(
    "fields",
    [
        {"meta": {"n_ctx": 512, "n_ctx_train": 8192}},
        {"max_context_length": 8192, "loaded_context_length": 512},
        {"context_length": 8192, "top_provider": {"context_length": 512}},
        {"meta": None, "context_window": "large", "max_model_len": 512},
    ],
)
async def test_a_model_has_the_window_that_its_server_runs_with(app_in_process, upstream, fields):
    upstream.listing_reply = whole({"data": [{"id": "llama", **fields}]})
    assert (await app_in_process().get(f"/v1/models/{LOCAL}")).json()["context_window"] == 512


@pytest.mark.parametrize("vector", [[0.5, 1.0], base64.b64encode(struct.pack("<2f", 0.5, 1.0)).decode()])
async def test_vectors_have_the_size_and_encoding_that_were_asked_for(app_in_process, upstream, vector):
    app = app_in_process()
    upstream.will(whole({"data": [{"embedding": vector}]}))
    body = {"model": LOCAL, "input": "hi", "encoding_format": "base64"}
    reply = (await app.post("/v1/embeddings", json=body | {"dimensions": 2})).json()
    assert struct.unpack("<2f", base64.b64decode(reply["data"][0]["embedding"])) == (0.5, 1.0)
    assert (reply["data"][0]["index"], reply["object"], reply["usage"]["total_tokens"] > 0) == (0, "list", True)
    refused = await app.post("/v1/embeddings", json=body | {"dimensions": 1})
    assert (refused.status_code, refused.json()["error"]["param"]) == (400, "dimensions")
    body = {"content": {"parts": [{"text": "hi"}]}, "outputDimensionality": 1}
    refused = await app.post(f"/v1beta/models/{LOCAL}:embedContent", json=body)
    assert "ignores 'outputDimensionality'" in refused.json()["error"]["message"]


async def test_nulls_that_the_schema_forbids_are_removed(app_in_process, upstream, stream):
    """vLLM and SGLang write every optional field, as null if it is not set."""
    usage = {"prompt_tokens": 2, "completion_tokens": None, "total_tokens": None, "prompt_tokens_details": None}
    usage["completion_tokens_details"] = {"reasoning_tokens": 0, "audio_tokens": None}
    envelope = {"id": None, "created": 5.5, "model": None, "system_fingerprint": None, "usage": usage}
    envelope["service_tier"] = "on_demand"
    empty = dict.fromkeys(("role", "content", "tool_calls", "function_call", "annotations", "reasoning_content"))
    first = {"index": 0, "id": "c1", "type": "function", "function": {"name": "tide", "arguments": None}}
    later = {"index": 0, "id": None, "type": None, "function": {"name": None, "arguments": "{}"}}
    if stream:
        choices = [{"index": None, "delta": empty | {"tool_calls": calls}} for calls in ([first], [later], None)]
        choices[-1]["finish_reason"] = "tool_calls"
        upstream.will(Raw([sse(envelope | {"choices": [choice]}) for choice in choices]))
    else:
        upstream.will(whole(envelope | {"choices": [{"message": empty}, {"message": {"tool_calls": [first]}}]}))
    fields = {"stream_options": {"include_usage": True}} if stream else {}
    response = await ask(app_in_process(), "chat", stream, **fields)

    got = events(response) if stream else [response.json()]
    schema = "CreateChatCompletionStreamResponse" if stream else "CreateChatCompletionResponse"
    assert [error for each in got for error in schema_errors("openai_chat", schema, each)] == []
    assert '"reasoning_content":null' in response.text and got[-1]["usage"]["total_tokens"] == 2
    assert got[-1]["upstream_service_tier"] == "on_demand"


@pytest.mark.parametrize(
    ("client", "given", "shown"),
    [
        ("chat", "MAX_TOKENS", '"finish_reason":"length"'),
        ("chat", "repetition", '"finish_reason":"stop"'),
        ("chat", "repetition", '"upstream_finish_reason":"repetition"'),
        ("completions", "repetition", '"finish_reason":"stop"'),
        ("responses", "model_context_window_exceeded", '"reason":"max_output_tokens"'),
        ("messages", "sensitive", '"stop_reason":"refusal"'),
        ("messages", "insufficient_system_resource", '"type":"error"'),
        ("gemini", "repetition", '"finishReason":"OTHER"'),
    ],
)
async def test_a_servers_own_finish_reason_keeps_its_meaning(app_in_process, upstream, client, given, shown, stream):
    upstream.will(openai_says("So", finish=given))
    response = await ask(app_in_process(), client, stream)
    assert shown in response.text
    if not stream:
        assert ("finish_reason=repetition" in adjustments(response)) == (given == "repetition")


@pytest.mark.parametrize(
    ("client", "fields", "name"),
    [
        ("responses", {"max_output_tokens": 900}, "max_output_tokens"),
        ("messages", {"max_tokens": 900}, "max_tokens"),
        ("gemini", {"generationConfig": {"maxOutputTokens": 900}}, "generationConfig.maxOutputTokens"),
    ],
)
async def test_a_lowered_limit_is_reported_by_the_clients_name(app_in_process, upstream, client, fields, name):
    upstream.will(openai_refuses("max_tokens is too large. This model supports at most 512."), openai_says("So"))
    response = await ask(app_in_process(), client, **fields)
    assert upstream.body["max_tokens"] == 512 and f"{name}=512" in adjustments(response)
