"""A short name can stand for a great deal. Whatever a request names must fit `server.max_body_bytes` with it."""

import asyncio

import pytest

from app.archives import responses
from app.flows import images
from app.flows.chat import choices
from converters.state.envelope import CarriedRecords
from tests.support.gateway import MODEL
from tests.support.replies import PNG, Events, Raw, call, event, new_signature, openai_says, picture, says
from tests.support.translation import assistant, result, tool, tool_call, user

LIMIT = 50_000
LOCAL = "local/m"
EITHER_MODEL = pytest.mark.parametrize("model", [MODEL, LOCAL])


@pytest.fixture
def app(app_in_process):
    return app_in_process(server={"max_body_bytes": LIMIT})


def respond(app, given="hi", **fields):
    return app.post("/v1/responses", json={"model": MODEL, "input": given, **fields})


def refused(response, status=413):
    """The parameter that a refusal for size names."""
    error = response.json()["error"]
    assert response.status_code == status and f"{LIMIT} bytes (server.max_body_bytes)" in error["message"]
    return error["param"]


@pytest.mark.parametrize("route", ["/v1/responses", "/v1/responses/compact"])
async def test_a_reference_counts_each_time(app, upstream, route):
    upstream.will(says("word " * 2000))
    reference = {"type": "item_reference", "id": (await respond(app)).json()["output"][0]["id"]}
    assert (await app.post(route, json={"model": MODEL, "input": [reference] * 4})).status_code == 200
    assert refused(await app.post(route, json={"model": MODEL, "input": [reference] * 6})) == "input"


async def test_a_picture_named_by_its_id_counts_too(app, upstream):
    upstream.will(says(picture(data=PNG + "A" * 20_000)))
    named = {"type": "image_generation_call", "id": (await respond(app)).json()["output"][-1]["id"]}
    assert refused(await respond(app, [named] * 3)) == "input"


async def test_a_chain_that_outgrows_a_body_is_refused_and_a_compaction_renews_it(app):
    text = "word " * 4000
    previous = None
    for _ in range(2):
        previous = (await respond(app, text, previous_response_id=previous)).json()["id"]
    assert refused(await respond(app, text, previous_response_id=previous)) == "previous_response_id"
    compacted = (await respond(app, [{"type": "compaction_trigger"}], previous_response_id=previous)).json()["id"]
    assert (await respond(app, text, previous_response_id=compacted)).status_code == 200


async def test_a_chain_has_a_greatest_length(app, monkeypatch):
    monkeypatch.setattr(responses, "MAX_RESPONSES", 2)
    previous = None
    for _ in range(3):
        previous = (await respond(app, previous_response_id=previous)).json()["id"]
    assert "at most 2 responses" in (await respond(app, previous_response_id=previous)).text


async def test_too_many_references_are_refused_before_the_store_is_asked(app_in_process, monkeypatch):
    app = app_in_process()
    monkeypatch.setattr(responses.ResponseArchive, "_records", None)
    references = [{"id": f"msg_{number:032x}_0"} for number in range(10_001)]
    assert "at most 10,000 responses" in (await respond(app, references)).json()["error"]["message"]


@EITHER_MODEL
async def test_restored_state_counts_each_time(app, upstream, model):
    signed = says(call("f", signature=new_signature() * 25))
    upstream.will(signed if model == MODEL else openai_says(calls=[("A1b2C3d4E5f6", "f", "{}")], reasoning="x" * 9999))
    call_id = (await app.chat(model=model)).json()["choices"][0]["message"]["tool_calls"][0]["id"]
    upstream.will()
    step = [assistant(None, tool_call(call_id)), result(call_id), user()]
    assert (await app.chat([user(), *step * 4], model=model)).status_code == 200
    assert refused(await app.chat([user(), *step * 6], model=model)) == "messages"
    assert refused(await app.chat([user("x" * 45_000), *step], model=model)) == "messages"


async def test_so_does_state_that_the_client_brings(app):
    key = "gw" + "0" * 24
    envelope = CarriedRecords(to_carry={key: {"before": [{"text": "x" * 10_000}]}}).pack()
    calls = [{"type": "function_call", "call_id": key, "name": "f"}] * 5
    assert refused(await respond(app, [{"type": "reasoning", "encrypted_content": envelope}, *calls])) == "input"


@EITHER_MODEL
async def test_a_link_counts_each_time(app, upstream, model):
    upstream.files["a.pdf"] = Raw([b"%PDF-" + bytes(9000)])
    part = {"type": "file", "file": {"file_url": f"{upstream.url}/files/a.pdf"}}
    assert (await app.chat([user([part] * 3)], model=model)).status_code == 200
    assert refused(await app.chat([user([part] * 5)], model=model), 400) == "messages[0].content[0]"


@EITHER_MODEL
async def test_a_link_has_a_greatest_length(app, upstream, model):
    part = {"type": "file", "file": {"file_url": f"{upstream.url}/files/{'a' * 33_000}"}}
    assert "at most 32,768 characters" in (await app.chat([user([part])], model=model)).text


def overlapping(size):
    """A schema with three references, each of which stands for nearly all of it."""
    references = [{"$ref": "#/items" + "/items" * depth} for depth in range(3)]
    return {"type": "object", "anyOf": references, "items": {"items": {"items": {"description": "x" * size}}}}


async def test_the_references_of_all_schemas_count_together(app):
    tools = [tool(name, parameters=overlapping(5000)) for name in "abc"]
    form = {"type": "json_schema", "json_schema": {"schema": overlapping(5000)}}
    assert (await app.chat(tools=tools[:2])).status_code == 200
    assert refused(await app.chat(tools=tools)) == "tools"
    assert refused(await app.chat(tools=tools[:2], response_format=form)) == "response_format.json_schema.schema"


@pytest.mark.parametrize(
    ("fields", "param"),
    [({"input": ["a"] * 100, "title": "t" * 1000}, "title"), ({"input": [[58040] * 100] * 5}, "input")],
)
async def test_what_embedding_inputs_stand_for_counts(app, fields, param):
    assert refused(await app.post("/v1/embeddings", json={"model": "gemini-embedding-2", **fields})) == param


@pytest.mark.parametrize(("size", "most"), [(10, 8), (15_000, 3), (40_000, 1)])
async def test_the_copies_of_a_body_for_n_fit_the_limit(app, upstream, monkeypatch, size, most):
    running = []
    counts = []

    def counted(work):
        async def run(*arguments):
            running.append(None)
            counts.append(len(running))
            await asyncio.sleep(0)
            made = await work(*arguments)
            running.pop()
            return made

        return run

    monkeypatch.setattr(choices._Choice, "generate", counted(choices._Choice.generate))
    monkeypatch.setattr(images, "generate_once", counted(images.generate_once))
    upstream.will(Events([event(picture(), finish="STOP")]))
    assert len((await app.chat([user("x" * size)], n=9)).json()["choices"]) == 9
    assert max(counts) == most
    counts.clear()
    painting = {"model": "gemini-3-pro-image", "prompt": "x" * size, "n": 9}
    assert len((await app.post("/v1/images/generations", json=painting)).json()["data"]) == 9
    assert max(counts) == most
