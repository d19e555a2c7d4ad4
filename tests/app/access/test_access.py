"""Who may call, and that no key gets out."""

import pytest

from app.access import require_safe_listener
from app.config.loading import ConfigError
from app.config.schema import Config
from converters.errors import Unauthorized
from converters.upstream_errors import from_json
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, MODEL, provider, usual_config
from tests.support.replies import Raw, bad_key, event, fails, google_error, sse, whole

GEMINI_ONLY = {"gemini-*": {"provider": "gemini"}}


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/v1/models", {"authorization": f"bearer  {CLIENT_KEY}"}, 200),
        ("/v1/models", {"x-goog-api-key": CLIENT_KEY}, 200),
        (f"/v1beta/models?key={CLIENT_KEY}", {}, 200),
        (f"/v1/models?key={CLIENT_KEY}", {}, 200),
        (f"/v1/batches?key={CLIENT_KEY}", {}, 401),
        ("/v1/models", {"authorization": f"Bearer {GEMINI_KEY}"}, 401),
        ("/v1/models", {"authorization": b"Bearer caf\xe9"}, 401),
        ("/metrics", {}, 401),
        ("/healthz", {}, 200),
        ("/readyz", {}, 200),
    ],
)
async def test_client_key_is_required_and_never_sent_on(app_in_process, upstream, path, headers, status):
    app = app_in_process()
    del app.headers["authorization"]
    assert (await app.get(path, headers=headers)).status_code == status
    assert {request.key for request in upstream.listings} <= {GEMINI_KEY, None}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"host": "[::1]:8080"}, 200),
        ({"origin": "http://localhost:8080"}, 200),
        ({"origin": "https://app.example"}, 200),
        ({"origin": "http://localhost:3000"}, 403),
        ({"origin": "null"}, 403),
        ({"host": "other.example:8080", "origin": "http://other.example:8080"}, 403),
        ({"host": "127.0.0.1.other.example"}, 403),
    ],
)
async def test_open_gateway_refuses_foreign_pages(app_in_process, upstream, headers, status):
    response = await app_in_process(clients=[], server={"cors_origins": ["https://App.example/"]}).chat(headers=headers)
    assert response.status_code == status
    assert [request.key for request in upstream.requests] == [GEMINI_KEY] * (status == 200)


async def test_preflight_needs_no_key_and_passes_only_listed_origins(app_in_process):
    app = app_in_process(server={"cors_origins": ["https://app.example"]})
    del app.headers["authorization"]
    asking = {"access-control-request-method": "POST", "access-control-request-headers": "authorization"}
    for origin, allowed in [("https://app.example", "https://app.example"), ("https://other.example", None)]:
        response = await app.options("/v1/chat/completions", headers={"origin": origin, **asking})
        assert response.headers.get("access-control-allow-origin") == allowed


def test_keys_beyond_loopback_need_clients_or_consent(upstream):
    def check(server, **sections):
        require_safe_listener(Config.model_validate(usual_config(upstream) | {"server": server} | sections))

    with pytest.raises(ConfigError, match="allow_anonymous"):
        check({"host": "0.0.0.0"}, clients=[])
    check({"host": "0.0.0.0"})
    check({"host": "::1"}, clients=[])
    check({"host": "0.0.0.0", "allow_anonymous": True}, clients=[])


async def test_without_keys_the_callers_own_goes_upstream(app_in_process, upstream):
    app = app_in_process(providers={"gemini": provider(upstream, keys=())}, models=GEMINI_ONLY, clients=[])
    assert (await app.chat()).status_code == 200 and upstream.requests[0].key == CLIENT_KEY
    upstream.will(bad_key())
    assert "the key that you sent" in (await app.chat()).json()["error"]["message"]
    response = await app.chat(headers={"authorization": ""})
    assert response.status_code == 401 and "GEMINI_API_KEY" in response.text and len(upstream.requests) == 1


async def test_callers_key_does_not_follow_a_fallback_to_another_provider(app_in_process, upstream):
    providers = {"gemini": provider(upstream, keys=()), "local": provider(upstream, "openai", keys=())}
    models = {MODEL: {"provider": "gemini", "fallbacks": ["llama"]}, "llama": {"provider": "local"}}
    upstream.will(fails(404))
    await app_in_process(providers=providers, models=models, clients=[]).chat()
    assert [(request.model, request.key) for request in upstream.requests] == [(MODEL, CLIENT_KEY), ("llama", None)]


@pytest.mark.parametrize("keys", [[GEMINI_KEY], []], ids=["pooled", "callers"])
async def test_key_that_the_upstream_quotes_reaches_no_reply_or_log(app_in_process, upstream, capsys, keys):
    app = app_in_process(providers={"gemini": provider(upstream, keys=keys)}, models=GEMINI_ONLY, clients=[])
    key = keys[0] if keys else CLIENT_KEY
    quoting = (403, f"Consumer 'api_key:{key}' has been suspended.", {"metadata": {"consumer": key}})
    upstream.will(fails(*quoting), fails(*quoting), Raw([sse(event("half")), sse(google_error(*quoting))]))
    replies = [
        await app.chat(),
        await app.post(f"/v1beta/models/{MODEL}:generateContent", json={"contents": [{"parts": [{"text": "hi"}]}]}),
        await app.chat(stream=True),
    ]
    assert all("api_key:[redacted]" in reply.text and key not in reply.text for reply in replies)
    assert key not in capsys.readouterr().out


@pytest.mark.parametrize("listener", ["127.0.0.1", "0.0.0.0"])
@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [
        ("LLM.example.", "", 200),
        ("llm.example:9000", "https://llm.example:9000", 200),
        ("llm.example:443", "https://LLM.example", 200),
        ("127.0.0.1:8080", "https://llm.example", 200),
        ("127.0.0.1:8080", "https://fixed.example:8443", 200),
        ("fixed.example:8443", "", 200),
        ("fixed.example", "", 403),
        ("fixed.example:9000", "", 403),
        ("sub.llm.example", "", 403),
        ("llm.example@other.example", "", 403),
        ("llm.example", "https://llm.example:3000", 403),
        ("llm.example", "https://other.example", 403),
    ],
)
async def test_allowed_hosts(app_in_process, listener, host, origin, status):
    app = app_in_process(clients=[], server={"host": listener, "allowed_hosts": ["Llm.Example", "fixed.example:8443"]})
    assert (await app.chat(headers={"host": host, "origin": origin})).status_code == status


@pytest.mark.parametrize("kind", ["gemini", "openai"])
@pytest.mark.parametrize("stream", [False, True])
async def test_key_in_any_field_of_an_error_is_scrubbed(app_in_process, upstream, capsys, kind, stream):
    key = "ab/cd+ef=0123456789"
    quoted = f"{key} ab%2Fcd%2Bef%3D0123456789 ab%2fcd%2bef%3d0123456789 ab\\/cd+ef=0123456789"
    body = {"error": {"message": quoted, "param": quoted, "code": quoted, "status": quoted, "details": [{quoted: 1}]}}
    start = event("half") if kind == "gemini" else {"choices": [{"index": 0, "delta": {"content": "half"}}]}
    headers = {"retry-after": key, "x-request-id": key}
    upstream.will(*[Raw([sse(start), sse(body)], 200, headers) if stream else whole(body, 400, **headers)] * 3)
    app = app_in_process(providers={"gemini": provider(upstream, kind, keys=[key])}, models=GEMINI_ONLY)
    method = "streamGenerateContent?alt=sse" if stream else "generateContent"
    replies = [
        await app.chat(stream=stream),
        await app.post("/v1/responses", json={"model": MODEL, "input": "hi", "stream": stream}),
        await app.post(f"/v1beta/models/{MODEL}:{method}", json={"contents": [{"parts": [{"text": "hi"}]}]}),
    ]
    for reply in replies:
        assert "[redacted]" in reply.text and "0123456789" not in f"{reply.text} {reply.headers.raw}"
    assert "0123456789" not in "".join(capsys.readouterr())


async def test_key_in_an_error_code_does_not_reach_readyz(app_in_process, upstream, monkeypatch):
    async def refuse(*_):
        raise from_json({"error": {"message": "No.", "code": f"bad_{GEMINI_KEY}"}}, 400)

    app = app_in_process()
    monkeypatch.setattr(type(app.gateway.backends["gemini"].provider), "check", refuse)
    assert "bad_[redacted]" in (await app.get("/readyz")).text


def test_placeholder_key_spoils_no_code_and_a_longer_key_goes_whole():
    error = Unauthorized("key%3Dkey monkey long-key-0123456789-and-more")
    error.scrub(["key", "long-key-0123456789", "long-key-0123456789-and-more"])
    assert (error.code, error.message) == ("invalid_api_key", "[redacted]%3D[redacted] monkey [redacted]")
