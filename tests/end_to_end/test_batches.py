"""Batches through OpenAI's SDK: what goes to Gemini, and what comes back."""

import base64
import codecs
import json
import re
import struct
import time

import openai
import pytest
from openai.types import Batch
from openai.types.chat import ChatCompletion
from openai.types.responses import Response

from tests.support.batches import CHAT, EMBEDDINGS, RESPONSES, by_id, create, jsonl, line, results, submit, upload
from tests.support.gateway import GEMINI_KEY, HI, MODEL, OTHER_CLIENT_KEY, adjustments
from tests.support.replies import PNG, call, fails, new_signature, says
from tests.support.schemas import schema_errors
from tests.support.upstream import Raw, vector_for

TOOL = {"name": "9/look up", "parameters": {"type": "object", "properties": {"city": {"type": "string"}}}}


@pytest.fixture
def sdk(gateway):
    return gateway.sdk


def prompt(request):
    return request.body["contents"][-1]["parts"][0]["text"]


def echo(request):
    return says(f"re: {prompt(request)}")


def texts(bodies):
    return {name: ChatCompletion.model_validate(body).choices[0].message.content for name, body in bodies.items()}


def test_a_batch_from_upload_to_results(sdk, upstream):
    upstream.will(echo)
    names = ["b", "0-0", "Zürich \u2028 東京", "a"]
    made = submit(sdk, *map(line, names), metadata={"run": "7"})
    assert (made.status, made.request_counts.total, made.output_file_id) == ("validating", 4, None)
    assert sdk.batches.retrieve(made.id).status == "in_progress"
    upstream.finish()
    batch, bodies, errors = results(sdk, made)
    Batch.model_validate(batch.to_dict())
    assert texts(bodies) == {name: f"re: {name}" for name in names} and not errors
    assert (batch.status, batch.model, batch.metadata, batch.error_file_id) == ("completed", MODEL, {"run": "7"}, None)
    assert batch.created_at <= batch.in_progress_at <= batch.finalizing_at <= batch.completed_at
    assert (batch.usage.input_tokens, batch.usage.output_tokens) == (32, 12)
    file = sdk.files.retrieve(batch.output_file_id)
    content = sdk.files.content(file.id).content
    assert (file.purpose, file.bytes) == ("batch_output", len(content)) and content == sdk.files.content(
        file.id
    ).content
    assert abs(file.expires_at - time.time() - 30 * 86400) < 60
    with pytest.raises(openai.BadRequestError, match="keeps no file bodies"):
        sdk.files.content(batch.input_file_id)


def test_a_line_is_sent_as_online_and_its_call_continues_online(gateway, sdk, upstream):
    fields = {"model": "alias", "tools": [{"type": "function", "function": TOOL}], "logit_bias": {"1": 1}}
    online = gateway.chat(**fields)
    sent, signature = upstream.body, new_signature()
    made = submit(sdk, line("a", messages=HI, **fields))
    upstream.will(says(call(sent["tools"][0]["functionDeclarations"][0]["name"], {"city": "Oslo"}, signature)))
    upstream.finish()
    assert upstream.body == sent
    [row] = by_id(sdk.files.content(sdk.batches.retrieve(made.id).output_file_id).content).values()
    assert row["response"]["headers"]["x-gateway-adjustments"] == online.headers["x-gateway-adjustments"]
    [asked] = row["response"]["body"]["choices"][0]["message"]["tool_calls"]
    assert asked["function"]["name"] == TOOL["name"]
    del asked["extra_content"]
    turns = [
        {"role": "assistant", "tool_calls": [asked]},
        {"role": "tool", "tool_call_id": asked["id"], "content": "4"},
    ]
    upstream.will(says("cold"))
    assert gateway.chat(HI + turns, **fields).status_code == 200
    assert upstream.parts("functionCall")[0]["thoughtSignature"] == signature


def test_what_the_gateway_does_to_a_reply_online_it_does_in_a_batch(sdk, upstream):
    upstream.will(lambda request: says('```json\n{"a": 1}\n```' if prompt(request) == "json" else "one, two. three"))
    stops = ["u", "v", "x", "y", "z", "."]
    made = submit(sdk, line("json", response_format={"type": "json_object"}), line("stop", stop=stops))
    upstream.finish()
    found = texts(results(sdk, made)[1])
    assert json.loads(found["json"]) == {"a": 1} and found["stop"] == "one, two"


def test_each_choice_is_a_request_of_its_own(sdk, upstream):
    upstream.will(lambda request: says(str(request.body["generationConfig"]["seed"])))
    made = submit(sdk, line("a", n=3, seed=10), line("b", n=2, seed=20))
    upstream.finish(edit=lambda results: results[1::2] + results[::2])
    _, bodies, _ = results(sdk, made)
    said = {name: [choice["message"]["content"] for choice in body["choices"]] for name, body in bodies.items()}
    assert said == {"a": ["10", "11", "12"], "b": ["20", "21"]} and bodies["a"]["usage"]["total_tokens"] == 33


def test_responses(sdk, upstream):
    earlier = sdk.responses.create(model=MODEL, input="Remember 7.")
    tools = [{"type": "function", **TOOL}]
    first = line("a", RESPONSES, previous_response_id=earlier.id, metadata={"k": "v"})
    made = submit(sdk, first, line("b", RESPONSES, tools=tools), line("c", RESPONSES, background=True))
    signature = new_signature()
    upstream.will(echo, lambda r: says(call(r.body["tools"][0]["functionDeclarations"][0]["name"], {}, signature)))
    upstream.finish()
    assert upstream.requests[0].body["contents"][0]["parts"] == [{"text": "Remember 7."}]
    _, bodies, errors = results(sdk, made)
    assert schema_errors("openresponses", "ResponseResource", bodies["a"]) == []
    assert bodies["a"]["completed_at"] == bodies["a"]["created_at"]
    plain = Response.model_validate(bodies["a"])
    assert (plain.output_text, plain.metadata, bodies["a"]["store"]) == ("re: a", {"k": "v"}, False)
    assert errors["c"]["response"]["body"]["error"]["param"] == "background"
    asked = Response.model_validate(bodies["b"]).output[-1]
    assert asked.name == TOOL["name"]
    upstream.will(says("cold"))
    output = {"type": "function_call_output", "call_id": asked.call_id, "output": "4"}
    sdk.responses.create(model=MODEL, tools=tools, input=[*HI, *bodies["b"]["output"], output])
    assert upstream.parts("functionCall")[0]["thoughtSignature"] == signature


def test_embeddings(sdk, upstream):
    fields = {"model": "gemini-embedding-001", "dimensions": 2}
    words = [f"word {'x' * number}" for number in range(120)]
    lines = [
        line("many", EMBEDDINGS, input=words, **fields),
        line("one", EMBEDDINGS, encoding_format="base64", **fields),
    ]
    made = submit(sdk, *lines)
    upstream.finish()
    batch, bodies, _ = results(sdk, made)

    def direction(vector):
        return pytest.approx(vector[1] / vector[0])

    assert [direction(item["embedding"]) for item in bodies["many"]["data"]] == [
        vector_for(word, 2)[1] / vector_for(word, 2)[0] for word in words
    ]
    packed = struct.unpack("<2f", base64.b64decode(bodies["one"]["data"][0]["embedding"]))
    assert direction(packed) == 3 / sum(b"one")
    assert batch.usage.input_tokens == sum(body["usage"]["prompt_tokens"] for body in bodies.values()) > 120


def test_no_line_is_lost_whatever_becomes_of_it(sdk, upstream):
    replies = {"denied": fails(403, f"The key {GEMINI_KEY} is out."), "broken": says(finish="MALFORMED_FUNCTION_CALL")}
    upstream.will(lambda request: replies.get(prompt(request)) or echo(request))
    lines = [line("missing"), line("fine"), line("denied"), line("invalid", temperature="hot"), line("broken")]
    reply = sdk.files.with_raw_response.create(file=("a.jsonl", jsonl(*lines, line("half", n=2))), purpose="batch")
    assert "line[4]=refused" in adjustments(reply)
    made = create(sdk, reply.parse())
    strangers = [{"key": "99-0", "response": {}}, {"key": "1-1", "response": {}}, {"response": {}}, []]
    upstream.finish(edit=lambda results: strangers + results[1:-1] * 2)
    batch, bodies, errors = results(sdk, made)
    assert batch.status == "completed" and texts(bodies) == {"fine": "re: fine"}
    assert {name: row["response"] and row["response"]["status_code"] for name, row in errors.items()} == {
        "missing": None, "denied": 403, "invalid": 400, "broken": 502, "half": None,
    }  # fmt: skip
    assert errors["missing"]["error"]["code"] == "result_missing"
    assert errors["invalid"]["response"]["body"]["error"]["param"] == "temperature"
    assert errors["denied"]["response"]["body"]["error"]["message"] == "The key [redacted] is out."
    assert batch.usage.input_tokens == 3 * 8


def test_settings_that_a_batch_has_no_use_for_are_reported(sdk, upstream):
    data = jsonl(line("a", stream=True, stream_options={"include_usage": True}, service_tier="priority"))
    reply = sdk.files.with_raw_response.create(file=("a.jsonl", data), purpose="batch")
    assert set(adjustments(reply)) == {"stream=unused", "service_tier=unused"}
    create(sdk, reply.parse())
    upstream.finish()
    assert list(upstream.body) == ["contents"]


def test_lines_may_name_files_and_links_but_not_those_of_others(sdk, upstream):
    def showing(name, part):
        return line(name, messages=[{"role": "user", "content": [part]}])

    own = sdk.files.create(file=("a.pdf", b"%PDF-1.7"), purpose="user_data")
    other = sdk.with_options(api_key=OTHER_CLIENT_KEY).files.create(file=("b.pdf", b"%PDF-1.7"), purpose="user_data")
    upstream.files["dot.png"] = Raw([base64.b64decode(PNG)], headers={"content-type": "image/png"})
    made = submit(
        sdk,
        showing("own", {"type": "file", "file": {"file_id": own.id}}),
        showing("other", {"type": "file", "file": {"file_id": other.id}}),
        showing("link", {"type": "image_url", "image_url": {"url": f"{upstream.url}/files/dot.png"}}),
    )
    upstream.finish()
    _, bodies, errors = results(sdk, made)
    assert set(bodies) == {"own", "link"} and errors["other"]["response"]["status_code"] == 404
    file, picture = (request.body["contents"][0]["parts"][0] for request in upstream.requests)
    assert file["fileData"]["mimeType"] == "application/pdf" and picture["inlineData"]["data"] == PNG


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n\r\n").encode(),
        lambda text: text.replace("\n", "\r").rstrip().encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(CHAT, "/chat/completions").replace("POST", "post").encode(),
    ],
    ids=["windows", "old mac", "utf-16", "azure"],
)
def test_an_untidy_file_is_read(sdk, upstream, saved):
    upstream.will(echo)
    made = create(sdk, upload(sdk, saved(jsonl(line("é"), line("b")).decode())))
    upstream.finish()
    assert texts(results(sdk, made)[1]) == {"é": "re: é", "b": "re: b"}


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (b'{"custom_id": "c",', "not valid JSON"),
        (b"[1]", "JSON object"),
        (b'{"custom_id": "caf\xe9"}', "not UTF-8"),
        (jsonl(line("a")), "also that of line 1"),
        (jsonl(line("c") | {"custom_id": 3}), "'custom_id' must be a string"),
        (jsonl(line("c") | {"method": "GET"}), "must be POST"),
        (jsonl(line("c") | {"url": "/v1/moderations"}), "'url' must be one of"),
        (jsonl(line("c") | {"body": "{}"}), "'body' must be an object"),
        (jsonl(line("c", RESPONSES)), "that of line 1 is /v1/chat/completions"),
        (jsonl(line("c", model="alias")), "another model than line 1"),
    ],
)
def test_a_bad_file_names_its_line(sdk, upstream, bad, words):
    with pytest.raises(openai.BadRequestError) as refusal:
        upload(sdk, jsonl(line("a")) + b"\n" + bad)
    assert refusal.value.body["message"].startswith("Line 3 of the batch file: ")
    assert words in refusal.value.body["message"] and not upstream.things and not upstream.uploads


@pytest.mark.parametrize("good_lines", [1, 10], ids=["before any is sent", "after a chunk is sent"])
def test_a_bad_line_is_named_while_the_client_is_still_sending(sdk, upstream, good_lines):
    large = [line(str(number), messages=[{"role": "user", "content": "x" * 2**20}]) for number in range(30)]
    with pytest.raises(openai.BadRequestError, match=f"Line {good_lines + 1} of"):
        upload(sdk, jsonl(*large[:good_lines], [], *large[good_lines:]))
    assert not upstream.things and not upstream.uploads


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\n \n", "only blank lines"),
        (jsonl(line("a", messages=3), line("b", n="x")), "Line 1 .*'messages'.*No line of the file can be sent"),
        (jsonl(line("a", model="local/llama")), "The provider 'local' does not support batches"),
        (jsonl(line("a", model="nothing")), "Line 1 .*not in the gateway"),
    ],
)
def test_a_file_that_cannot_be_run(sdk, upstream, data, words):
    with pytest.raises((openai.BadRequestError, openai.NotFoundError)) as refusal:
        upload(sdk, data)
    assert re.search(words, refusal.value.body["message"]) and not upstream.calls


@pytest.mark.parametrize(
    ("fields", "param"),
    [
        ({"endpoint": RESPONSES}, "endpoint"),
        ({"endpoint": "/v1/moderations"}, "endpoint"),
        ({"completion_window": "1h"}, "completion_window"),
        ({"metadata": {"a": "x" * 513}}, "metadata"),
        ({"output_expires_after": {"anchor": "created_at", "seconds": 5}}, "output_expires_after.seconds"),
    ],
)
def test_a_bad_creation_names_its_parameter(sdk, upstream, fields, param):
    usual = {"input_file_id": upload(sdk, jsonl(line("a"))).id, "endpoint": CHAT, "completion_window": "24h"}
    with pytest.raises(openai.BadRequestError) as refusal:
        sdk.batches.create(**usual | fields)
    assert refusal.value.param == param and not upstream.made("batches")


def test_only_a_batch_file_is_an_input(sdk):
    with pytest.raises(openai.BadRequestError, match="purpose 'batch'"):
        create(sdk, sdk.files.create(file=("a.txt", b"text"), purpose="user_data"))


def test_the_demo_runs_and_cancels_batches(start_process):
    sdk = start_process(flags=["--demo"]).sdk
    chat = submit(sdk, line("a"), line("b"))
    vectors = submit(sdk, line("a", EMBEDDINGS, model="gemini-embedding-2", dimensions=4))
    unwanted = submit(sdk, line("a", RESPONSES))
    assert sdk.batches.cancel(unwanted.id).status == "cancelling"
    assert [batch.status for batch in sdk.batches.list()] == ["cancelled", "in_progress", "in_progress"]
    assert all("simulated" in text for text in texts(results(sdk, chat)[1]).values())
    assert len(results(sdk, vectors)[1]["a"]["data"][0]["embedding"]) == 4
