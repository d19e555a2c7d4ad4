"""Legacy completions, audio translations, and the Responses API's counting and listing."""

import json

import pytest
from openai.types import Completion
from openai.types.audio import TranslationVerbose
from openai.types.responses import ResponseItemList

from tests.support.gateway import CLIENT_KEY, MODEL, OTHER_CLIENT_KEY, adjustments, events
from tests.support.replies import COUNTS, fails, openai_says, says, whole

WAV = b"RIFF$\0\0\0WAVEfmt "
WHISPER = {
    "models": {"whisper-1": {"provider": "gemini", "model": "gemini-3.5-transcribe"}, MODEL: {"provider": "gemini"}},
    "default_model": MODEL,
}
WORDS = [
    {"word": "Bonjour.", "startOffset": "0s", "endOffset": "1s"},
    {"word": "Merci.", "startOffset": "3s", "endOffset": "4s"},
]
HEARD = says({"audioTranscription": {"text": "Bonjour. Merci.", "words": WORDS}})


def shouts(request):
    return says({"text": "hmm", "thought": True}, request.body["contents"][0]["parts"][0]["text"].upper(), "!")


async def complete(app, prompt="a", **fields):
    return await app.post("/v1/completions", json={"model": MODEL, "prompt": prompt, **fields})


async def translate(app, model="whisper-1", **fields):
    return await app.post("/v1/audio/translations", data={"model": model, **fields}, files={"file": ("a.wav", WAV)})


async def test_choices_are_in_the_order_of_their_prompts(app_in_process, upstream):
    upstream.will(shouts)
    reply = await complete(app_in_process(), ["a", "b"], n=2, echo=True, best_of=5, user="me")
    completion = Completion.model_validate(reply.json())
    assert [(choice.index, choice.text) for choice in completion.choices] == list(enumerate(["aA!"] * 2 + ["bB!"] * 2))
    assert completion.usage.cost == float(reply.headers["x-gateway-cost"]) > 0
    assert {"best_of=dropped", "user=unused", "prompt=sent_as_user_message"} <= set(adjustments(reply))


@pytest.mark.parametrize("wants_usage", [False, True])
async def test_stream_echoes_once_and_has_one_usage(app_in_process, upstream, wants_usage):
    upstream.will(shouts)
    reply = await complete(
        app_in_process(), ["a", "b"], echo=True, stream=True, stream_options={"include_usage": wants_usage}
    )
    choices = [choice for chunk in events(reply) for choice in chunk["choices"]]
    assert ["".join(each["text"] for each in choices if each["index"] == index) for index in (0, 1)] == ["aA!", "bB!"]
    usages = [chunk["usage"]["prompt_tokens"] for chunk in events(reply) if "usage" in chunk]
    assert usages == [2 * COUNTS["promptTokenCount"]] * wants_usage and reply.text.endswith("[DONE]\n\n")


async def test_one_failed_prompt_fails_the_request(app_in_process, upstream):
    upstream.will(says("fine"), fails(400))
    assert (await complete(app_in_process(), ["a", "b"])).status_code == 400


async def test_suffix_and_token_arrays_reach_the_model_as_text(app_in_process, upstream):
    reply = await complete(app_in_process(), [15339, 1917], suffix="return total")
    assert upstream.parts("text") == [{"text": "hello world"}] and "return total" in str(upstream.body)
    assert {"prompt=tokens_decoded", "suffix=described_not_enforced"} <= set(adjustments(reply))


async def test_logprobs_have_the_legacy_shape(app_in_process, upstream):
    tokens = [
        {"token": "he", "logprob": -1, "top_logprobs": [{"token": "x", "logprob": -2}]},
        {"token": "y", "logprob": -3},
    ]
    choice = {"message": {"content": "hey"}, "logprobs": {"content": tokens}, "finish_reason": "stop"}
    upstream.will(whole({"choices": [choice]}))
    reply = await complete(app_in_process(), "abc", model="local/llama", logprobs=1)
    assert (upstream.body["logprobs"], upstream.body["top_logprobs"]) == (True, 1)
    assert reply.json()["choices"][0]["logprobs"] == {
        "tokens": ["he", "y"],
        "token_logprobs": [-1, -3],
        "top_logprobs": [{"he": -1, "x": -2}, {"y": -3}],
        "text_offset": [3, 5],
    }


@pytest.mark.parametrize(
    ("fields", "param"),
    [
        ({"prompt": []}, "prompt"),
        ({"prompt": ""}, "prompt"),
        ({"prompt": ["a", None]}, "prompt"),
        ({"prompt": ["a"] * 65, "n": 2}, "prompt"),
        ({"echo": True, "logprobs": 0}, "echo"),
        ({"temperature": "hot"}, "temperature"),
    ],
)
async def test_bad_completion_names_its_parameter(app_in_process, upstream, fields, param):
    reply = await complete(app_in_process(), **fields)
    assert (reply.status_code, reply.json()["error"]["param"]) == (400, param) and not upstream.requests
    assert "input" not in reply.text


async def test_default_model_translates_for_a_transcription_model(app_in_process, upstream):
    upstream.will(says("Hello."))
    reply = await translate(app_in_process(**WHISPER), prompt="Lake Geneva", response_format="text")
    assert reply.text == "Hello.\n" and adjustments(reply) == [f"model=translator:{MODEL}"]
    [request] = upstream.requests
    assert request.model == MODEL and upstream.parts("inlineData") and "Lake Geneva" in str(request.body)


async def test_subtitles_keep_their_times_and_count_as_one_request(app_in_process, upstream):
    app = app_in_process(**WHISPER, clients=[{"name": "a", "key": CLIENT_KEY, "requests_per_minute": 2}])
    english = says(json.dumps({"1": "Thanks.", "0": "Hello."}))
    upstream.will(HEARD, says(json.dumps({"0": "Hello. Thanks."})), english, HEARD, english)
    subtitles = await translate(app, response_format="srt")
    assert subtitles.text == "1\n00:00:00,000 --> 00:00:01,000\nHello.\n\n2\n00:00:03,000 --> 00:00:04,000\nThanks.\n\n"
    verbose = TranslationVerbose.model_validate((await translate(app, response_format="verbose_json")).json())
    assert (verbose.text, verbose.language, verbose.duration) == ("Hello. Thanks.", "english", 4)


async def test_translation_that_cannot_be_made_is_refused(app_in_process, upstream):
    without_default = await translate(app_in_process(models=WHISPER["models"]))
    timed_by_chat = await translate(app_in_process(**WHISPER), MODEL, response_format="srt")
    assert "default_model" in without_default.text and "timestamps" in timed_by_chat.text and not upstream.requests


async def test_count_covers_instructions_tools_and_earlier_turns(app_in_process, upstream):
    app = app_in_process()
    earlier = (await app.post("/v1/responses", json={"model": MODEL, "input": "first"})).json()
    fields = {"instructions": "brief", "tools": [{"type": "function", "name": "depth"}], "store": False}
    request = {"model": "alias", "input": "second", "previous_response_id": earlier["id"], **fields}
    reply = await app.post("/v1/responses/input_tokens", json=request)
    assert reply.json() == {"object": "response.input_tokens", "input_tokens": 17}
    counted = upstream.body["generateContentRequest"]
    assert counted["model"] == f"models/{MODEL}" and "x-gateway-cost" not in reply.headers
    assert all(word in str(counted) for word in ("first", "fine", "second", "brief", "depth"))


async def test_count_for_a_server_that_cannot_count_is_a_reported_estimate(app_in_process, upstream):
    upstream.will(openai_says("unused"))
    reply = await app_in_process().post(
        "/v1/responses/input_tokens", json={"model": "local/llama", "input": "word" * 100}
    )
    assert (reply.json()["input_tokens"], adjustments(reply)) == (100, ["input_tokens=estimated"])
    assert not upstream.requests


async def test_input_items_are_whole_and_page_by_ids_of_their_own(app_in_process):
    app = app_in_process()
    items = [
        {"role": "user", "content": "hi", "id": "twice"},
        {"role": "assistant", "content": [{"type": "output_text", "text": "yes"}], "id": "twice"},
        {"type": "function_call", "call_id": "c", "name": "f", "arguments": "{}"},
        {"type": "function_call_output", "call_id": "c", "output": "1"},
    ]
    made = (await app.post("/v1/responses", json={"model": MODEL, "input": items})).json()
    path = f"/v1/responses/{made['id']}/input_items"
    first = ResponseItemList.model_validate((await app.get(path, params={"limit": 3})).json())
    assert [item.type for item in first.data] == ["function_call_output", "function_call", "message"] and first.has_more
    rest = ResponseItemList.model_validate((await app.get(path, params={"after": first.last_id})).json())
    assert [item.content[0].text for item in rest.data] == ["hi"] and not rest.has_more
    for name, value in [("limit", 0), ("limit", "²"), ("order", "up"), ("after", "nothing")]:
        assert (await app.get(path, params={name: value})).json()["error"]["param"] == name
    assert (await app.get(path, headers={"authorization": f"Bearer {OTHER_CLIENT_KEY}"})).status_code == 404
