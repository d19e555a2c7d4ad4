"""The two ways to upload: OpenAI's form, and Gemini's resumable protocol."""

import gzip
import os
import time

import httpx
import pytest
from fastapi import FastAPI

from app.store.base import StoreError
from app.web.application import create_app
from tests.support.batches import jsonl, line
from tests.support.files import AS_OTHER, LAST, NO_KEY, PDF, START, failure, pool, post_file, uploaded
from tests.support.gateway import CLIENT_KEY, adjustments
from tests.support.messages import VERSION
from tests.support.storage import CHUNK

FORM = {"content-type": "multipart/form-data; boundary=b"}
FILE = b'--b\r\ncontent-disposition: form-data; name="file"; filename="a.pdf"\r\n\r\n' + PDF + b"\r\n"
PURPOSE = b'--b\r\ncontent-disposition: form-data; name="purpose"\r\n\r\nvision\r\n'
END = b"--b--\r\n"


async def started(app, headers=None, **file):
    response = await app.post("/upload/v1beta/files", headers=START | (headers or {}), json={"file": file})
    assert response.status_code == 200, response.text
    return response.headers["x-goog-upload-url"]


def send(app, url, command="upload, finalize", offset=0, data=PDF):
    return app.post(
        url, headers=NO_KEY | {"x-goog-upload-command": command, "x-goog-upload-offset": str(offset)}, content=data
    )


@pytest.mark.parametrize("body", [PURPOSE + FILE + END, FILE + PURPOSE + END])
async def test_form_is_read_in_any_order_and_any_pieces(app_in_process, upstream, body):
    async def single_bytes():
        for byte in body:
            yield bytes([byte])

    reply = await app_in_process().post("/v1/files", headers=FORM, content=single_bytes())
    assert reply.json()["purpose"] == "vision" and upstream.made("files")[0].data == PDF


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
async def test_batch_file_may_come_before_its_purpose(app_in_process, upstream, encoding):
    lines = ("\r\n" + jsonl(line("é")).decode()).encode(encoding)
    body = FILE.replace(PDF, lines) + PURPOSE.replace(b"vision", b"batch") + END
    reply = await app_in_process().post("/v1/files", headers=FORM, content=body)
    assert reply.json()["purpose"] == "batch" and b'"contents"' in upstream.made("files")[0].data


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (FILE + END, "'purpose'"),
        (PURPOSE + END, "'file'"),
        (FILE + PURPOSE.replace(b"vision", b"fun") + END, "must be one of"),
        (FILE + PURPOSE.replace(b"vision", b"batch") + END, "line 1 is not a batch request. Each line holds"),
        (PURPOSE + FILE + FILE + END, "only one"),
        (PURPOSE + FILE, "closing boundary"),
        (PURPOSE + FILE.replace(PDF, b"") + END, "empty"),
        (b"nonsense", "malformed"),
    ],
)
async def test_bad_form_leaves_nothing_at_gemini(app_in_process, upstream, caplog, body, words):
    reply = await app_in_process().post("/v1/files", headers=FORM, content=body)
    assert reply.status_code == 400 and words in reply.text
    assert not upstream.things and not upstream.uploads
    assert "python_multipart" not in caplog.text


async def test_expiry_is_the_earlier_of_what_was_asked_and_48_hours(app_in_process, skip_ahead):
    app = app_in_process()
    hour = await post_file(app, **{"expires_after[seconds]": "3600"})
    month = await post_file(app, **{"expires_after[seconds]": "2592000"})
    assert hour.json()["expires_at"] == pytest.approx(time.time() + 3600, abs=60)
    assert month.json()["expires_at"] == pytest.approx(time.time() + 48 * 3600, abs=60)
    assert adjustments(month) == ["expires_after=limited_to_48_hours"]
    assert (await post_file(app, **{"expires_after[seconds]": "5"})).status_code == 400
    skip_ahead(3601)
    assert [file["id"] for file in (await app.get("/v1/files")).json()["data"]] == [month.json()["id"]]


async def test_file_that_gemini_lost_leaves_the_list(app_in_process, upstream):
    app = app_in_process()
    looked_at, deleted = await uploaded(app), await uploaded(app)
    upstream.things.clear()
    assert failure(await app.get(f"/v1/files/{looked_at}")) == (404, "not_found")
    assert (await app.delete(f"/v1/files/{deleted}")).json()["deleted"]
    assert (await app.get("/v1/files")).json()["data"] == []


@pytest.mark.parametrize(
    "path",
    ["/v1/files?limit=0", "/v1/files?after=x", "/v1beta/files?pageToken=x", "/v1beta/cachedContents?pageSize=-1"],
)
async def test_bad_paging_is_refused(app_in_process, path):
    assert (await app_in_process().get(path)).status_code == 400


async def test_gemini_client_may_send_its_key_in_the_query(app_in_process):
    assert (await app_in_process().get(f"/v1beta/files?key={CLIENT_KEY}", headers=NO_KEY)).json() == {"files": []}


@pytest.mark.parametrize("offset", [0, CHUNK])
@pytest.mark.parametrize("arrived", [False, True])
async def test_form_upload_outlasts_a_fault_in_one_chunk(app_in_process, upstream, offset, arrived):
    faults = [(503, "Try again.")]

    def once(http, *_):
        return http.headers.get("x-goog-upload-offset") == str(offset) and faults and faults.pop()

    setattr(upstream, "loses_reply" if arrived else "trouble", once)
    data = os.urandom(CHUNK + 5)
    await uploaded(app_in_process(), data)
    assert not faults and hash(bytes(upstream.made("files")[0].data)) == hash(data)


@pytest.mark.parametrize(
    ("headers", "root"),
    [
        ({}, "http://localhost:8080"),
        ({"host": "[::1]:9"}, "http://[::1]:9"),
        ({"x-forwarded-proto": "https, http", "x-forwarded-host": "llm.example, inner"}, "https://llm.example"),
        (
            {"host": "llm.example", "x-forwarded-port": "8443", "x-forwarded-prefix": "/ai/"},
            "http://llm.example:8443/ai",
        ),
        ({"forwarded": 'for=10.0.0.1;Proto=https;host="llm.example:444", proto=http'}, "https://llm.example:444"),
        ({"x-forwarded-proto": "ftp", "x-forwarded-host": "a/b?", "x-forwarded-prefix": "?x"}, "http://localhost:8080"),
    ],
)
async def test_upload_url_is_where_the_client_sees_the_gateway(app_in_process, headers, root):
    assert (await started(app_in_process(), headers)).startswith(f"{root}/upload/v1beta/files/")


async def test_upload_url_follows_the_config_and_a_mount(app_in_process, upstream):
    assert (await started(app_in_process(files={"public_url": "https://llm.example/ai/"}))).startswith(
        "https://llm.example/ai/upload/"
    )
    site = FastAPI()
    site.mount("/llm", create_app(app_in_process().gateway))
    async with httpx.AsyncClient(transport=httpx.ASGITransport(site), base_url="http://localhost/llm") as client:
        url = await started(client, {"x-goog-api-key": CLIENT_KEY})
        assert url.startswith("http://localhost/llm/upload/") and (await send(client, url)).status_code == 200


@pytest.mark.parametrize("own_key", [False, True])
async def test_upload_goes_on_at_another_replica_with_no_key(app_in_process, upstream, tmp_path, own_key):
    config = {"store": f"sqlite:///{tmp_path}/store.db"} | (
        {"providers": pool(upstream, []), "clients": []} if own_key else {}
    )
    first, second = app_in_process(**config), app_in_process(**config)
    url = await started(first)
    assert not any(session in url for session in upstream.uploads)
    assert (await send(first, url, "upload", data=bytes(CHUNK))).headers["x-goog-upload-status"] == "active"
    assert (await first.get("/v1beta/files")).json() == {"files": []}
    assert (await send(second, url, "query", data=b"")).headers["x-goog-upload-size-received"] == str(CHUNK)
    file = (await send(second, url, offset=CHUNK)).json()["file"]
    assert (await first.get("/v1beta/files")).json() == {"files": [file]}
    assert (await send(first, url, offset=CHUNK)).json() == {"file": file}


async def test_wrong_or_cancelled_ticket_is_not_found(app_in_process, upstream):
    app = app_in_process()
    url = await started(app)
    file_url = f"/upload/v1beta/files/{await uploaded(app)}"
    for wrong in (url.replace("upload_id=", "upload_id=x"), url.partition("?")[0], file_url, "/upload/v1/files/x"):
        reply = await send(app, wrong)
        assert (reply.status_code, reply.headers["x-goog-upload-status"]) == (404, "final")
    assert (await send(app, url, "cancel", data=b"")).headers["x-goog-upload-status"] == "cancelled"
    assert (await send(app, url)).status_code == 404 and not upstream.uploads


async def test_last_chunk_can_be_sent_again_after_the_store_failed(app_in_process, monkeypatch):
    async def broken(*_):
        raise StoreError("gone")

    app = app_in_process()
    url = await started(app)
    with monkeypatch.context() as patch:
        patch.setattr(app.gateway.store.records, "commit", broken)
        failed = await send(app, url)
    assert failed.status_code == 503 and "x-goog-upload-status" not in failed.headers
    assert (await app.get("/v1beta/" + (await send(app, url)).json()["file"]["name"])).status_code == 200


async def test_undeclared_size_is_still_held_to_the_limit(app_in_process, upstream):
    app = app_in_process(files={"max_bytes": 1000})
    url = await started(app)
    assert (await send(app, url, data=bytes(1001))).status_code == 413
    packed = LAST | {"content-encoding": "gzip"}
    assert (await app.post(url, headers=packed, content=gzip.compress(bytes(1001)))).status_code == 413
    assert (await app.post(url, headers=packed, content=gzip.compress(PDF))).json()["file"]["sizeBytes"] == str(
        len(PDF)
    )


async def test_each_client_has_its_own_chosen_names(app_in_process, upstream):
    app = app_in_process()
    await started(app, name="files/report")
    for headers in ({}, AS_OTHER):
        assert (await send(app, await started(app, headers, name="files/report"))).json()["file"][
            "name"
        ] == "files/report"
    assert (await app.post("/upload/v1beta/files", headers=START, json={"file": {"name": "report"}})).status_code == 409
    assert (await app.delete("/v1beta/files/report")).json() == {}
    assert (await app.get("/v1beta/files/report", headers=AS_OTHER)).status_code == 200


@pytest.mark.parametrize("body", [b"", b"{'file': {'display_name': 'tides'}}"])
async def test_start_takes_what_curl_sends(app_in_process, upstream, body):
    assert (await app_in_process().post("/upload/v1beta/files", headers=START, content=body)).status_code == 200
    [upload] = upstream.uploads.values()
    assert upload.resource.get("displayName") == ("tides" if body else None)


@pytest.mark.parametrize(
    ("headers", "file", "words"),
    [
        ({"x-goog-upload-protocol": "multipart"}, {}, "resumable uploads only"),
        ({"x-goog-upload-header-content-type": ""}, {}, "media type"),
        ({}, {"mimeType": "text/plain\r\nx: y"}, "media type"),
        ({"x-goog-upload-header-content-length": "-1"}, {}, "number of bytes"),
        ({}, {"name": "files/Up/../x"}, "file.name"),
        ({}, {"name": "gwf" + "0" * 33}, "file.name"),
        ({}, {"displayName": 5}, "file.displayName"),
        ({}, "text", "'file'"),
    ],
)
async def test_bad_start_is_refused(app_in_process, upstream, headers, file, words):
    reply = await app_in_process().post("/upload/v1beta/files", headers=START | headers, json={"file": file})
    assert reply.status_code == 400 and words in reply.text and not upstream.calls


async def test_anthropics_sdk_is_refused_in_its_own_shape(app_in_process, upstream):
    app = app_in_process()
    sent = await app.post("/v1/files?beta=true", files={"file": ("a.pdf", PDF)}, headers=VERSION)
    read = await app.get("/v1/files/file_011/content?beta=true", headers=VERSION)
    assert [(reply.status_code, reply.json().get("type")) for reply in (sent, read)] == [(400, "error"), (404, "error")]
    assert not upstream.things
