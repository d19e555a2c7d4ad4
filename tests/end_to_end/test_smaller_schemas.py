"""The demo's models, files, batches, embeddings, images and audio, against OpenAI's schemas and its SDK's types."""

import json
from typing import get_args

import pytest
from openai import types
from openai.types import audio
from pydantic import TypeAdapter

from tests.support.batches import CHAT, jsonl
from tests.support.gateway import HI, MODEL, GatewayProcess, events
from tests.support.replies import PNG
from tests.support.schemas import schema_errors
from tests.support.upstream import eventually

RECORDING = {"file": ("note.wav", b"RIFF\0\0\0\0WAVEfmt ")}
PICTURE = {"prompt": "p", "images": [{"image_url": f"data:image/png;base64,{PNG}"}]}


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    gateway = GatewayProcess(tmp_path_factory.mktemp("demo"), flags=["--demo"])
    yield gateway.http
    gateway.kill()


def assert_valid(value, sdk_type=None, schema=None):
    if sdk_type:
        TypeAdapter(sdk_type).validate_json(json.dumps(value), strict=True)
    if schema:
        assert schema_errors("openai_chat", schema, value) == []


def without_nulls(value):
    """OpenAI sends null for the unset fields of files and batches. Its SDK allows that, but its schema does not."""
    return {name: item for name, item in value.items() if item is not None}


def test_models(http):
    listed = http.get("/v1/models").json()
    assert_valid(listed, schema="ListModelsResponse")
    assert_valid(http.get(f"/v1/models/{listed['data'][0]['id']}").json(), types.Model, "Model")


@pytest.mark.parametrize("path", ["/v1/models/no such", "/v1/files/file-x", "/v1/batches/x", "/v1/files?limit=0"])
def test_errors(http, path):
    assert_valid(http.get(path).json(), schema="ErrorResponse")


def test_embeddings(http):
    reply = http.post("/v1/embeddings", json={"model": "gemini-embedding-2", "input": ["a", "b"], "dimensions": 4})
    assert_valid(reply.json(), types.CreateEmbeddingResponse, "CreateEmbeddingResponse")


@pytest.mark.parametrize(
    ("path", "body", "event_type"),
    [("generations", {"prompt": "p"}, types.ImageGenStreamEvent), ("edits", PICTURE, types.ImageEditStreamEvent)],
)
def test_images(http, path, body, event_type):
    for form in ("url", "b64_json"):
        reply = http.post(f"/v1/images/{path}", json=body | {"response_format": form})
        assert_valid(reply.json(), types.ImagesResponse, "ImagesResponse")
    [event] = events(http.post(f"/v1/images/{path}", json=body | {"stream": True}))
    assert_valid(event, event_type)


@pytest.mark.parametrize(
    ("path", "form", "sdk_type", "schema"),
    [
        ("transcriptions", "json", audio.Transcription, "CreateTranscriptionResponseJson"),
        ("transcriptions", "verbose_json", audio.TranscriptionVerbose, "CreateTranscriptionResponseVerboseJson"),
        ("transcriptions", "diarized_json", audio.TranscriptionDiarized, None),
        ("translations", "json", audio.Translation, "CreateTranslationResponseJson"),
        ("translations", "verbose_json", audio.TranslationVerbose, "CreateTranslationResponseVerboseJson"),
    ],
)
def test_transcripts(http, path, form, sdk_type, schema):
    fields = {"model": "whisper-1", "response_format": form, "timestamp_granularities[]": "word"}
    assert_valid(http.post(f"/v1/audio/{path}", data=fields, files=RECORDING).json(), sdk_type, schema)


@pytest.mark.parametrize("form", ["json", "diarized_json"])
def test_streamed_transcripts(http, form):
    fields = {"model": "whisper-1", "response_format": form, "stream": "true"}
    sent = events(http.post("/v1/audio/transcriptions", data=fields, files=RECORDING))
    assert_valid(sent, list[audio.TranscriptionStreamEvent])
    assert_valid(sent[-1], schema="TranscriptTextDoneEvent")
    assert len(sent) > 2


@pytest.mark.parametrize("purpose", [name for name in get_args(types.FilePurpose) if name != "batch"])
def test_files_of_every_purpose(http, purpose):
    file = http.post("/v1/files", data={"purpose": purpose}, files={"file": ("a.txt", b"a")}).json()
    assert file["purpose"] == purpose
    # OpenAI takes more purposes than its descriptions of the reply list.
    assert_valid(without_nulls(file) | {"purpose": "vision"}, types.FileObject, "OpenAIFile")
    listed = http.get("/v1/files", params={"purpose": purpose}).json()
    assert listed["data"] == [file]
    assert_valid(listed | {"data": []}, schema="ListFilesResponse")
    assert_valid(http.delete(f"/v1/files/{file['id']}").json(), types.FileDeleted, "DeleteFileResponse")


def test_a_batch_and_its_results(http):
    bodies = {"good": {"messages": HI}, "bad": {"messages": HI, "temperature": "warm"}}
    lines = [
        {"custom_id": name, "method": "POST", "url": CHAT, "body": {"model": MODEL, **body}}
        for name, body in bodies.items()
    ]
    file = http.post("/v1/files", data={"purpose": "batch"}, files={"file": ("a.jsonl", jsonl(*lines))}).json()
    request = {"input_file_id": file["id"], "endpoint": CHAT, "completion_window": "24h"}
    seen = [http.post("/v1/batches", json=request).json()]

    def has_completed():
        seen.append(http.get(f"/v1/batches/{seen[0]['id']}").json())
        return seen[-1]["status"] == "completed"

    eventually(has_completed)
    for batch in seen:
        assert_valid(batch, types.Batch)
        assert_valid(without_nulls(batch), schema="Batch")
    assert_valid(http.get("/v1/batches").json() | {"data": []}, schema="ListBatchesResponse")
    for field, body_schema in (("output_file_id", "CreateChatCompletionResponse"), ("error_file_id", "ErrorResponse")):
        assert_valid(http.get(f"/v1/files/{seen[-1][field]}").json(), types.FileObject)
        line = http.get(f"/v1/files/{seen[-1][field]}/content").json()
        assert_valid(line, schema="BatchRequestOutput")
        assert_valid(line["response"]["body"], schema=body_schema)
