"""Chat completions through a real server, with the official SDK."""

import json
import socket
import time

import httpx
import openai
import pytest

from tests.support.chat import complete
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, HI, MODEL, adjustments, events
from tests.support.replies import Events, Raw, event, fails, google_error, says, sse
from tests.support.upstream import eventually


def test_text_thoughts_and_usage_arrive(gateway, upstream, stream):
    counts = {"promptTokenCount": 9, "thoughtsTokenCount": 4, "responseTokenCount": 2, "cachedContentTokenCount": 5}
    upstream.will(says({"text": "Hm.", "thought": True}, "Good ", "day", counts=counts))
    reply = complete(gateway, stream, reasoning_effort="low")
    message = reply.choices[0].message
    assert (message.role, message.content, message.reasoning_content) == ("assistant", "Good day", "Hm.")
    assert (reply.usage.prompt_tokens, reply.usage.completion_tokens, reply.usage.total_tokens) == (9, 6, 15)


def test_alias_is_rewritten_with_defaults_that_a_request_overrides(gateway, upstream):
    assert gateway.chat(model="alias").json()["model"] == MODEL
    assert upstream.body["generationConfig"] == {"maxOutputTokens": 99}
    gateway.chat(model="models/alias", max_completion_tokens=5)
    assert upstream.body["generationConfig"] == {"maxOutputTokens": 5}
    assert (upstream.requests[-1].model, upstream.requests[-1].key) == (MODEL, GEMINI_KEY)


def test_stream_has_one_id_one_role_one_finish_and_no_unasked_usage(gateway, upstream):
    upstream.will(says("a", "b"))
    response = gateway.chat(stream=True)
    chunks = events(response)
    choices = [chunk["choices"][0] for chunk in chunks]
    assert len({chunk["id"] for chunk in chunks}) == 1 and not any("usage" in chunk for chunk in chunks)
    assert [c["delta"] for c in choices] == [{"role": "assistant", "content": "a"}, {"content": "b"}, {}]
    assert [c["finish_reason"] for c in choices] == [None, None, "stop"] and response.text.endswith("data: [DONE]\n\n")


def test_heartbeats_cover_a_silence_and_a_later_failure_is_an_event(gateway_process, upstream):
    gateway = gateway_process(server={"heartbeat": 0.05})
    upstream.will(Raw([json.dumps(google_error(400, "Late no.")).encode()], 400, delay=0.5))
    response = gateway.chat(stream=True)
    assert response.text.startswith(": keep-alive\n") and events(response)[0]["error"]["message"] == "Late no."


@pytest.mark.parametrize(
    "ending",
    [Raw([]), Raw([], reset=True), Raw([b'data: {"cand']), Raw([json.dumps(google_error(503), indent=1).encode()])],
    ids=["cut", "reset", "half_an_event", "bare_error"],
)
def test_broken_stream_raises_in_the_sdk_and_is_not_retried(gateway, upstream, ending):
    upstream.will(Raw([sse(event("half")), *ending.pieces], reset=ending.reset))
    chunks = gateway.sdk.chat.completions.create(model=MODEL, messages=HI, stream=True)
    assert next(chunks).choices[0].delta.content == "half"
    with pytest.raises(openai.APIError):
        next(chunks)
    assert len(upstream.requests) == 1


@pytest.mark.parametrize(
    "trouble",
    [fails(503), Raw([], reset=True), Raw([b"<html>"]), Events([{}]), says(finish="MALFORMED_FUNCTION_CALL"), says()],
    ids=["overload", "reset", "html", "no_candidates", "malformed_call", "empty_stop"],
)
def test_trouble_before_output_is_retried(gateway, upstream, stream, trouble):
    upstream.will(trouble, says("second"))
    assert complete(gateway, stream).choices[0].message.content == "second"


@pytest.mark.parametrize("reply", [{"candidates": "x"}, {"candidates": [{"content": {"parts": [{"text": 5}]}}]}])
def test_misshapen_reply_is_a_502(gateway, upstream, stream, reply):
    upstream.will(Raw([json.dumps(reply).encode()]))
    assert gateway.chat(stream=stream).status_code == 502


def test_misshapen_grounding_is_a_502(gateway, upstream):
    upstream.will(says("a", groundingMetadata={"groundingChunks": [5]}))
    assert gateway.chat().status_code == 502


def test_choices_are_separate_calls_with_their_own_seeds(gateway, upstream, stream):
    upstream.will(lambda request: says(str(request.body["generationConfig"]["seed"])))
    reply = complete(gateway, stream, n=3, seed=10)
    assert [choice.message.content for choice in reply.choices] == ["10", "11", "12"]
    assert reply.usage.completion_tokens == 9


def test_continuation_is_seamless_and_survives_a_failed_hop(gateway, upstream, stream):
    upstream.will(says("one ", finish="CONTINUATION", continuationToken="abcd"), fails(503), says("two"))
    reply = complete(gateway, stream, model="gemini-4-hydrogen")
    assert (reply.choices[0].message.content, reply.choices[0].finish_reason) == ("one two", "stop")
    assert upstream.body["continuationToken"] == "abcd"
    assert (reply.usage.prompt_tokens, reply.usage.completion_tokens) == (8, 6)


def test_endless_continuation_ends_as_length(gateway, upstream):
    upstream.will(says("x", finish="CONTINUATION", continuationToken="abcd"))
    choice = gateway.chat().json()["choices"][0]
    assert (choice["message"]["content"], choice["finish_reason"]) == ("x" * 32, "length")


def test_long_whole_reply_is_streamed_from_a_model_that_needs_it(gateway, upstream):
    assert gateway.chat(model="gemini-4-argon", max_tokens=50_000).json()["choices"][0]["message"]["content"] == "fine"
    assert upstream.requests[0].method == "streamGenerateContent"


def test_refused_parameter_is_dropped_and_remembered(gateway, upstream):
    def no_seeds(request):
        return fails(400, "Seed is not supported for this model.") if "generationConfig" in request.body else says("ok")

    upstream.will(no_seeds)
    for requests_so_far in (2, 3):
        assert "seed=dropped" in adjustments(gateway.chat(model="gemini-9-seedless", seed=1))
        assert len(upstream.requests) == requests_so_far


def test_strict_mode_refuses_what_would_be_dropped(gateway_process, upstream):
    gateway = gateway_process(strict=True)
    assert gateway.chat(frequency_penalty=1).json()["error"]["param"] == "frequency_penalty" and not upstream.requests
    assert gateway.chat(user="u", temperature=1).status_code == 200


def test_leaving_cancels_the_upstream_call(gateway, upstream, stream):
    upstream.will(says("late", delay=20))
    with pytest.raises(httpx.TimeoutException):
        gateway.http.post("/v1/chat/completions", json={"model": MODEL, "messages": HI, "stream": stream}, timeout=0.5)
    assert eventually(lambda: upstream.requests[0].cancelled)


def test_slow_reader_slows_the_upstream(gateway, upstream):
    upstream.will(Raw([sse(event("x" * 100_000))] * 2000))
    with gateway.http.stream("POST", "/v1/chat/completions", json={"model": MODEL, "messages": HI, "stream": True}):
        written = -1
        while written != upstream.requests[0].pieces_written:
            written = upstream.requests[0].pieces_written
            time.sleep(0.3)
        assert written < 1000


def test_javas_upgrade_offer_does_not_lose_the_body(gateway):
    body = json.dumps({"model": MODEL, "messages": HI})
    head = f"POST /v1/chat/completions HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {CLIENT_KEY}\r\n"
    offer = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAA\r\n"
    with socket.create_connection(("127.0.0.1", httpx.URL(gateway.url).port), timeout=10) as connection:
        connection.sendall(f"{head}{offer}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 200")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_body_is_read_in_any_unicode_encoding(gateway, upstream, encoding):
    text = json.dumps({"model": MODEL, "messages": [{"role": "user", "content": "né"}]}, ensure_ascii=False, indent=1)
    gateway.http.post("/v1/chat/completions", content=text.replace("\n", "\r\n").encode(encoding))
    assert upstream.parts("text") == [{"text": "né"}]


@pytest.mark.parametrize(
    ("fields", "status", "param"),
    [
        (
            {"messages": [{"role": "user", "content": [{"type": "text", "text": 1}]}]},
            400,
            "messages[0].content[0].text",
        ),
        ({"n": 129}, 400, "n"),
        ({"logprobs": True}, 400, "logprobs"),
        ({"model": 4}, 400, "model"),
        ({"model": None}, 400, "model"),
        ({"contents": [{}]}, 400, "contents"),
        ({"model": "claude"}, 404, "model"),
        ({"model": "gemini-/../files"}, 404, "model"),
        ({"model": "gemini-x?key=1#"}, 404, "model"),
        ({"model": "gemini-x:countTokens"}, 404, "model"),
    ],
)
def test_bad_request_names_its_field_and_goes_nowhere(gateway, upstream, fields, status, param):
    response = gateway.chat(**fields)
    assert (response.status_code, response.json()["error"]["param"], upstream.requests) == (status, param, [])


@pytest.mark.parametrize("depth", [300, 900, 100_000])
def test_deep_nesting_is_a_400(gateway, depth):
    schema = '{"not":' * depth + "{}" + "}" * depth
    tool = f'{{"function":{{"name":"f","parameters":{schema}}}}}'
    body = f'{{"model":"{MODEL}","messages":{json.dumps(HI)},"tools":[{tool}]}}'
    assert "nested too deeply" in gateway.http.post("/v1/chat/completions", content=body).json()["error"]["message"]


def test_body_over_the_limit_is_a_413_with_or_without_a_length(gateway_process):
    gateway = gateway_process(server={"max_body_bytes": 1000})
    for content in (b" " * 1001, iter([b" " * 600] * 2)):
        assert gateway.http.post("/v1/chat/completions", content=content).json()["error"]["code"] == "request_too_large"


def test_wrong_path_and_method_get_errors_in_the_clients_format(gateway):
    assert "/v1" in gateway.http.post("/api/chat/completions").json()["error"]["message"]
    assert gateway.http.get("/v1beta/tunedModels").json()["error"]["status"] == "NOT_FOUND"
    response = gateway.http.get("/v1/chat/completions")
    assert (response.status_code, response.headers["allow"]) == (405, "POST")


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        ("/v1/v1/chat/completions", " An OpenAI client's base URL ends in /v1."),
        ("/v1/v1beta/models/m:generateContent", " A Gemini client's base URL has no path."),
        ("/v1/moderations", ""),
    ],
)
def test_missing_route_blames_the_base_url_only_when_it_is_wrong(gateway, path, hint):
    error = gateway.http.post(path).json()["error"]
    assert error["message"] == f"The gateway has no such route: POST {path}.{hint} /docs lists those that it has."
    assert ("status" in error) == ("Gemini" in hint)


def test_docs_show_real_schemas(gateway):
    document = gateway.http.get("/openapi.json").json()
    request = document["paths"]["/v1/chat/completions"]["post"]["requestBody"]["content"]["application/json"]["schema"]
    assert "messages" in document["components"]["schemas"][request["$ref"].rpartition("/")[2]]["properties"]
    assert "swagger" in gateway.http.get("/docs").text
