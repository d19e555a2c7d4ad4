"""What holds for every history and every reply in Anthropic's Messages format."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.gateway import HI
from tests.support.gemini_rules import faults
from tests.support.messages import GROUNDING, IMAGE, SEARCH, THINKS, TOOL, ask, assistant, result, text, user
from tests.support.replies import Events, call, event, new_signature, picture
from tests.support.strategies import names, objects, texts
from tests.support.translation import strings

WORDS = "<words>"
"""Stands for a text that must reach the model. Each is given a number of its own."""
SIGNATURE = new_signature()

_ids = st.sampled_from(["toolu_a", "toolu_b", "toolu_0123456789abcdef_61", "odd id!", ""])
_said = st.sampled_from(
    [
        text(WORDS),
        text(WORDS) | {"cache_control": {"type": "ephemeral"}},
        text(""),
        IMAGE,
        {"type": "document", "title": WORDS, "source": {"type": "text", "data": WORDS}},
        {"type": "document", "source": {"type": "scroll_2031", "text": WORDS}},
        {"type": "search_result", "source": "kb://1", "content": [text(WORDS)]},
        {"type": "tool_reference", "tool_name": "depth"},
        {"type": "compaction", "content": None},
        {"type": "server_tool_use", "id": "s", "name": "web_search", "input": {"query": "q"}},
        {"type": "mcp_tool_use", "id": "m", "name": "tide", "input": {"port": WORDS}},
        {"type": "mcp_tool_result", "tool_use_id": "m", "content": [text(WORDS)]},
        {"type": "thinking", "thinking": "private", "signature": "Claude's"},
        {"type": "redacted_thinking", "data": "private"},
    ]
) | st.builds(lambda kind, more: {"type": f"{kind}_2031", "note": WORDS, "more": more}, names, objects)
_calls = st.fixed_dictionaries({"type": st.just("tool_use"), "id": _ids, "name": names, "input": objects})
_results = st.builds(result, _ids, st.none() | st.just(WORDS) | st.lists(_said, max_size=2), is_error=st.booleans())


def _turns(role, blocks):
    return st.fixed_dictionaries({"role": st.just(role), "content": st.just(WORDS) | st.lists(blocks, max_size=3)})


histories = st.lists(
    _turns("user", _said | _results) | _turns("assistant", _said | _calls) | _turns("system", _said), max_size=7
)

_parts = st.one_of(
    texts,
    st.builds(lambda words: {"text": words, "thought": True}, texts),
    st.builds(call, st.just("depth"), objects, st.just(SIGNATURE)),
    st.just(picture()),
    st.just({"executableCode": {"language": "PYTHON", "code": "1 + 1"}}),
)
replies = st.lists(st.lists(_parts, min_size=1, max_size=3), min_size=1, max_size=4)
settings = st.fixed_dictionaries(
    {"tools": st.sampled_from([[TOOL], [TOOL, SEARCH]])},
    optional={
        "thinking": st.sampled_from([THINKS, THINKS | {"display": "omitted"}, {"type": "disabled"}]),
        "stop_sequences": st.lists(st.sampled_from(["ab", "é中", "\n"]), max_size=2),
    },
)


@pytest.fixture
def app(app_in_process):
    return app_in_process()


def numbered(history):
    """The history with each text made unlike the others, and those texts."""
    first, *pieces = json.dumps(history).split(WORDS)
    words = [f"say {number}." for number in range(len(pieces))]
    return json.loads(first + "".join(word + piece for word, piece in zip(words, pieces, strict=True))), words


def without_ids(message):
    return re.sub(r'"(id|tool_use_id|signature)": "[^"]+"', r"\1", json.dumps(message, sort_keys=True))


def assert_each_is_sent_once(words, body):
    sent = "\n".join(strings(body))
    assert [word for word in words if sent.count(word) != 1] == []
    assert "private" not in sent and "Claude's" not in sent


@given(histories)
async def test_gemini_accepts_any_history_and_gets_all_its_words(app, upstream, history):
    messages, words = numbered([*history, user(text(WORDS))])
    await ask(app, messages, tools=[TOOL])
    assert list(faults(upstream.body, issued_signatures=[])) == []
    assert_each_is_sent_once(words, upstream.body)


@given(histories)
async def test_another_server_gets_any_history_in_order(app, upstream, history):
    messages, words = numbered([*history, user(text(WORDS))])
    await ask(app, messages, model="local/llama", system="Be brief.")
    assert_each_is_sent_once(words, upstream.body)
    unanswered = []
    for message in upstream.body["messages"][1:]:
        if message["role"] == "tool":
            assert message["tool_call_id"] == unanswered.pop(0)
        else:
            assert message["role"] != "system" and not unanswered
            unanswered = [made["id"] for made in message.get("tool_calls", ())]


@given(histories)
async def test_a_later_turn_leaves_the_start_of_the_prompt_as_it_was(app, upstream, history):
    messages, _ = numbered([*history, user(text(WORDS))])
    await ask(app, messages, system="x-anthropic-billing-header: 1")
    first = upstream.body
    later = [assistant(text("ok")), *HI, {"role": "system", "content": "Tuesday."}]
    await ask(app, [*messages, *later], system="x-anthropic-billing-header: 2")
    assert upstream.body | {"contents": upstream.body["contents"][: len(first["contents"])]} == first


@given(replies, settings, st.sampled_from(["STOP", "MAX_TOKENS", "SAFETY"]))
async def test_the_accumulated_stream_equals_the_whole_reply(app, upstream, reply, fields, finish):
    grounding = {"groundingMetadata": GROUNDING} if SEARCH in fields["tools"] else {}
    events = [*(event(*parts) for parts in reply), event("Done.", finish=finish, **grounding)]
    upstream.will(Events(events))
    whole = await ask(app, **fields)
    streamed = await ask(app, stream=True, **fields)
    assert without_ids(streamed) == without_ids(whole)

    calls = [block for block in whole["content"] if block["type"] == "tool_use"]
    assert whole["stop_reason"] == "max_tokens" or (whole["stop_reason"] == "tool_use") == bool(calls)
    await ask(app, [*HI, assistant(*whole["content"]), user(*(result(made["id"]) for made in calls), text("Go on."))])
    assert [part.get("thoughtSignature") for part in upstream.parts("functionCall")] == [SIGNATURE] * len(calls)
