import pytest
from hypothesis import given
from hypothesis import strategies as st

from converters.chat.pairing import NO_RESULT
from converters.chat.signatures import PLACEHOLDER, carrying, new_call_id, record_key
from converters.jsonio import dumps, dumps_text
from converters.openai_to_gemini.history import GO_ON, OPENER
from converters.openai_to_gemini.request import Gathered
from tests.support import translation as h
from tests.support.gemini_rules import faults, values
from tests.support.replies import call, event
from tests.support.strategies import untidy_histories
from tests.support.translation import assistant, result, system, to_gemini, tool_call, user

A, B = tool_call("a", "f"), tool_call("b", "g")


def outline(messages):
    """Each turn in short: its texts, `name()` for a call and `name=output` for a result."""

    def short(part):
        if answer := part.get("functionResponse"):
            return f"{answer['name']}={next(iter(answer['response'].values()))}"
        return part.get("text") or part["functionCall"]["name"] + "()"

    plan, adjustments = to_gemini(messages)
    return " | ".join(" ".join(map(short, turn["parts"])) for turn in plan.body["contents"]), adjustments


@pytest.mark.parametrize(
    ("messages", "expected", "adjustment"),
    [
        ([system("S")], "S", "messages=system_sent_as_user"),
        ([user(), system("S")], "Hi | <system>\nS\n</system>", "messages=late_system_sent_as_user"),
        ([user(), assistant(""), user()], "Hi | Hi", "messages[1]=empty_removed"),
        ([user(), assistant("A")], f"Hi | A | {GO_ON}", "messages=closing_user_turn_added"),
        ([assistant(None, A), result("a")], f"{OPENER} | f() | f=ok", "messages=opening_user_turn_added"),
        ([user(), assistant(None, A)], f"Hi | f() | f={NO_RESULT}", "messages[1]=unanswered_call_marked"),
        ([user(), result("x")], "Hi | Tool result (x):\nok", "messages[1]=orphan_result_sent_as_text"),
        ([user(), assistant(None, A), result("x")], "Hi | f() | f=ok", "messages[2]=paired_by_order"),
        ([user() | {"name": "Al"}], "Al:  Hi", "messages.name=sent_as_text"),
        (
            [user(), assistant("A") | {"name": "Bo"}, user()],
            "Hi | [The next turn is by Bo.] | A | Hi",
            "messages.name=sent_as_text",
        ),
        (
            [user(), assistant(None, A), system("S"), result("a")],
            "Hi | f() | f=ok | <system>\nS\n</system>",
            "messages=late_system_sent_as_user",
        ),
        ([user(), assistant("A") | {"audio": {"id": "x"}}, user()], "Hi | A | Hi", "messages.audio=dropped"),
        (
            [user(), assistant("A") | {"reasoning_content": "R"}, user()],
            "Hi | A | Hi",
            "messages.reasoning_content=unused",
        ),
        (
            [user(), assistant(None, A), user("Wait"), result("a")],
            "Hi | f() | f=ok | Wait",
            "messages[3]=late_result_moved_to_its_call",
        ),
        (
            [user(), assistant("A"), assistant(None, A), assistant(None, B), result("b", "2"), result("a", "1")],
            "Hi | A f() g() | f=1 g=2",
            "messages[3]=merged_with_previous_assistant_turn",
        ),
        (
            [user(), assistant(None, A), result("a", "1"), assistant(None, tool_call("a", "g")), result("a", "2")],
            "Hi | f() | f=1 | g() | g=2",
            "thought_signature=placeholder",
        ),
    ],
)
def test_repairs(messages, expected, adjustment):
    turns, adjustments = outline(messages)
    assert turns == expected
    assert adjustment in adjustments


def test_system_and_developer_messages_keep_their_order():
    plan, adjustments = to_gemini([system("A"), {"role": "developer", "content": "B"}, user()])
    assert (plan.body["systemInstruction"], adjustments) == ({"parts": [{"text": "A"}, {"text": "B"}]}, [])


@pytest.mark.parametrize(
    ("given", "args"),
    [("", {}), (None, {}), ({"a": 1}, {"a": 1}), ("{oops", {"raw_arguments": "{oops"}), ("1", {"raw_arguments": "1"})],
)
def test_arguments(given, args):
    contents = to_gemini([user(), assistant(None, tool_call("a", "f", given))])[0].body["contents"]
    assert values(contents[1], "functionCall")[0]["args"] == args


def test_an_image_in_a_result_goes_inside_it_where_the_model_allows():
    messages = [user(), assistant(None, A), result("a", [h.image()])]
    assert values(to_gemini(messages)[0].body["contents"][2], "functionResponse")[0]["parts"] == [h.PNG_PART]
    assert to_gemini(messages, h.OLD_MODEL)[0].body["contents"][3] == h.turn("user", "Returned by f:", h.PNG_PART)


def test_an_https_link_in_a_result_follows_it_by_reference():
    url = "https://example.com/a"
    plan, adjustments = to_gemini([user(), assistant(None, A), result("a", [h.image(url)])])
    assert plan.body["contents"][3] == h.turn("user", "Returned by f:", {"fileData": {"fileUri": url}})
    assert [link.must_fetch for link in plan.links] == [False]
    assert "messages[2]=media_sent_after_results" in adjustments


def test_a_reply_comes_back_as_gemini_sent_it_even_when_replayed_call_by_call():
    parts = [{"toolCall": {"id": "s"}, "thoughtSignature": "b25l"}, call("f", {}, "dHdv", id="x"), call("g", id="y")]
    pieces, reader = h.read_pieces([event(*parts, finish="STOP")])
    messages = [user()]
    for made in (made for piece in pieces for made in piece["delta"].get("tool_calls", ())):
        messages += [assistant(None, tool_call(made["id"], made["function"]["name"])), result(made["id"])]
    body = to_gemini(messages, gathered=Gathered(reader.take_records()))[0].body
    assert body["contents"][1]["parts"] == parts
    assert list(faults(body)) == []


@pytest.mark.parametrize(
    ("carried", "trusted", "sent"), [("c2ln", True, "c2ln"), ("cut…", True, PLACEHOLDER), ("c2ln", False, PLACEHOLDER)]
)
def test_a_signature_that_the_client_carries(carried, trusted, sent):
    messages = [user(), assistant(None, A | {"extra_content": carrying(carried)}, B)]
    contents = to_gemini(messages, gathered=Gathered(trust_signatures=trusted))[0].body["contents"]
    assert values(contents[1], "thoughtSignature") == [sent]


def test_our_ids_are_short_and_are_known_after_a_client_alters_them():
    call_id = new_call_id()
    assert len(call_id) <= 40
    assert record_key(call_id) == record_key("x-" + call_id.replace("_", "") + "-1") is not None


def test_a_legacy_call_gets_its_signature_back():
    plan = to_gemini(functions=[{"name": "f"}])[0]
    pieces, reader = h.read_pieces([event(call("f", {}, "c2ln"), finish="STOP")], plan)
    assert pieces[-1]["finish_reason"] == "function_call"
    messages = [user(), pieces[0]["delta"], {"role": "function", "name": "f", "content": "ok"}]
    body = to_gemini(messages, gathered=Gathered(reader.take_records()))[0].body
    assert body["contents"][1:] == [
        h.turn("model", call("f", {}, "c2ln")),
        h.turn("user", {"functionResponse": {"name": "f", "response": {"output": "ok"}}}),
    ]


@given(untidy_histories, st.sampled_from([h.MODEL, h.OLD_MODEL, "gemma-3-27b-it"]))
def test_any_history_is_accepted_and_loses_nothing(messages, model):
    original, wanted, pictures = h.copied(messages), [], 0
    for message in messages:
        content = message["content"]
        if isinstance(content, list):
            wanted += [part["text"] for part in content if "text" in part]
            pictures += sum("image_url" in part for part in content)
        elif content:
            wanted.append(content if isinstance(content, str) else dumps_text(content))
    body = to_gemini(messages, model)[0].body
    sent = list(h.strings(body))
    assert list(faults(body)) == []
    assert all("".join(sent).count(text) >= wanted.count(text) for text in wanted)
    assert sent.count("image/png") == pictures
    calls = [made for turn in body["contents"] for made in values(turn, "functionCall")]
    assert len(calls) == sum(len(message.get("tool_calls", ())) for message in messages)
    assert messages == original
    assert dumps(to_gemini(original, model)[0].body) == dumps(body)
