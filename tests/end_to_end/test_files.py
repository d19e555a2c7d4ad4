"""Files and caches through the unmodified SDKs of OpenAI and Google."""

import base64
import io
import os
import socket
import time

import openai
import pytest
from google import genai
from google.genai import errors

from tests.support.files import PDF, VIDEO, naming, pool
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, MODEL, provider
from tests.support.replies import PNG
from tests.support.storage import CHUNK
from tests.support.upstream import eventually


def google_sdk(gateway, version="v1beta"):
    return genai.Client(api_key=CLIENT_KEY, http_options={"base_url": gateway.url, "api_version": version})


def upload(google, data=PDF, **config):
    return google.files.upload(file=io.BytesIO(data), config={"mime_type": "application/pdf", **config})


def test_life_of_an_openai_file(gateway, upstream):
    sdk = gateway.sdk
    file = sdk.files.create(file=("marées.pdf", PDF), purpose="assistants")
    [kept] = upstream.made("files")
    assert (kept.data, kept.key, kept.resource["mimeType"]) == (PDF, GEMINI_KEY, "application/pdf")
    assert (file.filename, file.bytes, file.purpose, file.status) == ("marées.pdf", len(PDF), "assistants", "processed")
    assert file.expires_at == pytest.approx(time.time() + 48 * 3600, abs=60)
    assert sdk.files.retrieve(file.id) == file and file in list(sdk.files.list())

    sdk.chat.completions.create(model=MODEL, messages=naming(file.id))
    assert upstream.parts("fileData") == [
        {"fileData": {"fileUri": kept.resource["uri"], "mimeType": "application/pdf"}}
    ]
    with pytest.raises(openai.BadRequestError, match="keeps no file bodies"):
        sdk.files.content(file.id)

    assert sdk.files.delete(file.id).deleted and not upstream.made("files")
    with pytest.raises(openai.NotFoundError):
        sdk.chat.completions.create(model=MODEL, messages=naming(file.id))


def test_uploaded_picture_keeps_its_detail(gateway, upstream):
    file = gateway.sdk.files.create(file=("shore", base64.b64decode(PNG)), purpose="vision")
    part = {"type": "input_image", "file_id": file.id, "detail": "low"}
    gateway.sdk.responses.create(model=MODEL, input=[{"role": "user", "content": [part]}])
    [sent] = upstream.parts("fileData")
    assert (sent["fileData"]["mimeType"], sent["mediaResolution"]) == ("image/png", {"level": "MEDIA_RESOLUTION_LOW"})


def test_sdk_waits_for_processing(gateway, upstream):
    upstream.video_states = ["PROCESSING", "ACTIVE"]
    file = gateway.sdk.files.create(file=("waves.mp4", VIDEO), purpose="user_data")
    assert file.status == "uploaded"
    assert gateway.sdk.files.wait_for_processing(file.id, poll_interval=0.01).status == "processed"


@pytest.mark.parametrize("version", ["v1beta", "v1"])
def test_life_of_a_google_file_and_cache(gateway, upstream, version):
    google = google_sdk(gateway, version)
    data = PDF + os.urandom(CHUNK)
    file = upload(google, data, display_name="tides")
    [kept] = upstream.made("files")
    assert hash(bytes(kept.data)) == hash(data)
    assert (file.display_name, file.size_bytes, file.state) == ("tides", len(data), "ACTIVE")
    assert google.files.get(name=file.name) == file and file in list(google.files.list())
    with pytest.raises(errors.ClientError, match="cannot be downloaded"):
        google.files.download(file=file.name)

    cache = google.caches.create(model="alias", config={"contents": [file], "ttl": "60s"})
    assert cache.model == f"models/{MODEL}"
    assert google.models.generate_content(model=MODEL, contents="When?", config={"cached_content": cache.name}).text
    longer = google.caches.update(name=cache.name, config={"ttl": "600s"})
    assert longer.expire_time > cache.expire_time
    assert google.caches.get(name=cache.name) == longer and longer in list(google.caches.list())

    google.caches.delete(name=cache.name)
    google.files.delete(name=file.name)
    assert not upstream.things


def test_either_sdk_reads_the_others_file(gateway, upstream):
    google = google_sdk(gateway)
    name = upload(google, name="harbour").name
    gateway.sdk.chat.completions.create(model=MODEL, messages=naming(name))
    assert upstream.parts("fileData")[0]["fileData"]["fileUri"] == upstream.made("files")[0].resource["uri"]
    assert google.files.get(name="harbour").name == name == "files/harbour"
    file = gateway.sdk.files.create(file=("tides.pdf", PDF), purpose="user_data")
    assert google.files.get(name=file.id.removeprefix("file-")).display_name == "tides.pdf"


def test_files_can_be_deleted_while_their_list_is_paged(gateway_process, upstream):
    gateway = gateway_process()
    google = google_sdk(gateway)
    for _ in range(5):
        upload(google)
    for file in gateway.sdk.files.list(limit=2):
        gateway.sdk.files.delete(file.id)
    assert not upstream.things
    for _ in range(5):
        upload(google)
    for file in google.files.list(config={"page_size": 2}):
        google.files.delete(name=file.name)
    assert not upstream.things


@pytest.mark.parametrize(("kind", "transport"), [("gemini", "httpx"), ("gemini-sdk", "aiohttp")])
def test_upload_has_its_own_size_limit(gateway_process, upstream, kind, transport):
    gateway = gateway_process(
        providers=pool(upstream) | {"gemini": provider(upstream, kind, transport=transport)},
        server={"max_body_bytes": 10_000},
        files={"max_bytes": 2 * CHUNK},
    )
    data = os.urandom(2 * CHUNK)
    gateway.sdk.files.create(file=("noise.bin", data), purpose="user_data")
    upload(google := google_sdk(gateway), data)
    assert [hash(bytes(kept.data)) for kept in upstream.made("files")] == [hash(data)] * 2
    with pytest.raises(openai.APIStatusError, match=r"413.*files\.max_bytes"):
        gateway.sdk.files.create(file=("noise.bin", data + b"!"), purpose="user_data")
    with pytest.raises(errors.ClientError, match=r"413.*files\.max_bytes"):
        upload(google, data + b"!")
    assert len(upstream.made("files")) == 2 and not upstream.uploads


def test_google_sdk_shows_why_a_chunk_was_refused(gateway, upstream):
    upstream.trouble = lambda http, key: "upload_id" in http.query and (400, "The chunk is spoiled.")
    with pytest.raises(errors.ClientError, match="spoiled"):
        upload(google_sdk(gateway), os.urandom(CHUNK + 1))
    assert len(upstream.calls) == 2


def test_client_that_leaves_mid_upload_leaves_nothing_behind(gateway, upstream):
    head = (
        f"POST /v1/files HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {CLIENT_KEY}\r\n"
        "content-type: multipart/form-data; boundary=b\r\ncontent-length: 9999999\r\n\r\n"
        '--b\r\ncontent-disposition: form-data; name="file"; filename="a.txt"\r\n\r\n'
    )
    with socket.create_connection(("127.0.0.1", int(gateway.url.rpartition(":")[2]))) as client:
        client.sendall(head.encode() + b"a" * 200_000)
        eventually(lambda: upstream.uploads)
    eventually(lambda: not upstream.uploads)
    assert not upstream.things


def test_demo_serves_files_and_caches(start_process):
    demo = start_process(flags=["--demo"])
    file = demo.sdk.files.create(file=("tides.pdf", PDF + bytes(CHUNK)), purpose="user_data")
    assert demo.sdk.files.retrieve(file.id).bytes == len(PDF) + CHUNK
    assert "simulated" in demo.sdk.chat.completions.create(model=MODEL, messages=naming(file.id)).model
    google = google_sdk(demo)
    cache = google.caches.create(model=MODEL, config={"contents": [upload(google)]})
    assert google.caches.update(name=cache.name, config={"ttl": "60s"}).expire_time < cache.expire_time
    assert google.models.generate_content(model=MODEL, contents="When?", config={"cached_content": cache.name}).text
    google.caches.delete(name=cache.name)
    assert demo.sdk.files.delete(file.id).deleted and not list(google.caches.list())
