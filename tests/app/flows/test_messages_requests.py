"""What Anthropic's Messages requests become upstream."""

import json

import pytest

from app.commands.explain import explain
from app.config.schema import Config
from converters.messages.request import looks_like_messages
from tests.support.gateway import HI, adjustments, usual_config
from tests.support.gemini_rules import declarations
from tests.support.messages import IMAGE, SEARCH, THINKS, TOOL, after_call, ask, assistant, post, result, text, user
from tests.support.replies import PNG, fails, says

LOCAL = "local/llama"
BILLING = "x-anthropic-billing-header: cc_version=1;"
CACHED = {"cache_control": {"type": "ephemeral"}}


def declared(upstream):
    return [function["name"] for function in declarations(upstream.body)]


def texts(upstream):
    return [part["text"] for part in upstream.parts("text")]


@pytest.mark.parametrize("system", [[text(BILLING), text("Be brief.") | CACHED], f"{BILLING}\nBe brief."])
async def test_the_billing_line_stays_out(app_in_process, upstream, system):
    response = await post(app_in_process(), system=system)
    assert upstream.body["systemInstruction"] == {"parts": [{"text": "Be brief."}]}
    assert "system=billing_line_removed" in adjustments(response)


@pytest.mark.parametrize(("model", "field"), [("gemini-3.8-flash", "contents"), (LOCAL, "messages")])
async def test_the_prefix_stays_as_cache_marks_move_and_system_messages_come(app_in_process, upstream, model, field):
    app = app_in_process()
    await ask(app, [*HI, {"role": "system", "content": [text("Monday.") | CACHED]}], model=model, system="Be brief.")
    first = upstream.body
    later = [assistant(text("ok")), user(text("more")), {"role": "system", "content": "Tuesday."}]
    await ask(app, [*HI, {"role": "system", "content": "Monday."}, *later], model=model, system="Be brief.")
    assert upstream.body | {field: upstream.body[field][: len(first[field])]} == first
    assert "Tuesday." in json.dumps(upstream.body[field][-1])


async def test_another_server_gets_one_system_message_and_gets_it_first(app_in_process, upstream):
    history = [{"role": "system", "content": "Be kind."}, *HI, {"role": "system", "content": "Monday."}]
    response = await post(app_in_process(), history, model=LOCAL, system="Be brief.")
    assert upstream.body["messages"] == [
        {"role": "system", "content": "Be brief.\nBe kind."},
        *HI,
        {"role": "user", "content": "<system>\nMonday.\n</system>"},
    ]
    assert "messages=late_system_sent_as_user" in adjustments(response)


async def test_a_system_message_sets_the_effort_and_can_be_cleared(app_in_process, upstream):
    passing = {"role": "system", "content": "Hurry.", "clear_at": "next_user_message"}
    effort = {"role": "system", "output_config": {"effort": "low"}}
    history = [*HI, passing, effort, assistant(text("ok")), *HI, passing]
    await ask(app_in_process(), history, output_config={"effort": "high"})
    assert texts(upstream) == ["hi", "ok", "hi", "<system>\nHurry.\n</system>"]
    assert upstream.body["generationConfig"]["thinkingConfig"] == {"thinkingLevel": "LOW"}


async def test_a_result_keeps_its_media_and_text_after_it_has_a_turn_of_its_own(app_in_process, upstream):
    await ask(app_in_process(), after_call(text("Note."), result(content=[text("A chart."), IMAGE])))
    results, note = upstream.body["contents"][2:]
    [response] = (part["functionResponse"] for part in results["parts"])
    assert (response["response"], response["parts"][0]["inlineData"]["data"]) == ({"output": "A chart."}, PNG)
    assert note["parts"] == [{"text": "Note."}]


@pytest.mark.parametrize("mark", [{"is_error": True}, {"status": "failed"}])
async def test_a_failed_result_says_so_everywhere(app_in_process, upstream, mark):
    app = app_in_process()
    await ask(app, after_call(result(content="No lake.", **mark)))
    assert upstream.parts("functionResponse")[0]["functionResponse"]["response"] == {"error": "No lake."}
    await ask(app, after_call(result(content="No lake.", **mark)), model=LOCAL)
    assert upstream.body["messages"][-1] == {"role": "tool", "tool_call_id": "toolu_1", "content": "Error: No lake."}
    await ask(app, [user(result(content="No lake.", **mark))])
    assert texts(upstream) == ["Tool error (toolu_1):\nNo lake."]


async def test_documents_and_blocks_of_other_types_are_read(app_in_process, upstream):
    plain = {"type": "document", "title": "T", "source": {"type": "text", "data": "plain"}}
    nested = {"type": "document", "source": {"type": "content", "content": [text("inner"), IMAGE]}}
    linked = {"type": "document", "source": {"type": "url", "url": "https://a.test/a.pdf"}}
    found = {"type": "search_result", "source": "kb://1", "content": [text("found")]}
    earlier = assistant(
        {"type": "compaction", "content": "summary"},
        {"type": "thinking", "thinking": "private", "signature": "Claude's"},
        {"type": "server_tool_use", "id": "s", "name": "web_search", "input": {"query": "q"}},
    )
    response = await post(
        app_in_process(), [*HI, earlier, user(plain, nested, linked, found, {"type": "memo", "text": "new"})]
    )
    assert texts(upstream) == [
        *("[compaction]\nsummary", "[document]\ntitle: T\n", "plain", "inner"),
        *("[search_result]\nsource: kb://1\n", "found", "[memo]\nnew"),
    ]
    assert len(upstream.parts("inlineData")) == len(upstream.parts("fileData")) == 1
    assert {"content.thinking=unused", "content.memo=sent_as_text"} <= set(adjustments(response))


async def test_deferred_tools_are_declared_once_the_history_loads_them(app_in_process, upstream):
    app = app_in_process()
    tools = [TOOL, *(TOOL | {"name": name, "defer_loading": True} for name in "abc")]
    await ask(app, tools=tools)
    assert declared(upstream) == ["depth"]
    changes = [
        {"type": "tool_addition", "tool": {"type": "tool_reference", "name": "b"}},
        {"type": "tool_addition", "tool": {"type": "tool_definition", "definition": TOOL | {"name": "d"}}},
        {"type": "tool_removal", "tool": {"type": "tool_reference", "name": "depth"}},
    ]
    history = after_call(result(content=[{"type": "tool_reference", "tool_name": "a"}]))
    await ask(app, [*history, {"role": "system", "content": changes}], tools=tools)
    assert declared(upstream) == ["a", "b", "d"]
    await ask(app, tools=[*tools, {"type": "tool_search_tool_bm25_20251119", "name": "tool_search_tool_bm25"}])
    assert declared(upstream) == ["depth", "a", "b", "c"]


async def test_claudes_own_client_tools_get_a_schema(app_in_process, upstream):
    kinds = ["bash_20250124", "text_editor_20250124", "text_editor_20250728", "memory_20250818"]
    await ask(app_in_process(), tools=[{"type": kind, "name": kind} for kind in kinds])
    arguments = [function["parametersJsonSchema"]["properties"] for function in declarations(upstream.body)]
    assert [("insert_text" in each, "new_path" in each) for each in arguments] == [(0, 0), (0, 0), (1, 0), (1, 1)]


async def test_hosted_tools_follow_tool_choice(app_in_process, upstream):
    app = app_in_process()
    hosted = [SEARCH, {"type": "web_fetch_20250910", "name": "web_fetch"}]
    await ask(app, tools=[TOOL, *hosted], tool_choice={"type": "tool", "name": "web_search"})
    assert upstream.body["tools"] == [{"googleSearch": {}}, {"urlContext": {}}] and "toolConfig" not in upstream.body
    await ask(app, tools=[*hosted, {"type": "computer_20250124", "name": "computer"}], tool_choice={"type": "none"})
    assert "tools" not in upstream.body
    assert "tools.web_fetch=dropped" in adjustments(await post(app, model=LOCAL, tools=hosted))


@pytest.mark.parametrize(
    ("fields", "config", "effort"),
    [
        ({}, None, None),
        ({"thinking": THINKS}, {"includeThoughts": True}, None),
        (
            {"thinking": THINKS | {"display": "omitted"}, "output_config": {"effort": "max"}},
            {"thinkingLevel": "HIGH"},
            "max",
        ),
        (
            {"thinking": {"type": "enabled", "budget_tokens": 1024}},
            {"thinkingLevel": "LOW", "includeThoughts": True},
            "low",
        ),
        ({"thinking": {"type": "disabled"}, "output_config": {"effort": "high"}}, {"thinkingLevel": "LOW"}, "none"),
    ],
)
async def test_thinking(app_in_process, upstream, fields, config, effort):
    app = app_in_process()
    await ask(app, **fields)
    assert upstream.body["generationConfig"].get("thinkingConfig") == config
    await ask(app, model=LOCAL, **fields)
    assert upstream.body.get("reasoning_effort") == effort and "extra_body" not in upstream.body


async def test_thinking_that_is_off_leaves_the_limit_to_the_answer_for_that_request_alone(app_in_process, upstream):
    app = app_in_process()
    upstream.will(fails(400, "Thinking level MINIMAL is not supported for this model."), says("ok"))
    await ask(app, model="gemini-3.6-flash", max_tokens=64, thinking={"type": "disabled"})
    assert upstream.body["generationConfig"]["maxOutputTokens"] > 64
    await ask(app, model="gemini-3.6-flash", max_tokens=64)
    assert upstream.body["generationConfig"] == {"maxOutputTokens": 64}


@pytest.mark.parametrize(("model", "cap"), [("gemini-3.8-flash", 65536), ("gemini-4-hydrogen", 128000)])
async def test_max_tokens_is_lowered_to_the_models_limit(app_in_process, upstream, model, cap):
    await ask(app_in_process(), model=model, max_tokens=128000)
    assert upstream.body["generationConfig"]["maxOutputTokens"] == cap


async def test_adjustments_have_the_clients_names(app_in_process):
    mislabelled = IMAGE | {"source": IMAGE["source"] | {"media_type": "image/jpeg"}}
    tool = {"name": "t", "input_schema": {"type": "object", "properties": {"a": {"const": 1}}}}
    history = after_call(result(content=[text(""), text("x"), mislabelled]))
    response = await post(
        app_in_process(), history, system="s", tools=[SEARCH, tool], stop_sequences=["x"], safeguards={"a": 1}
    )
    assert {
        "messages[2].content[0].content[2]=type:image/png",
        "tools[1].input_schema=const_to_enum",
        "stop_sequences=applied_by_gateway",
        "safeguards=dropped",
    } <= set(adjustments(response))


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"max_tokens": None}, "max_tokens"),
        ({"container": "c"}, "container"),
        ({"messages": [*HI, assistant(text("{"))]}, "messages[1]"),
        ({"messages": [user({"type": "text"})]}, "messages[0].content[0].text"),
        ({"messages": [user(IMAGE | {"source": {"type": "file", "file_id": "f"}})]}, "messages[0].content[0]"),
        (
            {"system": "s", "messages": [user(IMAGE | {"source": IMAGE["source"] | {"data": "!"}})]},
            "messages[0].content[0]",
        ),
        ({"messages": after_call(result(content=[{"type": "image"}]))}, "messages[2].content[0].content[0].source"),
        ({"messages": after_call(result(status="running"))}, "messages[2].content[0].status"),
        ({"tools": [{"input_schema": {}}]}, "tools[0].name"),
        ({"tools": [{"type": "computer_20250124", "name": "computer"}]}, "tools[0]"),
        ({"tools": [SEARCH | {"allowed_domains": ["a b"]}]}, "tools[0].allowed_domains[0]"),
        ({"tools": [TOOL], "tool_choice": {"type": "tool", "name": "other"}}, "tool_choice"),
        ({"tool_choice": {"type": "any"}}, "tool_choice"),
    ],
)
async def test_a_refusal_names_the_field(app_in_process, upstream, fields, named):
    response = await post(app_in_process(), **fields)
    assert response.status_code == 400 and f"'{named}'" in response.json()["error"]["message"]
    assert not upstream.requests


async def test_tokens_are_counted_on_any_provider(app_in_process, upstream):
    app = app_in_process()
    fields = {"path": "/v1/messages/count_tokens", "system": "Be brief." * 9, "tools": [TOOL], "stream": True}
    assert (await post(app, [*HI, assistant(text("{"))], **fields)).json() == {"input_tokens": 17}
    assert upstream.body["generateContentRequest"].keys() >= {"contents", "systemInstruction", "tools"}
    estimated = await post(app, model=LOCAL, **fields)
    assert estimated.json()["input_tokens"] > 10 and "input_tokens=estimated" in adjustments(estimated)


@pytest.mark.parametrize(
    "fields",
    [
        {"system": "Be brief.", "messages": HI},
        {"messages": [{"role": "system", "content": "Be brief."}, *HI], "tools": [TOOL]},
        {"messages": [{"role": "system", "content": "Be brief."}, *HI], "max_tokens": None},
    ],
    ids=["system", "tools", "chat"],
)
async def test_explain_tells_the_formats_apart(upstream, fields):
    body = json.dumps({"model": "gemini-3.8-flash", "max_tokens": 9} | fields).encode()
    explained = await explain(Config.model_validate(usual_config(upstream)), body)
    assert explained["body"]["systemInstruction"] == {"parts": [{"text": "Be brief."}]}


@pytest.mark.parametrize(
    "fields", [{"seed": 1}, {"messages": [user({"type": "image_url", "image_url": {"url": "u"}})]}]
)
def test_a_chat_request_for_a_claude_name_is_still_chat(fields):
    request = {"model": "claude-opus-5-5", "max_tokens": 9, "messages": HI}
    assert looks_like_messages(request) and not looks_like_messages(request | fields)
