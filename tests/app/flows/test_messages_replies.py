"""Replies, streams and errors in Anthropic's Messages format."""

import json
import socket

import pytest

from tests.support.gateway import CLIENT_KEY, HI, MODEL
from tests.support.messages import (
    GROUNDING,
    SEARCH,
    THINKS,
    TOOL,
    VERSION,
    accumulated,
    ask,
    assistant,
    named_events,
    post,
    result,
    text,
    user,
)
from tests.support.replies import Raw, call, event, fails, new_signature, openai_says, over_quota, says, sse

LOCAL = "local/llama"
THOUGHT = {"text": "Hmm.", "thought": True}


def said(words):
    return text(words) | {"citations": None}


def kinds(message):
    return [block["type"] for block in message["content"]]


def answering(message):
    calls = [block for block in message["content"] if block["type"] == "tool_use"]
    return [*HI, assistant(*message["content"]), user(*(result(block["id"]) for block in calls))]


def error_of(response):
    body = response.json()
    assert body["type"] == "error" and body["request_id"] == response.headers["request-id"]
    return response.status_code, body["error"]["type"]


async def test_usage_and_cost(app_in_process, upstream, stream):
    counts = {
        "promptTokenCount": 100,
        "cachedContentTokenCount": 60,
        "candidatesTokenCount": 5,
        "thoughtsTokenCount": 2,
    }
    upstream.will(says("a", "b", counts=counts))
    app = app_in_process()
    message = await ask(app, model="alias", stream=stream)
    assert (message["model"], message["content"], message["stop_reason"]) == ("alias", [said("ab")], "end_turn")
    assert message["usage"] == {
        "input_tokens": 40,
        "cache_read_input_tokens": 60,
        "cache_creation_input_tokens": 0,
        "output_tokens": 7,
        "output_tokens_details": {"thinking_tokens": 2},
        **dict.fromkeys(("cache_creation", "server_tool_use", "service_tier", "inference_geo")),
    }
    response = await post(app, stream=stream)
    cost = named_events(response)[-2]["usage"]["cost"] if stream else float(response.headers["x-gateway-cost"])
    assert cost == (await app.chat()).json()["usage"]["cost"] > 0


@pytest.mark.parametrize("kept_by", ["store", "client"])
async def test_the_signature_comes_back(app_in_process, upstream, stream, kept_by):
    made = call("depth", {"lake": "A"}, new_signature(), id="g1" if kept_by == "store" else None)
    upstream.will(says(THOUGHT, "Look.", made), says("ok"), openai_says("ok"))
    app = app_in_process()
    message = await ask(app, stream=stream, tools=[TOOL], thinking=THINKS)
    assert (kinds(message), message["stop_reason"]) == (["thinking", "text", "thinking", "tool_use"], "tool_use")
    await ask(app if kept_by == "store" else app_in_process(), answering(message), tools=[TOOL])
    assert upstream.body["contents"][1]["parts"] == [{"text": "Look."}, made]
    await ask(app, answering(message), model=LOCAL)
    assert made["thoughtSignature"] not in json.dumps(upstream.body)


async def test_no_thinking_block_comes_unasked(app_in_process, upstream, stream):
    upstream.will(says(THOUGHT, call("depth", {}, new_signature())))
    assert kinds(await ask(app_in_process(), stream=stream, tools=[TOOL])) == ["tool_use"]


async def test_another_servers_ids_and_reasoning_go_back_to_it(app_in_process, upstream, stream):
    upstream.will(openai_says(calls=[("functions.depth:0", "depth", "{}")], finish="stop", reasoning_content="why"))
    fields = {"model": LOCAL, "stream": stream, "tools": [TOOL], "thinking": THINKS | {"display": "omitted"}}
    first, second = [await ask(app_in_process(), **fields) for _ in range(2)]
    assert first["stop_reason"] == "tool_use" and first["content"][0]["thinking"] == ""
    assert first["content"][1]["id"].isidentifier() and first["content"][1]["id"] != second["content"][1]["id"]
    await ask(app_in_process(), answering(first), **fields)
    _, turn, answer = upstream.body["messages"]
    assert turn["reasoning_content"] == "why"
    assert turn["tool_calls"][0]["id"] == answer["tool_call_id"] == "functions.depth:0"


@pytest.mark.parametrize(
    ("model", "reply", "reason", "blocks"),
    [
        (MODEL, says("cut", finish="MAX_TOKENS"), "max_tokens", ["text"]),
        (MODEL, says(call("depth"), finish="SAFETY"), "refusal", []),
        (LOCAL, openai_says("a", [("c", "depth", '{"la')], finish="length"), "max_tokens", ["text"]),
        (LOCAL, openai_says("a", finish="tool_calls"), "end_turn", ["text"]),
        (LOCAL, openai_says(refusal="No."), "refusal", ["text"]),
    ],
)
async def test_stop_reasons(app_in_process, upstream, stream, model, reply, reason, blocks):
    upstream.will(reply)
    message = await ask(app_in_process(), model=model, stream=stream, tools=[TOOL])
    assert (message["stop_reason"], kinds(message)) == (reason, blocks)


@pytest.mark.parametrize(("model", "reply"), [(MODEL, says("one E", "ND two")), (LOCAL, openai_says("one END two"))])
async def test_a_stop_sequence_is_named(app_in_process, upstream, stream, model, reply):
    upstream.will(reply)
    message = await ask(app_in_process(), model=model, stream=stream, stop_sequences=["two", "END"])
    assert (message["content"], message["stop_reason"], message["stop_sequence"]) == (
        [said("one ")],
        "stop_sequence",
        "END",
    )
    assert "END" not in json.dumps(upstream.body)


async def test_a_search_comes_before_the_text_that_cites_it(app_in_process, upstream, stream):
    upstream.will(says("It is 12 m", " deep.", groundingMetadata=GROUNDING))
    message = await ask(app_in_process(), stream=stream, tools=[SEARCH, TOOL])
    use, found, *texts = message["content"]
    assert (use["input"], found["tool_use_id"]) == ({"query": "lake depth"}, use["id"])
    assert [link["url"] for link in found["content"]] == ["https://a.test/", "https://b.test/"]
    cited = [(block["text"], len(block["citations"] or ())) for block in texts]
    assert cited == [("It is ", 0), ("12 m deep", 2), (".", 0)]
    assert message["usage"]["server_tool_use"]["web_search_requests"] == 1


async def test_a_limit_of_zero_only_warms_the_cache(app_in_process, upstream, stream):
    message = await ask(app_in_process(), stream=stream, max_tokens=0)
    assert (message["content"], message["stop_reason"], message["usage"]["input_tokens"]) == ([], "max_tokens", 8)


@pytest.mark.parametrize(
    ("model", "reply"),
    [
        (MODEL, Raw([sse(event("half")), sse(event(call("depth")))], delay=0.02)),
        (MODEL, says("half", finish="MALFORMED_FUNCTION_CALL", delay=0.02)),
        (LOCAL, openai_says("half", [("c", "depth", "[")])),
    ],
)
async def test_a_failed_stream_ends_in_an_error_and_holds_no_call(app_in_process, upstream, model, reply):
    upstream.will(reply)
    response = await post(app_in_process(), model=model, stream=True, tools=[TOOL])
    assert named_events(response)[-1]["error"]["type"] == "api_error"
    assert "message_stop" not in response.text and '"tool_use"' not in response.text


async def test_a_silent_stream_gets_pings(app_in_process, upstream):
    upstream.will(says("a", delay=0.15))
    events = named_events(await post(app_in_process(server={"heartbeat": 0.03}), stream=True))
    assert {"type": "ping"} in events and accumulated(events)["content"] == [said("a")]


@pytest.mark.parametrize(
    ("reply", "expected", "words", "headers"),
    [
        (
            fails(400, "The input token count exceeds the maximum."),
            (400, "invalid_request_error"),
            "prompt is too long",
            {},
        ),
        (fails(503, "Busy."), (529, "overloaded_error"), "Busy.", {}),
        (over_quota("Minute", "40s"), (429, "rate_limit_error"), "Quota", {"retry-after": "40"}),
        (over_quota("Day"), (429, "rate_limit_error"), "Quota", {"x-should-retry": "false"}),
        (fails(401), (401, "authentication_error"), "rejected", {"x-should-retry": "false"}),
    ],
)
async def test_upstream_errors(app_in_process, upstream, stream, reply, expected, words, headers):
    upstream.will(reply)
    response = await post(app_in_process(), stream=stream)
    assert error_of(response) == expected and words in response.json()["error"]["message"]
    assert headers.items() <= response.headers.items()


async def test_the_gateways_own_errors_have_the_shape_on_every_path(app_in_process):
    app = app_in_process(server={"max_body_bytes": 2000})
    assert error_of(await post(app, system="x" * 3000)) == (413, "request_too_large")
    assert error_of(await app.get("/v1/messages")) == (405, "invalid_request_error")
    assert error_of(await app.post("/v1/messages/batches")) == (404, "not_found_error")
    assert error_of(await app.get("/v1/skills", headers=VERSION)) == (404, "not_found_error")
    assert error_of(await app.get("/v1/models/none", headers=VERSION)) == (404, "not_found_error")
    assert error_of(await app.get("/v1/models?limit=0", headers=VERSION)) == (400, "invalid_request_error")
    assert "base URL has no path" in (await app.post("/v1/v1/messages")).json()["error"]["message"]
    del app.headers["authorization"]
    assert error_of(await post(app)) == (401, "authentication_error")
    assert error_of(await app.get("/v1/models", headers={"x-api-key": "wrong"})) == (401, "authentication_error")
    app.headers["x-api-key"] = CLIENT_KEY
    assert (await post(app)).status_code == 200
    app.gateway.shared.load.requests = 10**6
    assert error_of(await post(app)) == (503, "overloaded_error")


async def test_a_thread_is_refused_with_the_code_on_which_the_sdk_does_without(app_in_process):
    response = await post(app_in_process(), thread={"type": "create"})
    assert response.json()["error"]["details"] == {"error_code": "thread_unsupported_request"}


def test_headers_that_are_too_large(gateway):
    with socket.create_connection(("127.0.0.1", gateway.http.base_url.port)) as connection:
        connection.sendall(b"POST /v1/messages HTTP/1.1\r\nx: " + b"a" * 66_000 + b"\r\n\r\n")
        assert b'{"type":"error","error":{"type":"request_too_large"' in connection.recv(4096)


def test_the_log_has_the_cost(gateway):
    response = post(gateway.http)
    assert gateway.request_log(response)["cost"] == float(response.headers["x-gateway-cost"])


async def test_models_come_in_pages(app_in_process):
    app = app_in_process()

    async def page(**query):
        listed = (await app.get("/v1/models", params=query, headers=VERSION)).json()
        return [model["id"] for model in listed["data"]], listed["has_more"]

    names, _ = await page()
    assert await page(limit=2) == (names[:2], True)
    assert await page(after_id=names[1]) == (names[2:], False)
    assert await page(before_id=names[3], limit=2) == (names[1:3], True)


async def test_docs_describe_the_routes(app_in_process):
    route = (await app_in_process().get("/openapi.json")).json()["paths"]["/v1/messages"]["post"]
    assert all(name in json.dumps(route) for name in ("MessagesRequest", "MessageReply", "MessagesErrorReply"))
