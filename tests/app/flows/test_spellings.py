"""Each route takes what another API spells differently, on every kind of upstream."""

import json

import pytest

from converters.chat.completion import whole_choice
from converters.spellings.detection import is_plain_chat
from tests.support import batches, in_process_batches
from tests.support.gateway import HI, MODEL, adjustments, events
from tests.support.replies import PNG, call, new_signature, openai_says, says

CHAT, RESPONSES, MESSAGES = "/v1/chat/completions", "/v1/responses", "/v1/messages"
ROUTES = {CHAT: {"messages": HI}, RESPONSES: {"input": HI}, MESSAGES: {"messages": HI, "max_tokens": 50}}
SERVER = "local/llama"
SCHEMA = {"type": "object", "properties": {"lake": {"type": "string"}}}
FUNCTION = {"name": "depth", "parameters": SCHEMA}
TOOLS = {
    "nested": {"type": "function", "function": FUNCTION},
    "flat": {"type": "function", **FUNCTION},
    "untyped": FUNCTION,
    "anthropic": {"name": "depth", "input_schema": SCHEMA},
    "gemini": {"functionDeclarations": [{"name": "depth", "parametersJsonSchema": SCHEMA}]},
}
PATCH = {
    "type": "custom",
    "name": "patch",
    "format": {"type": "grammar", "syntax": "lark", "definition": "start: /.+/"},
}
FORCED = {"mode": "ANY", "allowedFunctionNames": ["depth"]}
every_route = pytest.mark.parametrize("route", ROUTES)


def chat_turns(call_id):
    made = {"id": call_id, "type": "function", "function": {"name": "depth", "arguments": '{"lake":"Erie"}'}}
    return [{"role": "assistant", "tool_calls": [made]}, {"role": "tool", "tool_call_id": call_id, "content": "64 m"}]


def anthropic_turns(call_id):
    thought = {"type": "thinking", "thinking": "Secret.", "signature": "c2ln"}
    use = {"type": "tool_use", "id": call_id, "name": "depth", "input": {"lake": "Erie"}}
    result = {"type": "tool_result", "tool_use_id": call_id, "content": [{"type": "text", "text": "64 m"}]}
    return [{"role": "assistant", "content": [thought, use]}, {"role": "user", "content": [result]}]


def responses_turns(call_id):
    made = {"type": "function_call", "call_id": call_id, "name": "depth", "arguments": '{"lake":"Erie"}'}
    return [made, {"type": "function_call_output", "call_id": call_id, "output": "64 m"}]


every_history = pytest.mark.parametrize("turns", [chat_turns, anthropic_turns, responses_turns])


@pytest.fixture
def send(app_in_process):
    app = app_in_process()

    async def post(route, expect=200, **body):
        response = await app.post(route, json={"model": MODEL} | body)
        assert response.status_code == expect, response.text
        return response

    return post


def message_in(response, stream):
    if stream:
        return whole_choice([choice for chunk in events(response) for choice in chunk["choices"]])["message"]
    return response.json()["choices"][0]["message"]


@every_route
@pytest.mark.parametrize("spelling", TOOLS)
async def test_a_function_is_declared_in_any_spelling(send, upstream, route, spelling):
    response = await send(route, **ROUTES[route], tools=[TOOLS[spelling]])
    assert upstream.body["tools"] == [TOOLS["gemini"]]
    own = {CHAT: "nested", RESPONSES: "flat", MESSAGES: "anthropic"}[route]
    assert ("tools=respelled" in adjustments(response)) == (spelling != own)
    await send(route, **ROUTES[route], tools=[TOOLS[spelling]], model=SERVER)
    assert upstream.body["tools"] == [TOOLS["nested"]]


@every_route
@pytest.mark.parametrize(
    ("choice", "config"),
    [
        ("any", {"mode": "ANY"}),
        ("required", {"mode": "ANY"}),
        ({"type": "any"}, {"mode": "ANY"}),
        ({"type": "none"}, {"mode": "NONE"}),
        ({"type": "tool", "name": "depth"}, FORCED),
        ({"type": "function", "name": "depth"}, FORCED),
        ({"type": "function", "function": {"name": "depth"}}, FORCED),
    ],
)
async def test_a_choice_is_read_in_any_spelling(send, upstream, route, choice, config):
    await send(route, **ROUTES[route], tools=[TOOLS["flat"]], tool_choice=choice)
    assert upstream.body["toolConfig"]["functionCallingConfig"] == config


@pytest.mark.parametrize("route", [CHAT, f"/v1beta/models/{MODEL}:generateContent"])
@pytest.mark.parametrize("spelling", TOOLS)
async def test_a_gemini_body_declares_a_function_in_any_spelling(send, upstream, route, spelling):
    choice = {"type": "tool", "name": "depth"}
    await send(route, contents=[{"parts": [{"text": "hi"}]}], tools=[TOOLS[spelling]], tool_choice=choice)
    assert upstream.body["tools"] == [TOOLS["gemini"]]
    assert upstream.body["toolConfig"] == {"functionCallingConfig": FORCED}


async def test_a_namespace_beside_chat_messages_is_declared(send, upstream):
    await send(CHAT, messages=HI, tools=[{"type": "namespace", "name": "lakes", "tools": [TOOLS["flat"]]}])
    assert upstream.body["tools"][0]["functionDeclarations"][0]["name"] == "lakes__depth"


async def test_anthropics_own_tools_work_on_the_chat_route(send, upstream):
    tools = [{"type": "bash_20250124", "name": "bash"}, {"type": "web_search_20250305", "name": "web_search"}]
    await send(CHAT, messages=HI, tools=tools)
    functions, search = upstream.body["tools"]
    assert "command" in functions["functionDeclarations"][0]["parametersJsonSchema"]["properties"]
    assert search == {"googleSearch": {}}


async def test_a_failed_result_stays_a_failure(send, upstream):
    turns = anthropic_turns("call_1")
    turns[1]["content"][0]["is_error"] = True
    await send(CHAT, messages=HI + turns, tools=[TOOLS["anthropic"]])
    assert upstream.body["contents"][2]["parts"][0]["functionResponse"]["response"] == {"error": "64 m"}
    await send(CHAT, messages=HI + turns, tools=[TOOLS["anthropic"]], model=SERVER)
    assert "is_error" not in upstream.body["messages"][2] and "rror" in upstream.body["messages"][2]["content"]


async def test_validated_is_geminis_mode_and_auto_elsewhere(send, upstream):
    await send(CHAT, messages=HI, tools=[TOOLS["nested"]], tool_choice="validated")
    assert upstream.body["toolConfig"]["functionCallingConfig"] == {"mode": "VALIDATED"}
    response = await send(CHAT, messages=HI, tools=[TOOLS["nested"]], tool_choice="validated", model=SERVER)
    assert upstream.body["tool_choice"] == "auto" and "tool_choice=validated_sent_as_auto" in adjustments(response)


@every_history
@pytest.mark.parametrize("field", ["messages", "input"])
async def test_a_tool_loop_on_the_chat_route_keeps_its_signature(send, upstream, stream, turns, field):
    signature = new_signature()
    upstream.will(says(call("depth", {"lake": "Erie"}, signature)), says("Shallow."))
    fields = {"tools": [TOOLS["anthropic"]], "stream": stream}
    [made] = message_in(await send(CHAT, **{field: HI}, **fields), stream)["tool_calls"]
    second = await send(CHAT, **{field: HI + turns(made["id"])}, **fields)
    assert message_in(second, stream)["content"] == "Shallow."
    _, asked, answered = upstream.body["contents"]
    assert [part["thoughtSignature"] for part in asked["parts"]] == [signature]
    assert "64 m" in json.dumps(answered["parts"][0]["functionResponse"])


@every_route
@every_history
@pytest.mark.parametrize("field", ["messages", "input"])
async def test_a_server_gets_a_chat_history_from_any_spelling(send, upstream, route, turns, field):
    await send(route, **{field: HI + turns("call_1")}, tools=[TOOLS["flat"]], max_tokens=50, model=SERVER)
    _, asked, answered = upstream.body["messages"]
    assert asked["tool_calls"] == chat_turns("call_1")[0]["tool_calls"] and not asked.get("content")
    assert answered == chat_turns("call_1")[1]


@pytest.mark.parametrize("field", ["messages", "input"])
@pytest.mark.parametrize("model", [MODEL, SERVER])
async def test_a_flat_custom_tool_is_called_with_its_text(send, upstream, stream, model, field):
    text = 'a "line"\n'
    if model == SERVER:
        upstream.will(openai_says(calls=[("call_1", "patch", json.dumps({"input": text}))]), openai_says("Done."))
    else:
        upstream.will(says(call("patch", {"input": text}, new_signature())), says("Done."))
    fields = {"tools": [PATCH], "stream": stream, "model": model}
    [made] = message_in(await send(CHAT, **{field: HI}, **fields), stream)["tool_calls"]
    assert (made["type"], made["custom"]) == ("custom", {"name": "patch", "input": text})
    turns = [{"role": "assistant", "tool_calls": [made]}, {"role": "tool", "tool_call_id": made["id"], "content": "ok"}]
    await send(CHAT, **{field: HI + turns}, **fields)
    if model == SERVER:
        assert json.loads(upstream.body["messages"][1]["tool_calls"][0]["function"]["arguments"]) == {"input": text}
    else:
        assert upstream.body["contents"][1]["parts"][0]["functionCall"]["args"] == {"input": text}


@every_route
@pytest.mark.parametrize(
    "part",
    [
        {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PNG}"}},
        {"type": "input_image", "image_url": f"data:image/png;base64,{PNG}"},
        {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PNG}},
    ],
)
async def test_a_picture_arrives_in_any_spelling(send, upstream, route, part):
    await send(route, messages=[{"role": "user", "content": [part]}], max_tokens=50, model=SERVER)
    assert upstream.body["messages"][0]["content"][0]["image_url"]["url"].endswith(PNG)


@every_route
@pytest.mark.parametrize(
    "settings",
    [
        {"max_output_tokens": 77, "instructions": "Be brief.", "reasoning": {"effort": "low"}},
        {"max_tokens": 77, "system": [{"type": "text", "text": "Be brief."}], "output_config": {"effort": "low"}},
        {"max_completion_tokens": 77, "system": "Be brief.", "reasoning_effort": "low"},
    ],
)
async def test_settings_are_read_under_any_name(send, upstream, route, settings):
    form = {"type": "json_schema", "json_schema": {"name": "lake", "schema": SCHEMA}}
    await send(route, messages=HI, response_format=form, **settings)
    config = upstream.body["generationConfig"]
    assert (config["maxOutputTokens"], config["thinkingConfig"]["thinkingLevel"]) == (77, "LOW")
    assert config["responseJsonSchema"] == SCHEMA
    assert upstream.body["systemInstruction"]["parts"] == [{"text": "Be brief."}]


async def test_thinking_alone_is_a_servers_own_field(send, upstream):
    thinking = {"type": "enabled", "budget_tokens": 2000}
    await send(CHAT, messages=HI, thinking=thinking, model=SERVER)
    assert upstream.body["thinking"] == thinking
    await send(CHAT, messages=HI, thinking=thinking)
    assert upstream.body["generationConfig"]["thinkingConfig"]["includeThoughts"]


@pytest.mark.parametrize("asks", [False, True])
async def test_a_responses_body_streams_usage_only_when_asked(send, asks):
    response = await send(CHAT, input="hi", stream=True, stream_options={"include_usage": asks})
    assert any("usage" in chunk for chunk in events(response)) == asks


@pytest.mark.parametrize(
    ("route", "body", "param"),
    [
        (CHAT, {"messages": HI, "input": "hi"}, "input"),
        (RESPONSES, {"messages": HI, "input": "hi"}, "messages"),
        (CHAT, {"messages": HI, "tools": [FUNCTION | {"input_schema": {"type": "object"}}]}, "tools[0].input_schema"),
        (CHAT, {"messages": HI, "tools": [FUNCTION], "tool_choice": {"type": "auto", "name": "depth"}}, "tool_choice"),
        (CHAT, {"messages": HI, "max_output_tokens": 0}, "max_output_tokens"),
        (CHAT, {"system": "Be brief.", "messages": [{"role": "robot"}]}, "messages[0].role"),
    ],
)
async def test_a_refusal_names_the_clients_own_field(send, route, body, param):
    assert (await send(route, expect=400, **body)).json()["error"]["param"] == param


async def test_batch_lines_are_respelled_too(app_in_process, upstream):
    app = app_in_process()
    upstream.will(*[says(call("patch", {"input": "text"}, new_signature()))] * 2)
    as_responses = batches.line("responses", input="hi", messages=None, tools=[PATCH])
    batch_path = await in_process_batches.submit(
        app, as_responses, batches.line("flat", tools=[PATCH], system="Be brief.")
    )
    upstream.finish()
    batch = (await app.get(batch_path)).json()
    results = batches.by_id((await app.get(f"/v1/files/{batch['output_file_id']}/content")).content)
    for name in ("responses", "flat"):
        [made] = results[name]["response"]["body"]["choices"][0]["message"]["tool_calls"]
        assert made["custom"] == {"name": "patch", "input": "text"}


def test_the_parts_and_tools_of_other_servers_are_plain_chat():
    thought = {"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}]}
    messages = [*HI, {"role": "assistant", "content": [thought]}, *chat_turns("call_1")]
    assert is_plain_chat({"messages": messages, "tools": [TOOLS["nested"], {"type": "web_search", "web_search": {}}]})


def damaged(value):
    """Yields copies of a JSON value, each with one place removed or given a value of another type."""
    yield from (None, 1, "x", [], [1], {}, {"type": []})
    if isinstance(value, dict):
        for name, item in value.items():
            yield {other: kept for other, kept in value.items() if other != name}
            yield from (value | {name: changed} for changed in damaged(item))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from ([*value[:index], changed, *value[index + 1 :]] for changed in damaged(item))


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("model", [MODEL, SERVER])
async def test_a_misshapen_spelling_is_never_the_gateways_fault(app_in_process, route, model):
    app = app_in_process()
    allowed = {"type": "allowed_tools", "mode": "auto", "tools": [TOOLS["flat"]]}
    pictures = [{"type": "input_image", "image_url": f"data:image/png;base64,{PNG}"}, {"type": "file", "file": {}}]
    samples = [
        *({"messages": turns("call_1")} for turns in (chat_turns, anthropic_turns, responses_turns)),
        {"input": [{"role": "user", "content": pictures}]},
        *({"tools": [tool]} for tool in (*TOOLS.values(), PATCH, {"type": "bash_20250124", "name": "bash"})),
        {"tool_choice": allowed},
        {"tool_choice": {"type": "tool", "name": "depth"}},
        {"thinking": {"type": "enabled"}, "reasoning": {"effort": "low", "summary": "auto"}, "n": 1, "stop": "."},
        {"system": [{"type": "text", "text": "Be brief."}], "text": {"format": {"type": "json_schema", "schema": {}}}},
        {"response_format": {"type": "json_schema", "json_schema": {"schema": {}}}},
    ]
    for sample in samples:
        usual = {"model": model, "max_tokens": 9, "tools": [TOOLS["flat"], PATCH][: 1 if route == MESSAGES else 2]}
        if "input" not in sample:
            usual["messages"] = HI
        for fields in damaged(sample):
            if isinstance(fields, dict):
                response = await app.post(route, json=usual | fields)
                # The stand-in fails on some misshapen schemas, which gives a 502.
                assert response.status_code in (200, 400, 502), fields


@every_route
@pytest.mark.parametrize(
    "search",
    [
        {"type": "web_search", "filters": {"allowed_domains": ["lakes.example"]}},
        {"type": "web_search_20250305", "name": "web_search", "allowed_domains": ["lakes.example"]},
    ],
)
async def test_a_search_in_any_spelling_is_held_to_its_domains(app_in_process, upstream, route, search, stream):
    grounding = {
        "webSearchQueries": ["depth"],
        "groundingChunks": [{"web": {"uri": f"https://{site}.example/a", "title": "A"}} for site in ("lakes", "ads")],
        "groundingSupports": [{"segment": {"endIndex": 4, "text": "Deep"}, "groundingChunkIndices": [0, 1]}],
    }
    upstream.will(says("Deep", groundingMetadata=grounding))
    body = {"model": MODEL, "stream": stream, "tools": [search], **ROUTES[route]}
    response = await app_in_process(strict=True).post(route, json=body)
    assert "https://lakes.example/a" in response.text and "ads.example" not in response.text


async def test_responses_takes_a_tool_that_anthropic_defines(app_in_process, upstream):
    body = {"model": MODEL, "input": HI, "tools": [{"type": "bash_20250124", "name": "bash"}]}
    await app_in_process(strict=True).post(RESPONSES, json=body)
    assert upstream.body["tools"][0]["functionDeclarations"][0]["name"] == "bash"


@pytest.mark.parametrize("route", [CHAT, f"/v1beta/models/{MODEL}:generateContent"])
async def test_a_gemini_body_takes_chats_settings(app_in_process, upstream, route):
    body = {"model": MODEL, "contents": [{"parts": [{"text": "hi"}]}], "generation_config": {"top_p": 0.5}}
    settings = {"max_tokens": 10**6, "top_p": 0.9, "stop": "END", "seed": None}
    response = await app_in_process().post(route, json=body | settings)
    assert upstream.body["generationConfig"] == {"topP": 0.5, "maxOutputTokens": 65536, "stopSequences": ["END"]}
    assert {"top_p=dropped", "max_tokens=read_as:generationConfig.maxOutputTokens"} <= set(adjustments(response))
