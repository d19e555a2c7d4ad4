"""Everything that is sent in Anthropic's format is valid under Anthropic's published schema."""

import pytest

from tests.support.gateway import MODEL
from tests.support.messages import GROUNDING, SEARCH, THINKS, TOOL, VERSION, ask, named_events, post
from tests.support.replies import Events, call, event, fails, new_signature, openai_says, says
from tests.support.schemas import schema_errors

LOCAL = "local/llama"
BLOCKED = Events([{"promptFeedback": {"blockReason": "PROHIBITED_CONTENT"}}])
REPLIES = {
    "thought": (MODEL, says({"text": "Hmm.", "thought": True}, "a")),
    "call": (MODEL, says("a", call("depth", {}, new_signature()))),
    "search": (MODEL, says("It is 12 m deep.", groundingMetadata=GROUNDING)),
    "cut": (MODEL, says("a", finish="MAX_TOKENS")),
    "blocked": (MODEL, BLOCKED),
    "server's call": (LOCAL, openai_says("a", [("c1", "depth", "{}")])),
    "server's refusal": (LOCAL, openai_says(refusal="No.")),
}


@pytest.mark.parametrize(("model", "reply"), REPLIES.values(), ids=REPLIES)
async def test_replies_and_events(app_in_process, upstream, stream, model, reply):
    upstream.will(reply)
    response = await post(app_in_process(), model=model, stream=stream, tools=[TOOL, SEARCH], thinking=THINKS)
    if stream:
        events = [one for one in named_events(response) if one["type"] != "ping"]
        assert [error for one in events for error in schema_errors("anthropic", "MessageStreamEvent", one)] == []
    else:
        assert schema_errors("anthropic", "Message", response.json()) == []


async def test_models_and_counts(app_in_process):
    app = app_in_process()
    listed = (await app.get("/v1/models", headers=VERSION)).json()
    assert listed["data"] and schema_errors("anthropic", "ListResponse_ModelInfo_", listed) == []
    counted = await post(app, path="/v1/messages/count_tokens")
    assert schema_errors("anthropic", "CountMessageTokensResponse", counted.json()) == []


@pytest.mark.parametrize("status", [400, 403, 404])
async def test_errors(app_in_process, upstream, status):
    upstream.will(fails(status))
    assert schema_errors("anthropic", "ErrorResponse", (await post(app_in_process())).json()) == []


async def test_an_error_in_mid_stream(app_in_process, upstream):
    upstream.will(Events([event("half")]))
    last = named_events(await post(app_in_process(), stream=True))[-1]
    assert schema_errors("anthropic", "ErrorResponse", last) == []


RATINGS = [{"category": "HARM_CATEGORY_HARASSMENT", "blocked": True}, {"category": "HARM_CATEGORY_HATE_SPEECH"}]


@pytest.mark.parametrize(
    ("reply", "explanation"),
    [
        (says("a", finish="RECITATION", finishMessage="Quoted."), "Gemini stopped the reply: RECITATION. Quoted."),
        (says(finish="SAFETY", safetyRatings=RATINGS), "Gemini stopped the reply: SAFETY (HARM_CATEGORY_HARASSMENT)."),
        (BLOCKED, "Gemini blocked the prompt: PROHIBITED_CONTENT."),
    ],
)
async def test_a_refusal_names_geminis_reason(app_in_process, upstream, stream, reply, explanation):
    upstream.will(reply)
    message = await ask(app_in_process(), stream=stream)
    assert message["stop_details"] == {"type": "refusal", "category": None, "explanation": explanation}


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        ("/v1/chat/completions", {"messages": [{"role": "user", "content": "hi"}]}),
        ("/v1/responses", {"input": "hi"}),
        ("/v1/completions", {"prompt": "hi"}),
    ],
)
async def test_the_other_formats_name_the_reason_too(app_in_process, upstream, stream, path, fields):
    upstream.will(BLOCKED)
    response = await app_in_process().post(path, json={"model": MODEL, "stream": stream, **fields})
    assert '"block_reason":"PROHIBITED_CONTENT"' in response.text
