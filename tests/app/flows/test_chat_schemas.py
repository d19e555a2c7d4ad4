"""Chat and completions replies are valid under OpenAI's published schema."""

import pytest

from tests.support.gateway import MODEL, events
from tests.support.replies import call, new_signature, picture, says
from tests.support.schemas import schema_errors

FUNCTION = {"name": "depth", "parameters": {"type": "object"}}
TOOLS = [{"type": "function", "function": FUNCTION}]
TOKEN = {"token": "Deep", "logProbability": -0.5}
LOGPROBS = {"chosenCandidates": [TOKEN], "topCandidates": [{"candidates": [TOKEN]}]}
GROUNDED = {
    "groundingChunks": [{"web": {"uri": "https://lakes.example"}}],
    "groundingSupports": [{"segment": {"endIndex": 4, "text": "Deep"}, "groundingChunkIndices": [0]}],
}
CASES = {
    "text": ({}, says({"text": "Hm.", "thought": True}, "Deep", ".")),
    "call": ({"tools": TOOLS}, says(call("depth", {}, new_signature()))),
    "legacy_call": ({"functions": [FUNCTION]}, says(call("depth", {}, new_signature()))),
    "logprobs": ({"logprobs": True, "top_logprobs": 1}, says("Deep", logprobsResult=LOGPROBS)),
    "search": ({"web_search_options": {}}, says("Deep", groundingMetadata=GROUNDED)),
    "filtered": ({}, says("De", finish="SAFETY")),
    "cut": ({}, says("De", finish="MAX_TOKENS")),
    "picture": ({}, says(picture())),
}


@pytest.fixture
def app(app_in_process):
    return app_in_process(models={MODEL: {"provider": "gemini", "profile": {"logprobs": True}}})


def chat_errors(response, stream):
    assert response.status_code == 200, response.text
    if not stream:
        return schema_errors("openai_chat", "CreateChatCompletionResponse", response.json())
    name = "CreateChatCompletionStreamResponse"
    return [error for chunk in events(response) for error in schema_errors("openai_chat", name, chunk)]


@pytest.mark.parametrize("case", CASES)
async def test_a_chat_reply_from_gemini(app, upstream, stream, case):
    fields, reply = CASES[case]
    upstream.will(reply)
    assert chat_errors(await app.chat(stream=stream, stream_options={"include_usage": True}, **fields), stream) == []


@pytest.mark.parametrize("case", ["text", "logprobs", "filtered", "cut"])
async def test_a_completion_from_gemini(app, upstream, stream, case):
    upstream.will(CASES[case][1])
    body = {"model": MODEL, "prompt": "hi", "logprobs": 1, "stream": stream, "stream_options": {"include_usage": True}}
    response = await app.post("/v1/completions", json=body)
    replies = events(response) if stream else [response.json()]
    errors = {error for reply in replies for error in schema_errors("openai_chat", "CreateCompletionResponse", reply)}
    # The document has one schema for replies and chunks, so it has no value for a choice that is still running.
    assert {error for error in errors if not (stream and "finish_reason: None" in error)} == set()
    assert replies[-1]["usage"]["total_tokens"]


@pytest.mark.parametrize("fields", [{}, {"tools": TOOLS, "tool_choice": "required"}, {"n": 2}])
def test_a_chat_reply_from_the_demo(start_process, fields):
    demo = start_process(flags=["--demo"])
    for stream in (False, True):
        assert chat_errors(demo.chat(stream=stream, stream_options={"include_usage": True}, **fields), stream) == []
