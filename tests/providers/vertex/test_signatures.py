"""Signatures stay with their own API in what is not an ordinary generation: caches, counts and batches."""

import json

import pytest

from converters.chat.signatures import PLACEHOLDER
from tests.support.batches import by_id, line
from tests.support.files import cached
from tests.support.gateway import HI
from tests.support.in_process_batches import submit, upload
from tests.support.messages import THINKS, ask, assistant, post, result, user
from tests.support.replies import call, new_signature, says
from tests.support.signature_clients import gemini_client, renaming_client


@pytest.fixture(autouse=True)
def calling(vertex, upstream):
    for server in (vertex, upstream):
        server.strict = False
        server.will(says(call("f", signature=new_signature())))


def signatures(body):
    return [part["thoughtSignature"] for turn in body["contents"] for part in turn["parts"] if "functionCall" in part]


async def test_in_a_cache(on_both, upstream):
    app = on_both()
    history = await gemini_client(app, "gemini", await gemini_client(app, "vertex", []))
    await cached(app, model="gemini", contents=history)
    foreign, own = signatures(json.loads(upstream.made("cachedContents")[0].data))
    assert foreign == PLACEHOLDER and own == signatures({"contents": history})[1]


async def test_in_a_count_that_meets_an_empty_store(on_both, upstream):
    content = (await ask(on_both(), model="vertex", thinking=THINKS))["content"]
    history = [*HI, assistant(*content), user(result(content[-1]["id"]))]
    await post(on_both(), history, "/v1/messages/count_tokens", model="gemini")
    assert [signatures(request.body["generateContentRequest"]) for request in upstream.requests] == [[PLACEHOLDER]]


async def test_in_a_batchs_line(on_both, upstream):
    app = on_both()
    await upload(app, line("a", model="gemini", messages=await renaming_client(app, "vertex", [])))
    assert signatures(json.loads(upstream.made("files")[0].data)["request"]) == [PLACEHOLDER]


async def test_from_a_batchs_result(on_both, vertex, upstream):
    app = on_both()
    path = await submit(app, line("a", model="gemini"))
    upstream.finish()
    output = await app.get(f"/v1/files/{(await app.get(path)).json()['output_file_id']}/content")
    message = by_id(output.content)["a"]["response"]["body"]["choices"][0]["message"]
    message["tool_calls"][0]["id"] = "own"
    await app.chat([*HI, message, {"role": "tool", "tool_call_id": "own", "content": "done"}], model="vertex")
    assert signatures(vertex.body) == [PLACEHOLDER]
