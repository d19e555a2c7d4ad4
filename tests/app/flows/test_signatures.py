"""What an upstream issued goes back to it, and to no other, through each client format."""

import json

import pytest

from tests.support.gateway import HI, MODEL, adjustments, provider, usual_config
from tests.support.gemini_rules import PLACEHOLDER
from tests.support.replies import PNG, call, new_signature, openai_refuses, openai_says, picture, says
from tests.support.talks import ChatTalk, GeminiTalk, ResponsesTalk

LOCAL = "local/thinker"
PAINTER = "gemini-3-pro-image"
SIGNED = {"google": {"thought_signature": "aXRzLW93bg=="}}
EVERY_TALK = pytest.mark.parametrize("talk_class", [ChatTalk, ResponsesTalk, GeminiTalk])
OPENAI_TALKS = pytest.mark.parametrize("talk_class", [ChatTalk, ResponsesTalk])
EITHER_MEMORY = pytest.mark.parametrize("forgetful", [False, True], ids=["faithful", "forgetful"])


def thinks_then_calls(call_id="call_0"):
    calls = [(call_id, "tide", '{"b": 1, "a": 2}')]
    return openai_says(calls=calls, on_call={"extra_content": SIGNED}, reasoning_content="Its own thought.")


def assistant_turn(upstream):
    return next(message for message in upstream.body["messages"] if message["role"] == "assistant")


@EVERY_TALK
@EITHER_MEMORY
async def test_a_servers_state_returns_to_it(app_in_process, upstream, stream, talk_class, forgetful):
    app = app_in_process()
    talk = talk_class(stream, forgetful)
    upstream.will(thinks_then_calls(), openai_says("High."))
    await talk.turn(app, LOCAL)
    await talk.turn(app, LOCAL)
    message = assistant_turn(upstream)
    assert (message["reasoning_content"], message["tool_calls"][0]["extra_content"]) == ("Its own thought.", SIGNED)


@pytest.mark.parametrize("talk_class", [ResponsesTalk, GeminiTalk])
async def test_the_client_carries_it_to_a_replica_with_another_store(app_in_process, upstream, stream, talk_class):
    talk = talk_class(stream)
    upstream.will(thinks_then_calls(), openai_says("High."))
    await talk.turn(app_in_process(), LOCAL)
    await talk.turn(app_in_process(), LOCAL)
    assert assistant_turn(upstream)["tool_calls"][0]["extra_content"] == SIGNED


@EVERY_TALK
@pytest.mark.parametrize("other", [MODEL, "second"])
async def test_no_other_upstream_sees_it(app_in_process, upstream, talk_class, other):
    config = usual_config(upstream)
    providers = config["providers"] | {"second": provider(upstream, "openai")}
    app = app_in_process(providers=providers, models=config["models"] | {"second": {"provider": "second"}})
    talk = talk_class()
    upstream.will(thinks_then_calls())
    await talk.turn(app, LOCAL)
    upstream.will()
    await talk.turn(app, other)
    sent = json.dumps([request.body for request in upstream.requests])
    assert "tide" in sent and not any(mark in sent for mark in ("Its own thought", "aXRzLW93bg", "Z3cyOgAA"))


@OPENAI_TALKS
async def test_geminis_thoughts_and_signatures_reach_no_other_server(app_in_process, upstream, talk_class):
    app = app_in_process()
    talk = talk_class()
    signatures = [new_signature(), new_signature()]
    thought = {"text": "Gemini's thought.", "thought": True}
    upstream.will(says(thought, call("tide", signature=signatures[0])), says(thought, "High."), openai_says("Yes."))
    for model in (MODEL, MODEL, LOCAL):
        await talk.turn(app, model)
    assert not any(mark in json.dumps(upstream.body) for mark in ("Gemini's thought", *signatures))


@EVERY_TALK
async def test_reasoning_on_a_turn_without_calls_returns_too(app_in_process, upstream, stream, talk_class):
    app = app_in_process()
    talk = talk_class(stream, forgetful=True)
    details = [{"type": "reasoning.encrypted", "data": "sealed", "index": 0}]
    upstream.will(openai_says("High.", reasoning="Hm.", reasoning_details=details))
    await talk.turn(app, LOCAL)
    await talk.turn(app, LOCAL)
    assert assistant_turn(upstream) == {
        "role": "assistant",
        "content": "High.",
        "reasoning": "Hm.",
        "reasoning_details": details,
    }


async def test_the_same_call_in_another_conversation_gets_none_of_it(app_in_process, upstream):
    app = app_in_process()
    talk = ChatTalk(forgetful=True, prompt="Ann's question")
    upstream.will(thinks_then_calls(), openai_says("High."))
    await talk.turn(app, LOCAL)
    talk.history[0] = talk.prompt("Bob's question")
    await talk.turn(app, LOCAL)
    assert "reasoning_content" not in assistant_turn(upstream)


async def test_a_unique_id_finds_it_although_the_prompt_changed(app_in_process, upstream):
    app = app_in_process()
    talk = ChatTalk(forgetful=True, prompt="It is 14:05.")
    upstream.will(thinks_then_calls("call_Zk39dLq8Xw1pB7"), openai_says("High."))
    await talk.turn(app, LOCAL)
    talk.history[0] = talk.prompt("It is 14:06.")
    await talk.turn(app, LOCAL)
    assert assistant_turn(upstream)["reasoning_content"] == "Its own thought."


@EVERY_TALK
@pytest.mark.parametrize(
    ("refusal", "wanted"),
    [
        ("The reasoning_content in the thinking mode must be passed back to the API.", '"reasoning_content": " "'),
        ("Function call is missing a thought_signature.", PLACEHOLDER),
    ],
)
async def test_a_server_that_demands_state_can_take_over_a_tool_loop(
    app_in_process, upstream, talk_class, refusal, wanted
):
    app = app_in_process()
    talk = talk_class()
    upstream.will(says(call("tide", signature=new_signature())))
    await talk.turn(app, MODEL)
    upstream.will(lambda got: openai_says("High.")(got) if wanted in json.dumps(got.body) else openai_refuses(refusal))
    assert "placeholder" in (await talk.turn(app, LOCAL)).headers["x-gateway-adjustments"]


async def test_gemini_can_take_over_a_gemini_clients_tool_loop(app_in_process, upstream, stream):
    app = app_in_process()
    talk = GeminiTalk(stream)
    upstream.will(openai_says(calls=[("c1", "tide", "{}")]), says("High."))
    await talk.turn(app, LOCAL)
    assert adjustments(await talk.turn(app, MODEL)) == ["thought_signature=placeholder"]


async def test_a_server_that_refuses_its_own_reasoning_gets_none(app_in_process, upstream):
    app = app_in_process()
    talk = ChatTalk(forgetful=True)
    refusal = openai_refuses("messages.1: property 'reasoning_content' is unsupported")
    upstream.will(thinks_then_calls(), refusal, openai_says("High."))
    await talk.turn(app, LOCAL)
    await talk.turn(app, LOCAL)
    assert "reasoning_content" not in assistant_turn(upstream)


@OPENAI_TALKS
@EITHER_MEMORY
async def test_a_picture_and_its_text_keep_their_signatures(app_in_process, upstream, stream, talk_class, forgetful):
    app = app_in_process()
    talk = talk_class(stream, forgetful)
    painted = [{"text": "Here.", "thoughtSignature": new_signature()}, picture(new_signature())]
    upstream.will(says(*painted))
    await talk.turn(app, PAINTER)
    await talk.turn(app, PAINTER)
    assert upstream.body["contents"][1]["parts"] == painted


async def test_a_picture_in_markdown_finds_its_signature_and_a_strangers_gets_the_placeholder(app_in_process, upstream):
    app = app_in_process()
    signed = picture(new_signature())
    upstream.will(says(signed))
    await app.chat(model=PAINTER)
    other = PNG[:-4] + "AQID"
    content = f"![image](data:image/png;base64,{PNG})\n\n![image](data:image/png;base64,{other})"
    await app.chat([*HI, {"role": "assistant", "content": content}, *HI], model=PAINTER)
    assert upstream.body["contents"][1]["parts"] == [signed, picture(PLACEHOLDER, other)]


@OPENAI_TALKS
async def test_a_texts_signature_reaches_another_replica_through_the_store(
    app_in_process, upstream, tmp_path, talk_class
):
    first, second = (app_in_process(store=f"sqlite:///{tmp_path}/shared.db") for _ in range(2))
    talk = talk_class(forgetful=True)
    signed = {"text": "High.", "thoughtSignature": new_signature()}
    upstream.will(says(signed))
    await talk.turn(first, MODEL)
    await first.gateway.calls.flush()
    await talk.turn(second, MODEL)
    assert upstream.body["contents"][1]["parts"] == [signed]


@pytest.mark.parametrize("message", ["hi", {"role": "assistant", "tool_calls": [5], "content": [7]}, {"content": []}])
async def test_a_misshapen_message_is_left_for_its_server_to_judge(app_in_process, upstream, message):
    await app_in_process().chat([message], model=LOCAL)
    assert upstream.body["messages"] == [message]
