import pytest

from converters.responses.replay import replayed_positions


def user(text):
    return {"role": "user", "content": text}


def said(text):
    return {"role": "assistant", "content": text}


def call(call_id):
    return {"type": "function_call", "call_id": call_id, "name": "f", "arguments": "{}"}


def result(call_id):
    return {"type": "function_call_output", "call_id": call_id, "output": "ok"}


STORED = {"type": "message", "id": "msg_1", "role": "assistant", "content": [{"type": "output_text", "text": "A"}]}
CALLING = [user("Go"), {"type": "reasoning", "id": "rs_1"}, STORED, call("a") | {"id": "fc_1"}, call("b")]


@pytest.mark.parametrize(
    ("earlier", "items", "replayed"),
    [
        pytest.param(CALLING, [result("a"), result("b")], set(), id="nothing"),
        pytest.param(CALLING, [said("A"), call("a"), call("b"), result("a"), result("b")], {0, 1, 2}, id="last-reply"),
        pytest.param(CALLING, [call("a"), result("a"), call("b"), result("b")], {0, 2}, id="interleaved"),
        pytest.param(CALLING, [*CALLING, result("a"), result("b")], {0, 1, 2, 3, 4}, id="everything"),
        pytest.param(CALLING, [user("New"), call("a"), result("a")], {1}, id="call-after-new-words"),
        pytest.param([user("Go"), STORED], [user("Go")], set(), id="user-repeats"),
        pytest.param([user("Go"), STORED], [said("A"), user("Go")], {0}, id="user-repeats-after-replay"),
        pytest.param([user("Go"), STORED], [user("New"), said("A"), user("Go")], set(), id="same-words-later"),
        pytest.param(
            [call("a"), result("a"), call("a"), call("b")],
            [call("a"), result("a"), call("b"), result("b")],
            {0, 2},
            id="server-reuses-ids",
        ),
        pytest.param([], [said("A"), said("A")], set(), id="no-earlier-conversation"),
    ],
)
def test_only_what_the_conversation_holds_is_replayed(earlier, items, replayed):
    assert replayed_positions(earlier, items) == replayed
