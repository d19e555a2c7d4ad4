"""Holds the "no" cells of the table in docs/providers.md, which promises one refusal for all of them."""

import pytest

UPLOAD = {"files": {"file": ("a.mp3", b"ID3abc", "audio/mpeg")}}
LINE = b'{"custom_id": "a", "method": "POST", "url": "/v1/embeddings", "body": {"model": "m", "input": "a"}}\n'
RESUMABLE = {
    "x-goog-upload-protocol": "resumable",
    "x-goog-upload-command": "start",
    "x-goog-upload-header-content-length": "6",
}
STORAGE = [
    ("/v1/files", UPLOAD | {"data": {"purpose": "user_data"}}),
    ("/v1/files", {"files": {"file": ("a.jsonl", LINE)}, "data": {"purpose": "batch"}}),
    ("/upload/v1beta/files", {"json": {"file": {"mimeType": "text/plain"}}, "headers": RESUMABLE}),
    ("/v1beta/cachedContents", {"json": {"model": "models/m", "contents": [{"parts": [{"text": "a"}]}]}}),
]
MEDIA = [
    ("/v1/images/generations", {"json": {"model": "m", "prompt": "a lake"}}),
    ("/v1/audio/speech", {"json": {"model": "m", "input": "a lake", "voice": "alloy"}}),
    ("/v1/audio/transcriptions", UPLOAD | {"data": {"model": "m"}}),
    ("/v1/audio/translations", UPLOAD | {"data": {"model": "m"}}),
]


@pytest.mark.parametrize(
    ("kind", "path", "sent"),
    [*(("vertex", *case) for case in STORAGE), *(("openai", *case) for case in STORAGE + MEDIA)],
)
async def test_a_route_that_the_provider_lacks_is_refused_by_its_name(app_in_process, upstream, kind, path, sent):
    provider = {"type": kind, "base_url": upstream.url, "api_keys": ["upstream-key"]}
    app = app_in_process(providers={"lacking": provider}, models={"m": {"provider": "lacking"}}, default_model="m")
    reply = await app.post(path, **sent)
    assert reply.status_code == 400 and "'lacking'" in reply.json()["error"]["message"], reply.text
    assert "v1beta" in path or reply.json()["error"]["code"] == "unsupported_endpoint", reply.text
    assert not upstream.requests
