"""Items, parts and blocks of types that the gateway does not know, in each format."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from converters.profiles import Profile
from tests.support import translation as h
from tests.support.gemini_rules import faults
from tests.support.replies import PNG

BLOB = "QUJD" * 100
FUNCTION = {"type": "function", "name": "f"}


def chat_for(*items, **fields):
    plan, adjustments = h.responses_plan({"input": list(items), **fields})
    return plan.chat_request(Profile(), on_gemini=True), adjustments


@pytest.mark.parametrize(
    ("item", "text"),
    [
        (
            {"type": "current_time_reminder", "id": "t", "current_time": "14:05"},
            "[current_time_reminder]\ncurrent_time: 14:05",
        ),
        (
            {"type": "mcp_call", "name": "tide", "output": 'Say "high"', "status": "completed"},
            '[mcp_call]\nname: tide\nSay "high"',
        ),
        (
            {"type": "memo_2030", "notes": [{"text": "Pack.", "urgent": True}], "state": BLOB},
            "[memo_2030]\nPack.\nurgent: true",
        ),
        (
            {
                "type": "agent_message",
                "author": "/a",
                "content": [{"type": "encrypted_content", "encrypted_content": "Go"}],
            },
            "[agent_message]\nauthor: /a\nGo",
        ),
        (
            {"type": "function_call_output", "name": "timer", "call_id": None, "output": "Ring"},
            "Tool result (timer):\nRing",
        ),
        ({"role": "critic", "content": "Too short."}, "[critic]\nToo short."),
    ],
)
def test_what_can_be_read_of_an_item_is_passed_on(item, text):
    chat, [adjustment] = chat_for(item)
    assert chat["messages"] == [h.user(text)] and adjustment.endswith("=sent_as_text")


@pytest.mark.parametrize(
    "item",
    [
        {"type": "checkpoint_2030", "id": "c", "thread_id": "t", "sequence": 4, "encrypted_content": "gAAAAB"},
        {"type": "mcp_list_tools", "tools": [{"name": "tide"}]},
        {"type": "image_generation_call", "id": "ig", "status": "failed", "result": None},
    ],
)
def test_bookkeeping_is_left_out_and_reported(item):
    assert chat_for(h.user(), item) == ({"messages": [h.user()]}, [f"input.{item['type']}=unused"])


def test_an_output_with_no_id_never_answers_a_call():
    call = {"type": "function_call", "call_id": "a", "name": "f", "arguments": "{}"}
    chat, _ = chat_for(h.user(), call, {"type": "function_call_output", "output": "Ring"})
    assert [message["role"] for message in chat["messages"]] == ["user", "assistant", "user"]


@pytest.mark.parametrize(
    "part",
    [
        {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PNG}},
        {"type": "computer_screenshot", "image_url": h.PNG_URL},
    ],
)
def test_a_picture_in_an_unknown_part_is_a_picture(part):
    assert h.to_gemini([h.user([part])])[0].body["contents"] == [h.turn("user", h.PNG_PART)]
    call = {"type": "function_call", "call_id": "a", "name": "f", "arguments": "{}"}
    chat, _ = chat_for(h.user(), call, {"type": "function_call_output", "call_id": "a", "output": [part]})
    assert h.chat_to_gemini(chat)[0].body["contents"][2]["parts"][0]["functionResponse"]["parts"] == [h.PNG_PART]


def test_unknown_parts_in_chat_keep_their_text_but_not_their_thoughts():
    said = h.assistant(
        [{"type": "thinking", "thinking": "Hm.", "signature": "s"}, {"type": "output_text", "text": "A"}]
    )
    plan, adjustments = h.to_gemini([h.user(), said, h.user()])
    assert plan.body["contents"][1] == h.turn("model", "A")
    assert adjustments == ["content.thinking=unused", "content.output_text=sent_as_text"]


def test_data_with_type_fields_stays_data_in_a_result():
    messages = [h.user(), h.assistant(None, h.tool_call("a")), h.result("a", [{"type": "pike", "id": 7}])]
    [part] = h.to_gemini(messages)[0].body["contents"][2]["parts"]
    assert part["functionResponse"]["response"] == {"output": '[{"type":"pike","id":7}]'}


def test_an_unknown_gemini_part_keeps_its_text():
    plan, _ = h.to_openai({"contents": [h.turn("user", {"audioTranscription": {"text": "Ahoy"}})]})
    assert plan.body["messages"] == [h.user("[audioTranscription]\nAhoy")]


@pytest.mark.parametrize(
    ("tools", "names"),
    [
        (
            {"add": [{"definition": FUNCTION | {"name": "h"}}, {"definition": {"type": "mcp"}}], "remove": [FUNCTION]},
            ["g", "h"],
        ),
        ({"replace": [{"reference": FUNCTION}]}, ["f"]),
        ({"replace": []}, []),
        ({"add": "nonsense"}, ["f", "g"]),
    ],
)
def test_a_configuration_update_takes_effect(tools, names):
    update = {"type": "configuration_update", "reasoning": {"effort": "high"}, "tools": tools}
    chat, _ = chat_for(h.user(), update, tools=[FUNCTION, FUNCTION | {"name": "g"}], reasoning={"effort": "low"})
    assert ([tool["function"]["name"] for tool in chat.get("tools", [])], chat["reasoning_effort"]) == (names, "high")


def test_an_unknown_tool_is_dropped_unless_it_is_forced():
    tools = [FUNCTION, {"type": "telescope_2030"}]
    assert chat_for(h.user(), tools=tools)[1] == ["tools.telescope_2030=dropped"]
    assert h.refusal(chat_for, h.user(), tools=tools, tool_choice={"type": "telescope_2030"}) == "tool_choice"


NAMES = st.sampled_from(["text", "content", "output", "data", "url", "source", "type", "name", "x"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(0, 9) | st.text("ab /", max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
)


@given(st.dictionaries(NAMES, VALUES, max_size=4))
def test_nothing_of_an_unknown_type_ends_a_conversation(fields):
    unknown = fields | {"type": "kind_2030"}
    call = {"type": "function_call", "call_id": "a", "name": "f", "arguments": "{}"}
    output = {"type": "function_call_output", "call_id": "a", "output": [{"type": "input_text", "text": "t"}, unknown]}
    chat, _ = chat_for(h.user([unknown]), call, unknown, output)
    assert list(faults(h.chat_to_gemini(chat)[0].body)) == []
    assert (
        list(faults(h.to_gemini([h.user([unknown]), h.assistant([unknown]), h.result("a", [unknown])])[0].body)) == []
    )
