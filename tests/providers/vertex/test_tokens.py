import asyncio
import json

import google.auth
import pytest
from aiohttp import web
from google.oauth2.credentials import Credentials as UserCredentials

from providers.vertex import tokens
from providers.vertex.credentials import _Sender
from tests.support.gateway import MODEL, provider
from tests.support.replies import fails
from tests.support.servers import Servers, answers, http
from tests.support.vertex import PROJECT, private_key


def refusal(form):
    return web.json_response({"error": "invalid_grant", "error_description": f"Gone: {form['assertion']}"}, status=400)


async def test_waiting_requests_share_one_refresh_even_if_the_first_gives_up(on_vertex, vertex, until):
    app = on_vertex()
    vertex.holds_tokens = True
    first = asyncio.create_task(app.chat())
    await until(lambda: vertex.token_requests)
    others = asyncio.gather(*(app.chat() for _ in range(5)))
    first.cancel()
    assert (await app.get("/healthz")).status_code == 200
    vertex.holds_tokens = False
    assert [response.status_code for response in await others] == [200] * 5
    assert len(vertex.token_requests) == 1


async def test_a_stale_token_serves_while_its_successor_is_fetched(on_vertex, vertex, skip_ahead, until):
    app = on_vertex()
    await app.chat()
    vertex.holds_tokens = True
    skip_ahead(3400)
    assert (await app.chat()).status_code == 200
    await until(lambda: len(vertex.token_requests) == 2)
    skip_ahead(190)
    vertex.holds_tokens = False
    await app.chat()
    assert [request.key[-1] for request in vertex.requests[:2]] == ["1", "1"] and vertex.requests[2].key[-1] != "1"


async def test_a_refused_token_is_replaced_once(on_vertex, vertex, stream):
    app = on_vertex()
    await app.chat()
    vertex.tokens.clear()
    responses = await asyncio.gather(*(app.chat(stream=stream) for _ in range(5)))
    assert {response.status_code for response in responses} == {200} and len(vertex.token_requests) == 2
    vertex.will(lambda request: fails(401, f"No: {request.key}"))
    response = await app.chat(stream=stream)
    assert response.status_code == 401 and len(vertex.requests) == 2
    assert response.json()["error"]["message"] == "The upstream rejected the gateway's credentials: No: [redacted]"


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (refusal, "invalid_grant: Gone: [redacted]. Check that"),
        (lambda form: web.json_response({"id_token": "other-secret"}), "No access token"),
        (lambda form: web.json_response({"access_token": "other-secret\r\n"}), "not a token"),
        (lambda form: web.Response(text="<html>"), "not a token"),
        (lambda form: web.Response(body=bytes(2**21)), "larger than 1 MiB"),
    ],
)
async def test_a_failed_refresh_is_explained_and_passes(on_vertex, vertex, monkeypatch, reply, words):
    monkeypatch.setattr(tokens, "_PAUSE_SECONDS", 60)
    app = on_vertex()
    vertex.token_reply = reply
    first, second = [(await app.chat()).json()["error"]["message"] for _ in range(2)]
    assert words in first and "other-secret" not in first
    assert first == second and len(vertex.token_requests) == 1
    vertex.token_reply = None
    monkeypatch.setattr(tokens, "_PAUSE_SECONDS", 0)
    assert (await app.chat()).status_code == 200


async def test_a_silent_token_server_is_given_up_on(on_vertex, vertex, monkeypatch):
    monkeypatch.setattr(tokens, "REFRESH_SECONDS", 0.2)
    vertex.holds_tokens = True
    response = await on_vertex(retry={"attempts": 1}).chat()
    assert response.status_code == 504 and "has no access token" in response.text


async def test_refused_credentials_lead_to_the_fallback(app_in_process, entry, vertex, upstream):
    vertex.token_reply = refusal
    models = {MODEL: {"provider": "vertex", "fallbacks": ["spare"]}, "spare": {"provider": "gemini", "model": MODEL}}
    app = app_in_process(providers={"vertex": entry, "gemini": provider(upstream)}, models=models)
    assert (await app.chat()).status_code == 200 and len(upstream.requests) == 1


@pytest.mark.parametrize("transport", ["aiohttp", "httpx"])
async def test_a_refresh_goes_through_the_proxy(on_vertex, vertex, tmp_path, monkeypatch, transport):
    monkeypatch.setenv("http_proxy", vertex.url)
    app = on_vertex(credentials=vertex.key_file(tmp_path, token_uri="http://tokens.invalid/token"), transport=transport)
    assert (await app.chat()).status_code == 200 and vertex.token_hosts == ["tokens.invalid"]


@pytest.mark.parametrize("transport", ["aiohttp", "httpx"])
async def test_a_refresh_trusts_the_gateways_authorities(on_vertex, vertex, tmp_path, tls, transport):
    servers = Servers()
    address = await servers.start(answers(http(b'{"access_token": "over-tls", "expires_in": 3600}')), tls)
    vertex.tokens.add("over-tls")

    async def chat(host):
        key_file = vertex.key_file(tmp_path, token_uri=f"https://{address}/token".replace("127.0.0.1", host))
        return await on_vertex(credentials=key_file, transport=transport).chat()

    assert "fine" in (await chat("localhost")).text
    assert "certificate" in (await chat("127.0.0.1")).text
    await servers.close()


def test_a_call_with_the_metadata_header_avoids_the_proxied_transports(vertex):
    send = _Sender(calls=None)
    assert send(f"{vertex.url}/token", headers={"Metadata-Flavor": "Google"}).status == 200
    assert not send.session.trust_env


async def test_a_damaged_private_key_is_named_and_not_shown(on_vertex, vertex, tmp_path):
    response = await on_vertex(credentials=vertex.key_file(tmp_path, private_key=private_key()[:900])).chat()
    assert "'private_key' in its key file is damaged" in response.text and private_key()[40:70] not in response.text


async def test_a_users_sign_in_names_its_quota_project(on_vertex, vertex, monkeypatch):
    secrets = {"refresh_token": "refresh", "client_id": "id", "client_secret": "secret"}
    user = UserCredentials(None, token_uri=f"{vertex.url}/token", quota_project_id="billed", **secrets)
    monkeypatch.setattr(google.auth, "default", lambda **_: (user, None))
    assert "Set GOOGLE_CLOUD_PROJECT" in (await on_vertex(credentials=None).chat()).text
    assert (await on_vertex(credentials=None, project=PROJECT).chat()).status_code == 200
    assert vertex.headers[-1]["x-goog-user-project"] == "billed"


async def test_with_no_credentials_the_error_says_how_to_get_some(on_vertex):
    app = on_vertex(credentials=None)
    error = (await app.chat()).json()["error"]
    assert error["code"] == "credentials_unusable" and "gcloud auth application-default login" in error["message"]
    assert (await app.get("/readyz")).status_code == 503


async def test_captures_hold_no_token_and_no_private_key(on_vertex, vertex):
    app = on_vertex({"admin_key": "admin-key-for-tests", "console": {"capture_bodies": True}})
    vertex.will(lambda request: fails(400, f"Odd: {request.key}"))
    response = await app.chat([{"role": "user", "content": json.dumps(vertex.account())}])
    admin = {"authorization": "Bearer admin-key-for-tests"}
    shown = (await app.get(f"/admin/requests/{response.headers['x-request-id']}", headers=admin)).text
    assert "Odd: [redacted]" in shown and "gateway@example.invalid" in shown
    assert not [secret for secret in (*vertex.tokens, *private_key().splitlines()[1:-2]) if secret in shown]
