"""What `/readyz` and `check` say of a store or a provider that cannot serve."""

import asyncio

import pytest

from app.commands.check import check
from app.config.schema import Config
from app.dispatch import health
from app.store.memory import MemoryStore
from app.web.routes import operations
from converters.errors import Unavailable
from tests.support.disk import full_disk
from tests.support.gateway import MODEL, provider, usual_config
from tests.support.replies import fails


async def test_full_disk_is_named_by_readyz_errors_and_check(app_in_process, upstream, capsys, tmp_path):
    url = f"sqlite:///{tmp_path}/store.db"
    app = app_in_process(store=url)
    stored = (await app.post("/v1/responses", json={"model": MODEL, "input": "hi"})).json()["id"]
    with full_disk():
        ready = await app.get("/readyz")
        assert (ready.status_code, ready.json()["status"], ready.json()["store"]) == (200, "degraded", "read_only")
        assert (await app.get(f"/v1/responses/{stored}")).status_code == 200
        missing = await app.get("/v1/responses/resp_unknown")
        assert missing.status_code == 404 and "refusing writes" in missing.text
        assert not await check(Config.model_validate(usual_config(upstream) | {"store": url}))
    assert "store: read_only (SQLite: " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        (fails(404), 503),
        (fails(400, "Use TLS"), 503),
        (fails(400, "No API key"), 200),
        (fails(401), 200),
    ],
)
async def test_keyless_provider_is_ready_only_where_a_key_is_asked_for(app_in_process, upstream, reply, status):
    upstream.listing_reply = reply
    app = app_in_process(providers={"g": provider(upstream, keys=[])}, models={MODEL: {"provider": "g"}}, clients=[])
    assert (await app.get("/readyz")).status_code == status


@pytest.mark.parametrize(
    ("more", "status"), [({"clients": []}, 200), ({}, 503), ({"clients": [], "admin_key": "a-long-admin-key"}, 503)]
)
async def test_server_that_wants_a_key_is_ready_only_if_callers_can_send_one(app_in_process, upstream, more, status):
    upstream.listing_reply = fails(401)
    app = app_in_process(
        providers={"o": provider(upstream, "openai", keys=[])}, models={MODEL: {"provider": "o"}}, **more
    )
    assert (await app.get("/readyz")).status_code == status


@pytest.mark.parametrize(("reply", "warns"), [(fails(404), True), (fails(403), False)])
async def test_check_doubts_the_base_url_of_a_keyless_provider(upstream, capsys, reply, warns):
    upstream.listing_reply = reply
    keyless = {"providers": {"g": provider(upstream, keys=[])}, "models": {MODEL: {"provider": "g"}}, "clients": []}
    assert await check(Config.model_validate(usual_config(upstream) | keyless))
    assert ("'base_url'" in capsys.readouterr().out) == warns


async def test_readyz_does_not_wait_for_a_stalled_store(app_in_process, monkeypatch):
    monkeypatch.setattr(operations, "READINESS_SECONDS", 0.1)
    monkeypatch.setattr(MemoryStore, "put", lambda *_: asyncio.Event().wait())
    assert (await app_in_process().get("/readyz")).json()["store"] == "slow"


async def test_stalled_provider_is_not_waited_for_and_a_slow_one_is_ready(monkeypatch):
    monkeypatch.setattr(health, "READINESS_SECONDS", 0.05)
    monkeypatch.setattr(health, "_FRESH_SECONDS", 0)
    answers = asyncio.Queue()

    async def ask():
        if error := await answers.get():
            raise error

    provider_check = health.ProviderCheck(ask)
    assert await asyncio.gather(provider_check.state(), provider_check.state()) == ["upstream_timeout"] * 2
    for answer, state in [(None, "ok"), (Unavailable("No."), "upstream_unavailable")]:
        await asyncio.sleep(0.06)
        answers.put_nowait(answer)
        await asyncio.sleep(0.01)
        assert await provider_check.state() == state
