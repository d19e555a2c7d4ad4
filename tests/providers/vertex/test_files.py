"""Vertex AI has none of the Developer API's files, caches and batches."""

from tests.support.batches import jsonl, line
from tests.support.files import START, post_file
from tests.support.gateway import MODEL


async def test_each_refusal_names_what_is_missing(on_vertex, vertex):
    app = on_vertex()
    refusals = [
        (await post_file(app), "no API for files"),
        (await app.post("/upload/v1beta/files", headers=START), "no API for files"),
        (await post_file(app, jsonl(line("a")), purpose="batch"), "does not support batches"),
        (await app.post("/v1beta/cachedContents", json={"model": MODEL}), "does not support caches"),
    ]
    for reply, words in refusals:
        assert reply.status_code == 400 and words in reply.text
    assert not vertex.requests
