"""What a request names counts toward `server.max_bytes_in_flight`, like its body."""

import asyncio

import pytest

from app.load import RequestMemory
from converters.state.envelope import CarriedRecords
from tests.support.gateway import MODEL
from tests.support.replies import Raw, call, fails, new_signature, picture, says
from tests.support.translation import assistant, result, tool_call, user

BUDGET = 1_000_000
SIZE = 200_000
CHAT = "/v1/chat/completions"
RESPONSES = "/v1/responses"


@pytest.fixture
def app(app_in_process, upstream):
    upstream.files["a"] = Raw([b"\x89PNG\r\n\x1a\n" + bytes(SIZE)])
    return app_in_process(
        server={"max_bytes_in_flight": BUDGET},
        media={"allow_hosts": [f"127.0.0.1:{upstream.port}"]},
        models={
            "gemini-*": {"provider": "gemini"},
            "local/*": {"provider": "local", "model": "*"},
            "two": {"provider": "gemini", "model": MODEL, "fallbacks": ["gemini-2.5-flash"]},
        },
    )


def others_leave(app, room):
    others = RequestMemory(app.gateway.shared.load, BUDGET)
    others.take(BUDGET - room)
    return others


async def stored(app, upstream):
    upstream.will(says("x" * SIZE))
    return (await app.post(RESPONSES, json={"model": MODEL, "input": "hi"})).json()


async def chain(app, upstream):
    return RESPONSES, {"input": "hi", "previous_response_id": (await stored(app, upstream))["id"]}


async def reference(app, upstream):
    return RESPONSES, {"input": [{"type": "item_reference", "id": (await stored(app, upstream))["output"][0]["id"]}]}


async def stored_state(app, upstream):
    upstream.will(says(call("f", signature=new_signature() * 500)))
    call_id = (await app.chat()).json()["choices"][0]["message"]["tool_calls"][0]["id"]
    return CHAT, {"messages": [user(), assistant(None, tool_call(call_id)), result(call_id)]}


async def brought_state(app, upstream):
    key = "gw" + "0" * 24
    envelope = CarriedRecords(to_carry={key: {"before": [{"text": "x" * (SIZE // 10)}]}}).pack()
    calls = [{"type": "function_call", "call_id": key, "name": "f"}] * 10
    return RESPONSES, {"input": [{"type": "reasoning", "encrypted_content": envelope}, *calls]}


async def link(app, upstream):
    return CHAT, {"messages": [user([{"type": "file", "file": {"file_url": f"{upstream.url}/files/a"}}])]}


async def link_for_a_server(app, upstream):
    path, body = await link(app, upstream)
    return path, body | {"model": "local/m"}


async def picture_to_edit(app, upstream):
    images = [{"image_url": f"{upstream.url}/files/a"}]
    return "/v1/images/edits", {"model": "gemini-3-pro-image", "prompt": "a", "images": images}


async def title(app, upstream):
    return "/v1/embeddings", {"model": "gemini-embedding-2", "input": ["a"] * 11, "title": "t" * (SIZE // 10)}


@pytest.mark.parametrize(
    "naming", [chain, reference, stored_state, brought_state, link, link_for_a_server, picture_to_edit, title]
)
async def test_small_request_that_names_much_waits_for_room(app, upstream, naming):
    path, body = await naming(app, upstream)
    body = {"model": MODEL} | body
    upstream.will(*([says(picture())] if naming is picture_to_edit else []))
    others = others_leave(app, SIZE // 2)
    refused = await app.post(path, json=body)
    assert (refused.status_code, refused.headers.get("retry-after")) == (503, "1")
    assert "server.max_bytes_in_flight" in refused.text and not upstream.requests
    # A picture's request also takes room for its reply.
    others.give_back(others.held if naming is picture_to_edit else SIZE)
    served = await app.post(path, json=body)
    assert served.status_code == 200, served.text
    assert app.gateway.shared.load.bytes == others.held


async def test_link_counts_while_it_arrives(app, upstream, until):
    upstream.files["a"] = Raw([bytes(SIZE)], hangs=True)
    _, body = await link(app, upstream)
    fetching = asyncio.create_task(app.chat(**body))
    await until(lambda: app.gateway.shared.load.bytes >= SIZE)
    fetching.cancel()
    await asyncio.wait([fetching])
    assert app.gateway.shared.load.bytes == 0


async def test_fallback_does_not_count_a_link_twice(app, upstream):
    _, body = await link(app, upstream)
    upstream.will(lambda request: fails(503) if request.model == MODEL else says("fine"))
    others_leave(app, SIZE * 3 // 2)
    assert (await app.chat(**body, model="two")).status_code == 200
