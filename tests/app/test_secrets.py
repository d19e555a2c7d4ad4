"""A key that a client sends in the wrong place reaches no record."""

import asyncio

import pytest

from tests.support.admin import ADMIN, ADMIN_KEY
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, HI

STRANGERS_KEY = "sk-proj-0123456789abcdefghij"
KEYS = [CLIENT_KEY, GEMINI_KEY, "sk-gw-" + "0a" * 32, "AIza" + "x" * 35]


@pytest.fixture
def app(app_in_process):
    return app_in_process(admin_key=ADMIN_KEY, models={"*": {"provider": "gemini"}})


async def every_record(app, capsys, requests=1):
    async with asyncio.timeout(20):
        while len((await app.get("/admin/requests", headers=ADMIN)).json()["data"]) < requests:
            await asyncio.sleep(0.05)
    paths = ["/admin/requests", "/admin/usage?by=model&format=csv", "/metrics"]
    shown = [(await app.get(path, headers=ADMIN)).text for path in paths]
    return str([shown, capsys.readouterr().out, app.gateway.store.records._tables])


@pytest.mark.parametrize("key", KEYS)
async def test_a_key_sent_as_a_model_is_refused_and_never_leaves(app, upstream, capsys, key):
    replies = [
        await app.chat(model=key),
        await app.post("/v1/messages", json={"model": f"models/{key}", "messages": "misshapen"}),
        await app.post(f"/v1beta/models/{key}:countTokens", json={"contents": []}),
    ]
    assert [reply.status_code for reply in replies] == [404, 400, 404] and not upstream.requests
    assert "swapped" in replies[0].text and key not in await every_record(app, capsys, 3)


async def test_a_name_that_only_looks_like_a_key_is_served_but_not_recorded(app, capsys):
    assert (await app.chat(model=STRANGERS_KEY)).status_code == 200
    assert STRANGERS_KEY not in await every_record(app, capsys)


async def test_a_key_sent_as_a_fields_name_is_not_recorded(app, capsys):
    reply = await app.post("/v1/chat/completions", json={"model": "m", "messages": HI, CLIENT_KEY: 1})
    assert reply.status_code == 200 and CLIENT_KEY not in await every_record(app, capsys)


async def test_a_long_name_is_not_cut_inside_a_key(app, capsys):
    await app.chat(model="x" * 240 + CLIENT_KEY)
    await app.post("/v1/messages", json={"model": "x" * 240 + CLIENT_KEY})
    assert CLIENT_KEY[:12] not in await every_record(app, capsys, 2)


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("path", ["/admin/clients", "/admin/teams"])
async def test_a_key_cannot_be_the_name_of_a_client_or_team(app_in_process, tmp_path, path, key):
    app = app_in_process(admin_key=ADMIN_KEY, store=f"sqlite:///{tmp_path}/store.db")
    refusal = await app.post(path, json={"name": key}, headers=ADMIN)
    assert refusal.status_code == 400 and "holds a key" in refusal.text and key not in refusal.text
