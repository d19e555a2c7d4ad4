import pytest

from converters.gemini_to_openai.reply import CandidateReader
from tests.support.replies import call
from tests.support.translation import chunk, to_openai, turn

PLAN = to_openai({"contents": turn("user", "Hi"), "tools": {"functionDeclarations": {"name": "a.b"}}})[0]


def last_candidate(*chunks):
    reader = CandidateReader(PLAN)
    assert [event for item in chunks for event in reader.feed(item)] == []
    return reader.finish()["candidates"][0]


def fragment(arguments, index=0, id=None, name=None):
    return chunk(tool_calls=[{"index": index, "id": id, "function": {"name": name, "arguments": arguments}}])


@pytest.mark.parametrize(
    "fragments",
    [
        [fragment('{"a"', 0, "x", "f"), fragment("", 1, "y", "g"), fragment(":1}", 0)],
        [fragment('{"a"', None, "x", "f"), fragment(":1}", None), fragment("{}", None, "y", "g")],
    ],
    ids=["interleaved", "without indices"],
)
def test_fragments_are_joined_into_whole_calls(fragments):
    candidate = last_candidate(*fragments, chunk("tool_calls"))
    assert candidate["content"]["parts"] == [call("f", {"a": 1}, id="x"), call("g", id="y")]
    assert candidate["finishReason"] == "STOP"


def test_a_renamed_function_gets_its_name_back():
    sent = PLAN.body["tools"][0]["function"]["name"]
    assert "." not in sent
    assert last_candidate(fragment("{}", name=sent), chunk("stop"))["content"]["parts"] == [call("a.b")]


@pytest.mark.parametrize(
    ("arguments", "finish", "reason"),
    [
        ("{oops", "tool_calls", "MALFORMED_FUNCTION_CALL"),
        ('{"a"', "length", "MAX_TOKENS"),
        ("", "length", "MAX_TOKENS"),
    ],
)
def test_a_broken_call_is_never_handed_over(arguments, finish, reason):
    candidate = last_candidate(fragment(arguments, name="f"), chunk(finish))
    assert (candidate["content"]["parts"], candidate["finishReason"]) == ([{"text": ""}], reason)


def test_thoughts_come_only_when_asked_for_and_an_unknown_ending_is_not_a_stop():
    assert last_candidate(chunk(reasoning_content="Hm"), chunk("error"))["finishReason"] == "OTHER"
