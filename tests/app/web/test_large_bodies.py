import base64

import pytest

from tests.support.gateway import provider
from tests.support.replies import fails, says
from tests.support.upstream import vector_for

PICTURE = base64.b64encode(b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 2000).decode()
TEXTS = [f"text {number}" for number in range(201)]
MODEL = "gemini-embedding-001"


@pytest.mark.parametrize("transport", ["aiohttp", "httpx"])
@pytest.mark.parametrize("stream", [False, True])
async def test_large_picture_arrives_whole_on_every_attempt(app_in_process, upstream, transport, stream):
    app = app_in_process(
        providers={"g": provider(upstream, transport=transport)}, models={"gemini-*": {"provider": "g"}}
    )
    upstream.will(fails(503), says("fine"))
    part = {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PICTURE}"}}
    assert (await app.chat([{"role": "user", "content": [part, part]}], stream=stream)).status_code == 200
    assert upstream.requests[0].body == upstream.body
    assert [part["inlineData"]["data"] == PICTURE for part in upstream.parts("inlineData")] == [True, True]


async def test_many_vectors_keep_their_order_and_every_digit(app_in_process):
    app = app_in_process()
    reply = await app.post("/v1/embeddings", json={"model": MODEL, "input": TEXTS})
    expected = [vector_for(text, 3072) for text in TEXTS]
    assert [item["embedding"] for item in reply.json()["data"]] == expected
    assert reply.json()["usage"]["cost"] == float(reply.headers["x-gateway-cost"])
    requests = [{"content": {"parts": [{"text": text}]}} for text in TEXTS]
    native = await app.post(f"/v1beta/models/{MODEL}:batchEmbedContents", json={"requests": requests})
    assert [item["values"] for item in native.json()["embeddings"]] == expected
