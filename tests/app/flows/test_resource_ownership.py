"""Each file and cache has an owner, and a key that requests for it go to."""

import pytest

from app.archives import resources
from tests.support.files import (
    AS_OTHER,
    KEYS,
    LAST,
    PDF,
    START,
    VIDEO,
    cached,
    failure,
    naming,
    pool,
    post_file,
    uploaded,
)
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, MODEL, provider, usual_config
from tests.support.replies import PNG, fails, says
from tests.support.storage import GOOGLE

PAINTER = "gemini-3.1-flash-image"


def requests_naming(file_id):
    """A path and a body for each way in which a request can name a file."""
    uri = f"{GOOGLE}files/{file_id.removeprefix('file-')}"
    contents = [{"parts": [{"file_data": {"file_uri": uri}}]}]
    chat = {"model": MODEL, "messages": naming(file_id)}
    part = {"type": "input_file", "file_id": file_id}
    response = {"model": MODEL, "input": [{"role": "user", "content": [part]}]}
    call = {"type": "function_call", "call_id": "c", "name": "read", "arguments": "{}"}
    result = {"type": "function_call_output", "call_id": "c", "output": [part]}
    blocks = [{"type": kind, "source": {"type": "file", "file_id": file_id}} for kind in ("document", "image")]
    message = {"model": MODEL, "messages": [{"role": "user", "content": blocks}]}
    return [
        ("/v1/messages", message | {"max_tokens": 100}),
        ("/v1/messages/count_tokens", message),
        ("/v1/chat/completions", chat),
        ("/v1/chat/completions", chat | {"stream": True, "n": 2}),
        ("/v1/chat/completions", {"model": MODEL, "contents": contents}),
        ("/v1/responses", response),
        ("/v1/responses", {"model": MODEL, "input": [{"role": "user", "content": "Read."}, call, result]}),
        ("/v1/responses/input_tokens", response),
        ("/v1/responses/compact", response),
        ("/v1/images/edits", {"model": PAINTER, "prompt": "Brighten.", "images": [{"file_id": file_id}]}),
        (f"/v1beta/models/{MODEL}:generateContent", {"contents": contents}),
        (f"/v1beta/models/{MODEL}:streamGenerateContent", {"contents": contents}),
        (f"/v1beta/models/{MODEL}:countTokens", {"generateContentRequest": {"contents": contents}}),
        ("/v1beta/cachedContents", {"model": MODEL, "contents": contents}),
    ]


@pytest.fixture
def store(tmp_path):
    return f"sqlite:///{tmp_path}/store.db"


async def test_every_route_goes_to_the_files_key_on_another_replica(app_in_process, upstream, store):
    file_id = await uploaded(app_in_process(store=store, providers=pool(upstream, KEYS[1:2])))
    replica = app_in_process(store=store, providers=pool(upstream))
    picture = {"inlineData": {"mimeType": "image/png", "data": PNG}}
    upstream.strict = False
    for path, body in requests_naming(file_id) * 2:
        upstream.will(*([says(picture)] if "images" in path else []))
        response = await replica.post(path, json=body)
        assert response.status_code == 200, (path, response.text)
        assert all(request.key == KEYS[1] and "application/pdf" in str(request.body) for request in upstream.requests)
    assert not upstream.strays


async def test_no_route_shows_a_file_to_another_client(app_in_process, upstream):
    app = app_in_process()
    file_id = await uploaded(app)
    for path, body in requests_naming(file_id):
        assert (await app.post(path, json=body, headers=AS_OTHER)).status_code == 404, path
    for method, path in [("GET", "/v1/files/"), ("DELETE", "/v1/files/"), ("GET", "/v1beta/files/")]:
        assert (await app.request(method, path + file_id, headers=AS_OTHER)).status_code == 404
    assert (await app.get("/v1/files", headers=AS_OTHER)).json()["data"] == []
    assert not upstream.requests and upstream.things


async def test_cache_is_its_owners_alone(app_in_process, upstream):
    app = app_in_process(providers=pool(upstream))
    name = await cached(app)
    for spelling in (name, name.partition("/")[2], f"{name}/", f" {name.upper()}"):
        assert failure(await app.chat(google={"cached_content": spelling}, headers=AS_OTHER)) == (404, "not_found")
    for method in ("GET", "PATCH", "DELETE"):
        assert (await app.request(method, f"/v1beta/{name}", json={}, headers=AS_OTHER)).status_code == 404
    assert (await app.get("/v1beta/cachedContents", headers=AS_OTHER)).json() == {"cachedContents": []}
    for question in "abcdef":
        reply = await app.chat([{"role": "user", "content": question}], google={"cached_content": name})
        assert reply.status_code == 200
    assert not upstream.strays


async def test_record_follows_a_caches_expiry(app_in_process, skip_ahead):
    app = app_in_process()
    short, extended = await cached(app, ttl="60s"), await cached(app, ttl="60s")
    await app.patch(f"/v1beta/{extended}?updateMask=ttl", json={"ttl": "7200s"})
    skip_ahead(3600)
    assert (await app.get(f"/v1beta/{short}")).status_code == 404
    assert [cache["name"] for cache in (await app.get("/v1beta/cachedContents")).json()["cachedContents"]] == [extended]
    assert (await app.chat(google={"cached_content": extended}, headers=AS_OTHER)).status_code == 404


async def test_cache_is_made_once_and_never_for_a_fallback(app_in_process, upstream):
    models = {"gemini-*": {"provider": "gemini", "fallbacks": ["gemini-3.5-flash"]}}
    app = app_in_process(providers=pool(upstream), models=models)
    upstream.loses_reply = lambda http: True
    assert (await app.post("/v1beta/cachedContents", json={"model": MODEL})).status_code == 503
    assert len(upstream.things) == 1


async def test_things_made_outside_pass_as_they_are(app_in_process, upstream):
    app = app_in_process(providers=pool(upstream, KEYS[:1]))
    uri = upstream.put("files/outside", KEYS[0])["uri"]
    upstream.put("cachedContents/outside", KEYS[0])
    reply = await app.chat(naming("files/outside"), google={"cached_content": "cachedContents/outside"})
    assert reply.status_code == 200 and upstream.parts("fileData") == [{"fileData": {"fileUri": uri}}]
    assert (await app.delete("/v1beta/files/outside")).status_code == 404 and not upstream.calls


@pytest.mark.parametrize("name", ["gemini", "renamed"])
async def test_clients_things_stay_on_one_key_when_the_pool_grows(app_in_process, upstream, store, name):
    config = {"providers": {name: provider(upstream, keys=KEYS)}, "models": {MODEL: {"provider": name}}}
    for key in KEYS:
        upstream.reset()
        await uploaded(app_in_process(store=f"{store}-{key}", providers=pool(upstream, [key])))
        grown = app_in_process(store=f"{store}-{key}", **config)
        await uploaded(grown)
        await cached(grown)
        assert {thing.key for thing in upstream.things.values()} == {key}


async def test_an_open_upload_follows_its_key_to_a_renamed_provider(app_in_process, upstream, store):
    url = (await app_in_process(store=store).post("/upload/v1beta/files", headers=START)).headers["x-goog-upload-url"]
    renamed = app_in_process(
        store=store, providers={"renamed": provider(upstream)}, models={MODEL: {"provider": "renamed"}}
    )
    assert (await renamed.post(url, headers=LAST, content=PDF)).status_code == 200
    assert upstream.made("files")[0].data == PDF


async def test_mixed_and_removed_keys_are_named(app_in_process, upstream, store):
    first = await uploaded(app_in_process(store=store, providers=pool(upstream, KEYS[:1])))
    without_first = app_in_process(store=store, providers=pool(upstream, KEYS[1:]))
    second = await uploaded(without_first)
    assert failure(await without_first.chat(naming(first))) == (400, "home_key_removed")
    assert failure(await app_in_process(store=store, providers=pool(upstream)).chat(naming(first, second))) == (
        400,
        "mixed_keys",
    )
    assert not upstream.requests


async def test_store_holds_no_key(app_in_process, upstream, store, tmp_path):
    app = app_in_process(store=store, providers=pool(upstream))
    await uploaded(app)
    await cached(app)
    held = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"tides.pdf" in held and not any(key.encode() in held for key in [*KEYS, CLIENT_KEY])


async def test_rate_limit_keeps_a_file_on_its_key_through_fallbacks(app_in_process, upstream):
    models = {
        "gemini-*": {"provider": "gemini", "fallbacks": ["local", "gemini-3.5-flash"]},
        "local": {"provider": "local"},
    }
    app = app_in_process(providers=pool(upstream), models=models)
    file_id = await uploaded(app)
    upstream.will(lambda request: fails(429, "Slow down.") if request.model == MODEL else says("fine"))
    assert (await app.chat(naming(file_id))).status_code == 200
    assert {request.key for request in upstream.requests} == {upstream.made("files")[0].key}
    assert {request.model for request in upstream.requests} == {MODEL, "gemini-3.5-flash"}


async def test_a_server_that_cannot_read_a_file_gives_way_on_every_route(app_in_process, upstream, monkeypatch):
    async def fetch(link, limits):
        pytest.fail(f"{link.url} was to be fetched")

    monkeypatch.setattr("app.gateway.fetch_from_web", fetch)
    models = {MODEL: {"provider": "local", "fallbacks": ["spare"]}, "spare": {"provider": "gemini", "model": MODEL}}
    app = app_in_process(models=models)
    upstream.strict = False
    for path, body in requests_naming(await uploaded(app)):
        if "images" not in path and "cachedContents" not in path:
            response = await app.post(path, json=body)
            assert response.status_code == 200, (path, response.text)
    assert {request.key for request in upstream.requests} == {GEMINI_KEY}


@pytest.mark.parametrize("refusal", [(429, "Slow down."), (400, "API key not valid.")])
async def test_first_upload_passes_over_a_key_that_is_refused(app_in_process, upstream, refusal):
    for good in KEYS:
        upstream.trouble = lambda http, key, good=good: key and key != good and refusal
        await uploaded(app_in_process(providers=pool(upstream)))
        assert upstream.made("files")[-1].key == good


async def test_rate_limit_on_uploads_neither_moves_a_client_nor_stops_deletion(app_in_process, upstream):
    app = app_in_process(providers=pool(upstream))
    file_id = await uploaded(app)
    home = upstream.made("files")[0].key
    upstream.trouble = lambda http, key: key == home and http.method == "POST" and (429, "Storage is full.")
    assert (await post_file(app)).status_code == 429
    assert (await app.delete(f"/v1/files/{file_id}")).status_code == 200 and not upstream.things


async def test_callers_own_key_is_its_home(app_in_process, upstream):
    app = app_in_process(providers=pool(upstream, []), clients=[])
    file_id = await uploaded(app)
    assert upstream.made("files")[0].key == CLIENT_KEY and (await app.chat(naming(file_id))).status_code == 200
    assert (await app.chat(naming(file_id), headers=AS_OTHER)).status_code == 404


async def test_provider_without_the_api_says_so(app_in_process, upstream):
    app = app_in_process()
    assert failure(await app.chat(naming(await uploaded(app)), model="local/llama")) == (400, "wrong_provider")
    assert "does not support caches" in (await app.post("/v1beta/cachedContents", json={"model": "local/llama"})).text
    assert (await app.chat(naming("file-kept-at-openai"), model="local/llama")).status_code == 200
    only_local = app_in_process(providers={"local": provider(upstream, "openai")}, models={"*": {"provider": "local"}})
    refusal = await post_file(only_local)
    assert failure(refusal) == (400, "unsupported_endpoint") and "'local' has no API for files" in refusal.text


@pytest.mark.parametrize(("models", "status"), [(["local/*"], 400), ([], 403), (["gem*"], 200), (["gemini-3*"], 200)])
async def test_client_uploads_only_where_it_may_use_a_model(app_in_process, upstream, models, status):
    app = app_in_process(clients=[usual_config(upstream)["clients"][0] | {"models": models}], default_model=MODEL)
    assert (await post_file(app)).status_code == status
    assert bool(upstream.calls) == (status == 200)


async def test_request_waits_for_processing_within_a_bound(app_in_process, upstream):
    app = app_in_process(files={"processing_wait": 0.3})
    file_id = await uploaded(app, VIDEO, "waves.mp4")
    upstream.video_states = ["PROCESSING"]
    late = await app.chat(naming(file_id))
    assert failure(late) == (503, "file_processing") and late.headers["retry-after"] and not upstream.requests
    upstream.video_states = ["PROCESSING", "ACTIVE"]
    assert (await app.chat(naming(file_id))).status_code == 200
    upstream.calls.clear()
    assert (await app.chat(naming(file_id))).status_code == 200 and not upstream.calls


@pytest.mark.parametrize("key", KEYS)
async def test_processing_is_polled_on_the_files_key(app_in_process, upstream, store, key):
    file_id = await uploaded(app_in_process(store=store, providers=pool(upstream, [key])), VIDEO, "waves.mp4")
    upstream.video_states = ["PROCESSING", "ACTIVE"]
    assert (await app_in_process(store=store, providers=pool(upstream)).chat(naming(file_id))).status_code == 200
    assert upstream.video_states == ["ACTIVE"] and not upstream.strays


async def test_failed_processing_gives_geminis_reason(app_in_process, upstream):
    app = app_in_process()
    upstream.video_states = ["FAILED"]
    file_id = await uploaded(app, VIDEO, "waves.mp4")
    [listed] = (await app.get("/v1/files")).json()["data"]
    assert (listed["status"], listed["status_details"]) == ("error", "The video has no frames.")
    refusal = await app.chat(naming(file_id))
    assert failure(refusal) == (400, "file_failed") and "no frames" in refusal.text


@pytest.mark.parametrize("has_clients", [True, False])
async def test_ownership_never_fails_open(app_in_process, upstream, monkeypatch, has_clients):
    app = app_in_process(providers=pool(upstream, KEYS[:1]), **({} if has_clients else {"clients": []}))
    file_id, cache = await uploaded(app), await cached(app)
    upstream.put("files/outside", KEYS[0])

    async def broken(*_):
        raise resources.StoreError("gone")

    monkeypatch.setattr(app.gateway.store.records, "get", broken)
    assert (await app.chat(naming(file_id))).status_code == 503
    assert (await app.chat(google={"cached_content": cache})).status_code == (503 if has_clients else 200)
    assert (await app.chat(naming("files/outside"))).status_code == 200
    assert (await post_file(app)).status_code == 503 and len(upstream.things) == 3


async def test_records_are_bounded_and_pruned(app_in_process, monkeypatch, skip_ahead):
    monkeypatch.setattr(resources, "MOST_FOR_AN_OWNER", 2)
    monkeypatch.setattr(resources, "MOST_IN_ALL", 3)
    app = app_in_process()
    await uploaded(app)
    await cached(app)
    assert failure(await post_file(app)) == (400, "too_many_files")
    await uploaded(app, headers=AS_OTHER)
    assert (await post_file(app, headers=AS_OTHER)).status_code == 503
    skip_ahead(49 * 3600)
    await uploaded(app)
    tables = await app.gateway.store.records.read(["things", "things:client:tests", "things:client:other"])
    assert [len(table) for table in tables] == [1, 1, 0]
