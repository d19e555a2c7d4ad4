"""Google's SDK and Gemini-format bodies, on models of both kinds."""

import pytest
from google import genai
from google.genai import errors

from tests.support.gateway import CLIENT_KEY, HI, MODEL, adjustments, events
from tests.support.replies import Raw, call, event, new_signature, openai_says, says, sse
from tests.support.upstream import vector_for

CONTENTS = [{"role": "user", "parts": [{"text": "hi"}]}]


def sdk_for(gateway):
    return genai.Client(api_key=CLIENT_KEY, http_options={"base_url": gateway.url})


@pytest.fixture
def google(gateway):
    with sdk_for(gateway) as client:
        yield client


def tide(port: str) -> str:
    """The tide at a port."""
    return f"high at {port}"


@pytest.mark.parametrize("model", ["alias", "local/org/llama:8b"])
def test_tool_loop(google, upstream, stream, model):
    if model == "alias":
        upstream.strict = False  # The SDK splits turns and respells signatures in ways that Gemini accepts.
        upstream.will(says(call("tide", {"port": "Hull"}, new_signature())), says("It is high."))
    else:
        upstream.will(openai_says(calls=[("c1", "tide", '{"port":"Hull"}')]), openai_says("It is high."))
    chat = google.chats.create(model=model if model == "alias" else f"models/{model}", config={"tools": [tide]})
    replies = list(chat.send_message_stream("hi")) if stream else [chat.send_message("hi")]
    assert "".join(part.text or "" for reply in replies for part in reply.parts) == "It is high."
    assert "high at Hull" in str(upstream.body)


def test_defaults_fill_in_under_the_requests_own_spelling(gateway, upstream):
    upstream.strict = False
    body = {"contents": {"parts": {"text": "hi"}}, "generation_config": {"top_k": 3}, "newField": 1}
    assert gateway.http.post("/v1beta/models/alias:generateContent", json=body).status_code == 200
    assert upstream.body == body | {"generation_config": {"top_k": 3, "maxOutputTokens": 99}}


def test_key_may_travel_in_the_query_and_stays_out_of_the_log(gateway):
    path = f"/v1beta/models/{MODEL}:generateContent?key={CLIENT_KEY}"
    response = gateway.http.post(path, json={"contents": CONTENTS}, headers={"authorization": ""})
    assert gateway.request_log(response)["completion_tokens"] == 3 and CLIENT_KEY not in gateway.log


def test_cut_stream_is_an_error_in_both_framings(gateway, google, upstream):
    upstream.will(Raw([sse(event("half"))]))
    with pytest.raises(errors.ServerError, match="incomplete"):
        list(google.models.generate_content_stream(model=MODEL, contents="hi"))
    array = gateway.http.post(f"/v1beta/models/{MODEL}:streamGenerateContent", json={"contents": CONTENTS}).json()
    assert array[0] == event("half") and array[1]["error"]["code"] == 502


def test_call_that_was_cut_off_leaves_no_trace_in_the_next_attempt(google, upstream):
    fragment = {"index": 0, "id": "c0", "function": {"name": "tide", "arguments": '{"po'}}
    upstream.will(
        Raw([sse({"choices": [{"delta": {"tool_calls": [fragment]}}]})]), openai_says(calls=[("c1", "tide", "{}")])
    )
    [reply] = google.models.generate_content_stream(model="models/local/llama", contents="hi")
    assert ([made.id for made in reply.function_calls], reply.candidates[0].finish_reason) == (["c1"], "STOP")


def test_googles_sdk_skips_heartbeats(gateway_process, upstream):
    upstream.will(says("slow", delay=0.3))
    with sdk_for(gateway_process(server={"heartbeat": 0.05})) as client:
        chat = client.chats.create(model=MODEL)
        assert [chunk.text for chunk in chat.send_message_stream("hi")] == ["slow", ""]
        assert chat.get_history(curated=True)[1].parts[0].text == "slow"


@pytest.mark.parametrize("model", ["gemini-embedding-001", "models/local/bge"])
def test_embeddings(google, model):
    reply = google.models.embed_content(model=model, contents=["a", "bc"], config={"output_dimensionality": 2})
    assert [embedding.values for embedding in reply.embeddings] == [vector_for("a", 2), vector_for("bc", 2)]


def test_token_estimate_learns_from_reported_usage(gateway, google, upstream):
    def count():
        return google.models.count_tokens(model="models/local/learner", contents="x" * 4000).total_tokens

    assert (google.models.count_tokens(model=MODEL, contents="hi").total_tokens, count()) == (17, 1000)
    gateway.chat([{"role": "user", "content": "x" * 4000}], model="local/learner")
    assert count() < 500


@pytest.mark.parametrize("model", [MODEL, "local/llama"])
def test_gemini_body_on_the_chat_route_is_answered_in_openais_format(gateway, model):
    chunks = events(gateway.chat(None, model=model, contents=CONTENTS, stream=True))
    assert "".join(chunk["choices"][0]["delta"].get("content", "") for chunk in chunks) == "fine"


def test_openai_server_gets_everything_but_what_was_added_for_gemini(gateway, upstream):
    made = {"id": "c1", "type": "function", "function": {"name": "f", "arguments": "{}"}}
    signed = made | {"extra_content": {"google": {"thought_signature": "abcd"}}}
    response = gateway.chat([*HI, {"role": "assistant", "tool_calls": [signed]}], model="local/llama", min_p=0.1)
    assert upstream.body == {
        "model": "llama",
        "min_p": 0.1,
        "messages": [*HI, {"role": "assistant", "tool_calls": [made]}],
    }
    assert upstream.requests[0].key is None and adjustments(response) == ["messages=gemini_fields_removed"]
