"""The records of resources: their lists, their shares of the store, and what happens without them."""

import os
import time

import orjson
import pytest

from app.archives.resources import Resource
from app.context import Home
from app.store.base import WriteRefused
from tests.support.batches import line
from tests.support.files import AS_OTHER, LAST, START, cached, failure, naming, post_file, uploaded
from tests.support.gateway import usual_config
from tests.support.in_process_batches import submit, upload
from tests.support.storage import GOOGLE

OWNER = "client:tests"


@pytest.fixture(params=["memory", "sqlite"])
def store(request, tmp_path):
    return {"memory": "memory", "sqlite": f"sqlite:///{tmp_path}/store.db"}[request.param]


async def write_without_index(app, numbers):
    """Records files as version 0.1.0 does, and returns their ids."""
    for number in numbers:
        fields = {"filename": "a", "bytes": 1, "purpose": "vision" if number % 2 else "user_data", "gemini": {}}
        name = f"files/gwf{number * 10**6:013x}{0:020}"
        resource = Resource("file", name, OWNER, Home("gemini", "k"), time.time() + 60, fields, float(number))
        await app.gateway.store.records.swap(f"things:{OWNER}", name, None, orjson.dumps(vars(resource)))
    return [f"file-gwf{number * 10**6:013x}{0:020}" for number in numbers]


async def listed(app, **query):
    ids = []
    while True:
        page = (await app.get("/v1/files", params={"limit": 7, **query})).json()
        ids += [file["id"] for file in page["data"]]
        if not page["has_more"]:
            return ids
        query["after"] = page["last_id"]


@pytest.mark.parametrize("refuses_writes", [False, True])
async def test_records_without_an_index_are_listed(app_in_process, store, monkeypatch, refuses_writes):
    app = app_in_process(store=store)

    async def refuse(_):
        raise WriteRefused("full")

    if refuses_writes:
        monkeypatch.setattr(app.gateway.store.records, "commit", refuse)
    ids = await write_without_index(app, range(1, 31))
    assert await listed(app, order="asc") == ids
    assert await listed(app, purpose="vision") == ids[::2][::-1]
    await app.gateway.store.records.drop(f"things:{OWNER}")
    others = await write_without_index(app, range(31, 61))
    assert await listed(app) == others[::-1]


async def test_a_page_and_a_new_file_read_no_whole_table(app_in_process, store, monkeypatch):
    app = app_in_process(store=store)
    await write_without_index(app, range(1, 300))
    await uploaded(app)
    records = app.gateway.store.records
    read, get, seen = records.read, records.get, []

    async def counted_read(tables):
        found = await read(tables)
        seen.extend(name for table in found for name in table)
        return found

    monkeypatch.setattr(records, "read", counted_read)
    monkeypatch.setattr(records, "get", lambda table, names: seen.extend(names) or get(table, names))
    await uploaded(app)
    assert len((await app.get("/v1/files?limit=5&order=asc")).json()["data"]) == 5
    assert len(seen) < 30


async def test_client_is_held_to_its_share_until_its_notes_expire(app_in_process, upstream, store, skip_ahead):
    app = app_in_process(store=store, retention={"max_bytes": 800_000})

    def large_file():
        return upload(app, *(line(os.urandom(200).hex()) for _ in range(250)))

    assert (await large_file()).status_code == 200
    refusal = await large_file()
    assert failure(refusal) == (400, "too_many_files") and "retention.max_bytes" in refusal.text
    assert len(upstream.things) == 1 and (await post_file(app, headers=AS_OTHER)).status_code == 200
    skip_ahead(49 * 3600)
    assert (await large_file()).status_code == 200


async def test_records_leave_entries_their_half(opened_store):
    for number in range(30):
        await opened_store.records.swap("large", str(number), None, bytes(50_000))
    for number in range(100):
        await opened_store.put({f"entry:{number}": bytes(20_000)}, 60)
    oldest, recent = await opened_store.get(["entry:0", "entry:88"])
    assert oldest is None and recent


@pytest.fixture
def opened_store(app_in_process, store):
    return app_in_process(store=store, retention={"max_bytes": 10**6}).gateway.store


async def test_substitute_for_a_corrupt_store_counts_as_down(app_in_process, upstream, tmp_path):
    cache = await cached(app_in_process())
    (tmp_path / "store.db").write_bytes(b"not a database" * 500)
    app = app_in_process(store=f"sqlite:///{tmp_path}/store.db")
    assert (await app.chat(google={"cached_content": cache}, headers=AS_OTHER)).status_code == 503
    assert (await upload(app, line("a"))).status_code == (await app.get("/v1/files")).status_code == 503
    assert len(upstream.things) == 1 and (await app.chat()).status_code == 200


@pytest.mark.parametrize("change", [{"name": "successor"}, {"suspended": True}, {"expires": "2020-01-01"}])
async def test_ticket_ends_with_its_owners_key(app_in_process, upstream, tmp_path, change):
    store = f"sqlite:///{tmp_path}/store.db"
    started = await app_in_process(store=store).post("/upload/v1beta/files", headers=START)
    app = app_in_process(store=store, clients=[usual_config(upstream)["clients"][0] | change])
    reply = await app.post(started.headers["x-goog-upload-url"], content=b"%PDF", headers=LAST)
    assert reply.status_code in (401, 403) and not upstream.things


async def test_raw_results_of_a_batch_are_its_owners(app_in_process, upstream):
    app = app_in_process()
    batch = await submit(app, line("a"))
    upstream.finish()
    await app.get(batch)
    [name] = [name for name in upstream.things if name.startswith("files/batch-")]
    not_seen_yet = "files/batch-" + "z" * 36
    sent = len(upstream.requests)
    for reference in (name, GOOGLE + name.upper(), f"{GOOGLE}{name}:download?alt=media", GOOGLE + not_seen_yet):
        assert failure(await app.chat(naming(reference), headers=AS_OTHER)) == (404, "not_found")
    assert len(upstream.requests) == sent
    assert (await app.chat(naming(GOOGLE + name))).status_code != 404
