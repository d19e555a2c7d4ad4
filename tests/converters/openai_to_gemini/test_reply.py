import pytest

from converters.chat.content import code_as_text
from converters.chat.signatures import carrying
from converters.errors import UpstreamError
from tests.support.replies import call, event
from tests.support.translation import PNG_PART, PNG_URL, image, read_choice, read_pieces, to_gemini

CODE = {"executableCode": {"language": "PYTHON", "code": "1\n"}}


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        ([event("a", finish="STOP")], "stop"),
        ([event(call("f")), event("", finish="STOP")], "tool_calls"),
        ([event(call("f"), finish="MAX_TOKENS")], "length"),
        ([event(finish="MAX_TOKENS")], "length"),
        ([event("a"), event(finish="RECITATION")], "content_filter"),
        ([{"promptFeedback": {"blockReason": "OTHER"}}], "content_filter"),
        ([event("a", finish="SOMETHING_NEW")], "stop"),
        ([event("a", finish="CONTINUATION", continuationToken="t")], "length"),
    ],
)
def test_finish_reasons(events, reason):
    assert read_choice(events)["finish_reason"] == reason


@pytest.mark.parametrize(
    ("events", "code", "retryable"),
    [
        ([{}], "upstream_error", True),
        ([event("a")], "upstream_error", True),
        ([event("a", finish="STOP"), event("b")], "upstream_error", True),
        ([event("a", finish="CONTINUATION")], "upstream_error", True),
        ([event("a", finish="MALFORMED_FUNCTION_CALL")], "malformed_function_call", True),
        ([event({"text": "a", "thought": True}, finish="OTHER")], "other", False),
    ],
)
def test_a_failure_never_looks_like_success(events, code, retryable):
    with pytest.raises(UpstreamError) as caught:
        read_choice(events)
    assert (caught.value.code, caught.value.retryable) == (code, retryable)


def test_a_stream_has_one_role_indexed_calls_and_one_finish_reason():
    pieces, _ = read_pieces([event("a", finish="STOP"), event(call("f")), event(call("g"), finish="STOP")])
    assert ["role" in piece["delta"] for piece in pieces] == [True, False, False, False]
    assert [piece["delta"]["tool_calls"][0]["index"] for piece in pieces[1:3]] == [0, 1]
    assert [piece["finish_reason"] for piece in pieces] == [None, None, None, "tool_calls"]


def test_thoughts_code_images_and_signatures_each_have_their_place():
    parts = [{"text": "Hm", "thought": True}, "A", CODE, PNG_PART, {"text": "", "thoughtSignature": "c2ln"}]
    assert read_choice([event(*parts, finish="STOP")])["message"] == {
        "role": "assistant",
        "content": "A\n```python\n1\n```\n",
        "refusal": None,
        "reasoning_content": "Hm",
        "images": [image(PNG_URL)],
        "extra_content": carrying("c2ln"),
    }


def test_code_stays_out_of_json_content():
    plan = to_gemini(response_format={"type": "json_object"})[0]
    assert read_choice([event(CODE, "{}", finish="STOP")], plan)["message"]["content"] == "{}"


def test_a_fence_is_longer_than_any_inside_it():
    assert code_as_text({"codeExecutionResult": {"output": "``` ````"}}) == "\n`````output\n``` ````\n`````\n"


def test_a_count_that_the_last_event_lacks_is_kept():
    usage = read_pieces([event("a"), event(finish="STOP", counts={"promptTokenCount": 20})])[1].usage
    assert (usage.prompt, usage.completion) == (20, 3)


def test_logprobs():
    token = {"token": "é", "logProbability": -1.0}
    result = {"chosenCandidates": [token], "topCandidates": [{"candidates": [token]}]}
    entry = {"token": "é", "logprob": -1.0, "bytes": [195, 169]}
    choice = read_choice([event("é", finish="STOP", logprobsResult=result)])
    assert choice["logprobs"]["content"] == [entry | {"top_logprobs": [entry]}]
