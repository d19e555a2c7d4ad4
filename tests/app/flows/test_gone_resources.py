"""A record is removed only on Gemini's own word, or by its owner when its key has left the config."""

import json

import pytest
from aiohttp import web

from converters.errors import EntityNotFound, ResourceGone
from converters.upstream_errors import from_reply
from tests.support.batches import line
from tests.support.files import AS_OTHER, KEYS, LAST, START, cached, failure, pool, uploaded
from tests.support.gateway import adjustments
from tests.support.in_process_batches import submit, upload
from tests.support.storage import missing


def google(code, status, message):
    return {"error": {"code": code, "message": message, "status": status}}


@pytest.mark.parametrize(
    ("status", "body", "is_gone"),
    [
        (403, google(403, "PERMISSION_DENIED", missing("files/a")), True),
        (403, google(403, "PERMISSION_DENIED", missing("cachedContents/a")), True),
        (404, google(404, "NOT_FOUND", "Requested entity was not found."), True),
        (404, google(404, "NOT_FOUND", "Method not found."), False),
        (403, google(403, "PERMISSION_DENIED", "The caller does not have permission"), False),
        (502, google(404, "NOT_FOUND", "Requested entity was not found."), False),
        (404, {"message": "no Route matched with those values"}, False),
        (404, {"error": {"code": 404, "message": "File not found"}}, False),
        (403, {"error": "user not found"}, False),
        (404, "Requested entity was not found.", False),
    ],
)
def test_only_geminis_own_error_says_that_a_resource_is_gone(status, body, is_gone):
    assert isinstance(from_reply(status, json.dumps(body).encode()), ResourceGone | EntityNotFound) == is_gone


PROXY_REPLIES = {
    "404": lambda *_: (404, "No route matched."),
    "403": lambda *_: (403, "User not found."),
    "empty": lambda *_: web.Response(),
    "page": lambda *_: web.Response(text="<html>Sign in</html>"),
    "json": lambda *_: web.json_response({"message": "Blocked."}),
}


@pytest.mark.parametrize("trouble", PROXY_REPLIES.values(), ids=PROXY_REPLIES)
async def test_a_proxys_reply_cancels_no_batch(app_in_process, upstream, trouble):
    app = app_in_process()
    path = await submit(app, line("a"))
    upstream.trouble = lambda http, key: http.method == "POST" and trouble()
    assert (await app.post(f"{path}/cancel")).is_error
    assert (await app.get(path)).json()["status"] == "in_progress"


@pytest.mark.parametrize("trouble", PROXY_REPLIES.values(), ids=PROXY_REPLIES)
async def test_a_proxy_that_answers_for_hours_loses_no_results(app_in_process, upstream, skip_ahead, trouble):
    app = app_in_process()
    path = await submit(app, line("a"))
    upstream.finish()
    upstream.trouble = lambda http, key: http.path.endswith(":download") and trouble()
    for _ in range(3):
        await app.get(path)
        skip_ahead(3600)
    upstream.trouble = lambda http, key: None
    assert (await app.get(path)).json()["request_counts"]["completed"] == 1


@pytest.mark.parametrize("trouble", PROXY_REPLIES.values(), ids=PROXY_REPLIES)
async def test_a_proxys_reply_removes_no_record(app_in_process, upstream, trouble):
    app = app_in_process()
    paths = [f"/v1/files/{await uploaded(app)}", f"/v1beta/{await cached(app)}"]
    upstream.trouble = trouble
    for path in paths:
        assert (await app.get(path)).is_error and (await app.delete(path)).is_error
    upstream.trouble = lambda http, key: None
    assert [(await app.get(path)).status_code for path in paths] == [200, 200]


async def test_resources_whose_key_has_left_can_be_cleared_away(app_in_process, upstream, tmp_path):
    store = f"sqlite:///{tmp_path}/store.db"
    before = app_in_process(store=store, providers=pool(upstream, KEYS[:1]))
    cache = await cached(before)
    paths = {
        "file": f"/v1/files/{await uploaded(before)}",
        "cache": f"/v1beta/{cache}",
        "batch_file": f"/v1/files/{(await upload(before, line('a'))).json()['id']}",
    }
    url = (await before.post("/upload/v1beta/files", headers=START)).headers["x-goog-upload-url"]
    after = app_in_process(store=store, providers=pool(upstream, KEYS[1:]))
    for kind, path in paths.items():
        reply = await after.delete(path)
        assert (reply.status_code, adjustments(reply)) == (200, [f"{kind}=left_at_google"])
    assert (await after.post(url, content=b"a", headers=LAST)).status_code == 400
    cancelled = await after.post(url, headers={"x-goog-upload-command": "cancel"})
    assert (cancelled.status_code, adjustments(cancelled)) == (200, ["upload=left_at_google"])
    assert (await after.get("/v1/files")).json()["data"] == []
    assert failure(await before.chat(google={"cached_content": cache}, headers=AS_OTHER)) == (404, "not_found")
