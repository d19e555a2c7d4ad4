import httpx
import pytest
from fastapi import FastAPI

from app.web.application import create_app
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, HI, MODEL, OTHER_CLIENT_KEY, adjustments

GOOGLE = {"x-goog-api-key": CLIENT_KEY}
AZURE = {"api-key": CLIENT_KEY}
BEARER = {"authorization": f"Bearer {CLIENT_KEY}"}


@pytest.fixture
def app(app_in_process):
    keyless = app_in_process()
    del keyless.headers["authorization"]
    return keyless


@pytest.mark.parametrize("prefix", ["", "/v1beta/openai", "/openai", "/openai/v1", f"/openai/deployments/{MODEL}"])
async def test_every_route_answers_at_every_address(app, prefix):
    app.headers.update(AZURE)
    chat = await app.post(f"{prefix}/chat/completions/", json={"model": MODEL, "messages": HI})
    made = (await app.post(f"{prefix}/responses", json={"model": MODEL, "input": "hi"})).json()
    assert chat.json()["object"] == "chat.completion"
    assert (await app.get(f"{prefix}/responses/{made['id']}")).json()["id"] == made["id"]
    assert (await app.get(f"{prefix}/models")).json()["object"] == "list"
    assert (await app.get(f"{prefix}/embeddings")).headers["allow"] == "POST"
    assert (await app.get(f"{prefix}/models", headers={"api-key": "wrong"})).status_code == 401


@pytest.mark.parametrize(
    ("deployment", "fields", "served", "noted"),
    [
        ("alias", {}, MODEL, False),
        ("alias", {"model": "alias"}, MODEL, False),
        ("local/org/llama", {"model": MODEL}, "org/llama", True),
        ("local%2Fllama", {}, "llama", False),
    ],
)
async def test_deployment_names_the_model(app, upstream, deployment, fields, served, noted):
    path = f"/openai/deployments/{deployment}/chat/completions"
    response = await app.post(path, json={"messages": HI, **fields}, headers=AZURE)
    assert upstream.requests[0].model == served
    assert (f"model=deployment:{deployment}" in adjustments(response)) == noted


async def test_deployment_names_the_model_of_a_form(app, upstream):
    files = {"file": ("a.wav", b"RIFF\0\0\0\0WAVE")}
    await app.post("/openai/deployments/alias/audio/transcriptions", files=files, data={"model": "x"}, headers=AZURE)
    assert upstream.requests[0].model == MODEL


async def test_addresses_work_under_a_mount(app):
    outer = FastAPI()
    outer.mount("/llm", create_app(app.gateway))
    async with httpx.AsyncClient(transport=httpx.ASGITransport(outer), base_url="http://localhost") as client:
        response = await client.post(
            "/llm/openai/deployments/alias/chat/completions", json={"messages": HI}, headers=AZURE
        )
    assert response.json()["object"] == "chat.completion"


@pytest.mark.parametrize(
    ("request_line", "headers", "status", "for_gemini"),
    [
        ("GET /v1/models/none", GOOGLE, 404, True),
        ("GET /v1/models/none", BEARER, 404, False),
        (f"GET /v1/nothing?key={CLIENT_KEY}", {}, 404, True),
        ("GET /v1/models?key=wrong", {}, 401, True),
        ("DELETE /v1/models", GOOGLE, 405, True),
        ("POST /v1/tunedModels", GOOGLE, 404, True),
        ("POST /upload/v1/nothing", {}, 404, True),
        ("POST /v1alpha/nothing", BEARER, 404, True),
        ("POST /v1beta/models/m:predictLongRunning", GOOGLE, 404, True),
        ("POST /v1/models/m:predictLongRunningLongRunning", {}, 404, True),
        ("POST /v1beta/openai/nothing", GOOGLE, 404, False),
        ("GET /v1beta/openai/models/none", GOOGLE, 404, False),
        ("POST /v1/chat/completions", GOOGLE, 400, False),
        ("POST /openai/deployments/alias", AZURE, 404, False),
    ],
)
async def test_error_has_the_shape_that_its_client_reads(app, request_line, headers, status, for_gemini):
    response = await app.request(*request_line.split(), headers=headers)
    error = response.json()["error"]
    assert (response.status_code, "status" in error, "type" in error) == (status, for_gemini, not for_gemini)
    assert not (for_gemini and "OpenAI" in error["message"])


@pytest.mark.parametrize(
    ("path", "shown"),
    [
        ("/openai/v1/nothing?key=secret", "/openai/v1/nothing"),
        ("/v1/nothing%3Fkey=secret", "/v1/nothing?[redacted]"),
        (f"/{GEMINI_KEY}/{OTHER_CLIENT_KEY}/x", "/[redacted]/[redacted]/x"),
        ("/my-own-secret/AIzaSyMadeUpForTests/x", "/[redacted]/[redacted]/x"),
        ("/" + "a" * 5000, "/" + "a" * 199),
        ("/v1/ya29.made-up-token/x", "/v1/[redacted]/x"),
    ],
    ids=["query", "escaped-query", "configured-keys", "other-keys", "long", "access token"],
)
async def test_missing_path_is_named_with_no_key_in_it(app, path, shown):
    response = await app.post(path, headers={"api-key": "my-own-secret"})
    assert f"no such route: POST {shown}. " in response.json()["error"]["message"]
