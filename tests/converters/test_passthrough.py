import pytest

from converters import passthrough
from converters.adjustments import Adjustments
from converters.chat.defaults import with_chat_defaults
from converters.chat.signatures import carrying
from converters.errors import UpstreamError
from converters.profiles import Profile
from tests.support.replies import event
from tests.support.translation import assistant, chunk, refusal, tool_call


def test_an_openai_server_gets_every_field_but_those_for_gemini():
    foreign = assistant(None, tool_call("a")) | {"reasoning_content": "Its own."}
    signed = assistant(None, tool_call("b") | {"extra_content": carrying("c2ln")}) | {"reasoning_content": "Gemini's."}
    request = {"model": "x", "messages": [foreign, signed], "new": 1, "google": {"a": 1}, "extra_body": {"google": {}}}
    adjustments = Adjustments()
    body = passthrough.for_openai_server(request, "y", adjustments)
    assert body == {"model": "y", "messages": [foreign, assistant(None, tool_call("b"))], "new": 1}
    assert adjustments.entries() == ["google=dropped", "extra_body.google=dropped", "messages=gemini_fields_removed"]


def test_defaults_fill_gaps_under_the_spelling_that_the_request_uses():
    body = {"generation_config": {"max_output_tokens": 5, "top_k": None}}
    filled = passthrough.with_gemini_defaults(body, {"max_tokens": 9, "top_k": 3, "dimensions": 8}, Profile())
    assert filled == {"generation_config": {"max_output_tokens": 5, "topK": 3}}
    defaults = {"dimensions": 8, "task_type": "CLUSTERING"}
    assert passthrough.with_embed_defaults({"task_type": "X"}, defaults) == {
        "task_type": "X",
        "outputDimensionality": 8,
    }


def test_either_output_cap_overrides_the_default_one():
    request = {"max_completion_tokens": 5, "temperature": 0, "top_p": None}
    assert with_chat_defaults(request, {"max_tokens": 9, "temperature": 1, "top_p": 1}) == request | {"top_p": 1}


def test_a_body_is_named_after_the_upstream_model():
    assert passthrough.naming({"model": "alias"}, "m", always=False) == {"model": "models/m"}
    assert passthrough.naming({}, "m", always=False) == {}


@pytest.mark.parametrize("value", [None, [], "Hi", {"a": 1}])
def test_a_required_list(value):
    assert refusal(passthrough.require_list, {"messages": value}, "messages") == "messages"


@pytest.mark.parametrize(
    ("read", "unfinished", "ending"),
    [
        ("read_gemini", [event("a")], event(finish="STOP")),
        ("read_gemini", [], {"promptFeedback": {"blockReason": "SAFETY"}}),
        ("read_gemini", [event("a", index=1), event(finish="STOP")], event(finish="STOP", index=1)),
        ("read_openai", [chunk(content="a")], chunk("stop")),
    ],
)
def test_a_reply_is_whole_only_when_every_candidate_has_finished(read, unfinished, ending):
    watcher = passthrough.ReplyWatcher()
    for piece in unfinished:
        getattr(watcher, read)(piece)
    with pytest.raises(UpstreamError):
        watcher.require_finished()
    getattr(watcher, read)(ending)
    watcher.require_finished()
