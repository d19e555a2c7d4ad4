"""What /admin/providers says of each key's recent calls."""

import pytest

from app.store.base import StoreError
from tests.support.admin import ADMIN, ADMIN_KEY, WITH_ADMIN, bearer
from tests.support.gateway import HI, MODEL, provider
from tests.support.replies import Raw, bad_key, fails, over_quota, says, whole

OTHER_MODEL = "gemini-3.5-flash-lite"


async def calls(app, place=0):
    state = (await app.get("/admin/providers", headers=ADMIN)).json()["data"][place]
    return state["calls"] or state["keys"][0]["calls"]


def counted(recent):
    return [sum(slot[kind] for slot in recent["last_hour"]) for kind in ("answered", "failed")]


@pytest.fixture
def app(app_in_process):
    return app_in_process(**WITH_ADMIN)


async def test_a_spent_daily_quota_stands_until_that_model_answers(app, upstream, skip_ahead):
    assert (await calls(app))["health"] == "untried"
    upstream.will(over_quota("Day"), whole({"totalTokens": 3}), says("other"), says("same"))
    await app.chat()
    skip_ahead(7200)
    count = await app.post("/v1/messages/count_tokens", json={"model": MODEL, "messages": HI})
    assert count.status_code == 200 and (await calls(app))["health"] == "failing"
    await app.chat(model=OTHER_MODEL)
    recent = await calls(app)
    assert (recent["health"], recent["failures"][0]["cause"]) == ("unsteady", "daily_quota")
    await app.chat()
    recent = await calls(app)
    assert (recent["health"], recent["failures"], counted(recent)) == ("working", [], [2, 0])


async def test_workers_add_up_and_a_replaced_key_starts_afresh(app_in_process, upstream, tmp_path):
    shared = WITH_ADMIN | {"store": f"sqlite:///{tmp_path}/store.db"}
    one, other = app_in_process(**shared), app_in_process(**shared)
    upstream.will(*[fails(503)] * 6)
    for app in (one, other):
        await app.chat()
        await app.gateway.shared.outcomes.flush()
    recent = await calls(one)
    assert (recent["health"], recent["failures"][0]["upstream_status"], counted(recent)) == ("failing", 503, [0, 6])
    replaced = app_in_process(**shared, providers={"gemini": provider(upstream, keys=["another-gemini-key"])})
    assert (await calls(replaced))["health"] == "untried"


async def test_a_provider_without_keys_has_outcomes(app_in_process, upstream):
    app = app_in_process(admin_key=ADMIN_KEY)
    upstream.will(*[Raw([], reset=True)] * 3)
    await app.chat(model="local/llama")
    assert (await calls(app, place=1))["health"] == "failing"


async def test_what_a_caller_did_wrong_is_not_held_against_the_provider(app_in_process, upstream):
    models = {"gemini-*": {"provider": "gemini"}}
    app = app_in_process(clients=[], providers={"gemini": provider(upstream, keys=())}, models=models)
    upstream.will(fails(400), fails(404, "models/x is not found"), bad_key(), over_quota("Day"))
    for _ in range(4):
        await app.chat(headers=bearer("a-callers-own-gemini-key"))
    assert (await calls(app))["health"] == "untried"


async def test_outcomes_wait_while_the_store_is_down(app, upstream, monkeypatch):
    async def down(*_):
        raise StoreError("down")

    upstream.will(says("hi"))
    await app.chat()
    with monkeypatch.context() as patch:
        patch.setattr(app.gateway.store.records, "get", down)
        await app.gateway.shared.outcomes.flush()
        assert counted(await calls(app)) == [1, 0]
    await app.gateway.shared.outcomes.flush()
    assert counted(await calls(app)) == [1, 0]
