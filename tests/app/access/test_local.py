"""With no admin key, only the machine's own user is an administrator."""

import re

import pytest

from app.access.local import why_not_local

SERVER = {"cors_origins": ["https://app.example"], "allowed_hosts": ["llm.corp.example"]}
FORWARDING = [
    "Forwarded",
    "Via",
    "X-Forwarded-For",
    "X-Forwarded-Host",
    "X-Forwarded-Proto",
    "X_Forwarded_For",
    "X-Real-IP",
    "X-Client-IP",
    "True-Client-IP",
    "CF-Connecting-IP",
    "Fly-Client-IP",
    "X-Original-URL",
    "X-Envoy-External-Address",
    "Tailscale-User-Login",
]
STRANGERS = [
    *({name: "127.0.0.1"} for name in FORWARDING),
    *(
        {"origin": origin}
        for origin in ("https://app.example", "https://llm.corp.example", "http://localhost:3000", "null")
    ),
    {"host": "llm.corp.example"},
    {"host": "localhost.evil.example"},
    {"sec-fetch-site": "cross-site"},
]


@pytest.fixture
def app(app_in_process):
    return app_in_process(clients=[], server=SERVER)


async def test_strangers_are_refused_and_told_what_to_do(app):
    for headers in STRANGERS:
        reply = await app.get("/admin/requests", headers=headers)
        assert reply.status_code == 403 and "GATEWAY_ADMIN_KEY" in reply.text, headers


async def test_the_rule_holds_on_every_admin_route(app):
    paths = [path for path in (await app.get("/openapi.json")).json()["paths"] if path.startswith("/admin")]
    assert "/admin/requests/live" in paths
    for path in paths:
        reply = await app.get(re.sub(r"\{.*?\}", "x", path), headers={"origin": "https://app.example"})
        assert reply.status_code == 403, path


@pytest.mark.parametrize("host", ["localhost:8080", "127.0.0.1", "[::1]:9000"])
async def test_the_console_on_the_same_machine_is_let_in(app, host):
    headers = {"host": host, "origin": f"http://{host}", "sec-fetch-site": "same-origin"}
    assert (await app.get("/admin/requests", headers=headers)).status_code == 200


def test_an_unknown_peer_or_a_missing_host_is_not_local():
    headers = {b"host": b"localhost"}
    assert why_not_local(headers, "::ffff:127.0.0.1") is None
    assert why_not_local(headers, None) and why_not_local(headers, "192.0.2.1") and why_not_local({}, "127.0.0.1")
