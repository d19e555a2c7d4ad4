"""The gateway as a FastAPI application: wrapped, mounted, extended and documented."""

import asyncio
import json
import re

import httpx
import pytest
from fastapi import FastAPI
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.routing import APIRoute

from app.config.schema import Config
from app.gateway import Gateway
from app.web.application import create_app
from tests.support.gateway import CLIENT_KEY, HI, MODEL, events, usual_config
from tests.support.replies import fails, says

CHAT = {"model": MODEL, "messages": HI}


@pytest.fixture
async def inner(upstream):
    gateway = Gateway(Config.model_validate(usual_config(upstream) | {"store": "memory"}))
    app = create_app(gateway)

    @app.middleware("http")
    async def name_the_route(request, call_next):
        reply = await call_next(request)
        route = request.scope.get("route")
        reply.headers["x-route"] = route.path if isinstance(route, APIRoute) else "none"
        return reply

    app.add_middleware(GZipMiddleware, minimum_size=1)
    yield app
    await gateway.close()


@pytest.fixture
async def mounted(inner):
    outer = FastAPI()
    outer.mount("/team/llm", inner)
    headers = {"authorization": f"Bearer {CLIENT_KEY}"}
    transport = httpx.ASGITransport(outer)
    async with httpx.AsyncClient(transport=transport, base_url="http://localhost/team/llm", headers=headers) as client:
        yield client


async def test_middleware_sees_the_route_of_a_mounted_chat(mounted, stream):
    response = await mounted.post("/v1/chat/completions", json=CHAT | {"stream": stream})
    assert response.headers["x-route"] == "/v1/chat/completions"
    assert "fine" in json.dumps(events(response) if stream else response.json())


async def test_status_is_still_chosen_late_under_middleware(mounted, upstream):
    upstream.will(fails(400, "Not this."))
    response = await mounted.post("/v1/chat/completions", json=CHAT | {"stream": True})
    assert (response.status_code, response.json()["error"]["message"]) == (400, "Not this.")


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("POST", f"/v1beta/models/{MODEL}:generateContent", 200),
        ("POST", "/v1/chat/completions/", 200),
        ("GET", "/v1/models/", 200),
        ("HEAD", "/healthz", 200),
        ("PUT", "/v1/responses/resp_1", 405),
        ("GET", "/v1/nothing", 404),
    ],
)
async def test_paths_are_read_below_the_prefix(mounted, method, path, status):
    response = await mounted.request(method, path, json={"model": MODEL, "contents": [{"parts": [{"text": "hi"}]}]})
    assert response.status_code == status and "base URL" not in response.text
    assert response.headers.get("allow") == ("GET, DELETE" if status == 405 else None)


async def test_a_route_added_afterwards_is_served_and_described(inner, mounted):
    @inner.get("/motto")
    def motto() -> str:
        return "exact"

    assert (await mounted.get("/motto")).json() == "exact"
    assert {"/motto", "/v1/chat/completions"} <= (await mounted.get("/openapi.json")).json()["paths"].keys()


async def test_client_that_leaves_under_middleware_cancels_the_call_and_raises_nothing(inner, upstream, until, capsys):
    upstream.will(says("late", delay=20))
    incoming = asyncio.Queue()
    incoming.put_nowait({"type": "http.request", "body": json.dumps(CHAT).encode()})
    scope = {"type": "http", "method": "POST", "path": "/v1/chat/completions", "query_string": b""}
    scope["headers"] = [(b"authorization", f"Bearer {CLIENT_KEY}".encode())]
    serving = asyncio.create_task(inner(scope, incoming.get, asyncio.Queue().put))
    await until(lambda: upstream.requests)
    incoming.put_nowait({"type": "http.disconnect"})
    await serving
    await until(lambda: upstream.requests[0].cancelled)
    assert json.loads(capsys.readouterr().out)["error"] == "client_left"


async def test_docs_load_everything_from_below_the_prefix(mounted):
    page = await mounted.get("/docs")
    addresses = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", page.text)
    assert len(addresses) == 4 and "http" not in page.text
    for address in addresses:
        assert (await mounted.get(page.url.join(address))).status_code == 200
    assert (await mounted.get("/docs/__init__.py")).status_code == 404


async def test_schema_describes_bodies_keys_and_the_prefix(mounted):
    schema = (await mounted.get("/openapi.json")).json()
    paths = schema["paths"]
    assert schema["servers"] == [{"url": "/team/llm"}]
    assert list(paths["/v1/audio/transcriptions"]["post"]["requestBody"]["content"]) == ["multipart/form-data"]
    assert [field["name"] for field in paths["/v1beta/models/{model}:countTokens"]["post"]["parameters"]] == ["model"]
    assert paths["/metrics"]["get"]["security"] == [{"key": []}] and "security" not in paths["/healthz"]["get"]
    assert list(paths["/v1/responses/{id}"]) == ["get", "delete"]
