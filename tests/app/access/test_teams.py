"""Managed teams, usage by team, and where each budget stands."""

import asyncio
import csv
import time
from collections import Counter

import orjson
import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.store.base import StoreError
from app.usage.tables import GRAINS, INDEX
from tests.support.admin import ADMIN, WITH_ADMIN, bearer
from tests.support.gateway import CLIENT_KEY
from tests.support.replies import says
from tests.support.upstream import eventually


@pytest.fixture
def app(app_in_process):
    return app_in_process(**WITH_ADMIN, teams={"Rowers": {"budget": {"usd": 3, "per": "day"}}, "sailors": None})


async def admin(app, method, path, **body):
    return await app.request(method, f"/admin{path}", json=body or None, headers=ADMIN)


async def rows(app, path):
    return (await admin(app, "GET", path)).json()["data"]


async def new_key(app, name, **settings):
    return (await admin(app, "POST", "/clients", name=name, **settings)).json()["key"]


async def spend(app, key):
    return await app.chat(model="dollar", headers=bearer(key))


async def start_slow_request(app, key, upstream):
    upstream.will(says("slow", delay=2))
    running = asyncio.create_task(spend(app, key))
    await asyncio.to_thread(eventually, lambda: upstream.requests)
    return running


async def gauge(app):
    families = text_string_to_metric_families((await app.get("/metrics", headers=ADMIN)).raise_for_status().text)
    samples = [sample for family in families for sample in family.samples if "budget_remaining" in sample.name]
    return {(sample.labels["kind"], sample.labels["name"]): sample.value for sample in samples}


async def test_life_of_a_managed_team(app):
    assert (await admin(app, "POST", "/teams", name="a/b", budget={"usd": 1, "per": "day"})).status_code == 201
    one, other = await new_key(app, "one", team="a/b"), await new_key(app, "two", team="a/b")
    assert (await spend(app, one)).status_code == 200
    assert "The team 'a/b' has spent its budget of $1 a day" in (await spend(app, other)).text

    changed = (await admin(app, "PATCH", "/teams/a%2Fb", budget={"usd": 5})).json()
    assert (changed["budget"], changed["clients"]) == ({"usd": 5, "per": "day"}, ["one", "two"])
    assert (await spend(app, other)).headers["x-gateway-budget-remaining"] == "3"

    assert (await admin(app, "DELETE", "/teams/a%2Fb")).status_code == 409
    await admin(app, "PATCH", "/clients/one", team=None)
    await admin(app, "DELETE", "/clients/two")
    assert [(await admin(app, "DELETE", "/teams/a%2Fb")).status_code for _ in range(2)] == [200, 404]


async def test_teams_of_the_config_are_not_changed_here(app):
    replies = [await admin(app, "POST", "/teams", name="sailors"), await admin(app, "DELETE", "/teams/sailors")]
    replies.append(await admin(app, "PATCH", "/teams/Rowers", budget=None))
    assert [reply.status_code for reply in replies] == [409] * 3


async def test_an_unknown_team_is_refused_with_a_suggestion(app, app_in_process):
    assert "Did you mean 'Rowers'?" in (await admin(app, "POST", "/clients", name="a", team="rowers")).text
    await new_key(app, "a", team="Rowers")
    assert [(await admin(app, "PATCH", "/clients/a", team=team)).status_code for team in ("", "x")] == [400, 400]
    assert "none yet" in (await admin(app_in_process(**WITH_ADMIN), "POST", "/clients", name="a", team="x")).text


@pytest.mark.parametrize("path", ["/clients", "/teams"])
async def test_changing_part_of_a_budget_keeps_the_rest(app, path):
    async def changed(budget):
        reply = await admin(app, "PATCH", f"{path}/a", budget=budget)
        return reply.json().get("budget", reply.status_code)

    await admin(app, "POST", path, name="a", budget={"usd": 5, "per": "day"})
    assert await changed({"usd": 9}) == {"usd": 9, "per": "day"}
    assert await changed({"per": "month"}) == {"usd": 9, "per": "month"}
    assert [await changed({"usd": amount}) for amount in ("", None, "0,50")] == [400] * 3
    assert [await changed(None), await changed({"per": "day"})] == [None, 400]


async def test_usage_stays_with_the_team_that_the_client_had(app):
    key = await new_key(app, "mover", team="Rowers")
    for next_team in ("sailors", "sailors", None, None):
        await spend(app, key)
        await admin(app, "PATCH", "/clients/mover", team=next_team)
    await spend(app, CLIENT_KEY)
    await admin(app, "DELETE", "/clients/mover")

    by_team = {row["team"]: (row["requests"], row["cost"]) for row in await rows(app, "/usage?by=team")}
    assert by_team == {"Rowers": (1, 1), "sailors": (2, 2), None: (2, 2)}
    assert [(row["client"], row["cost"]) for row in await rows(app, "/usage?team=sailors")] == [("mover", 2)]
    assert [row["cost"] for row in await rows(app, "/usage?by=minute&team=Rowers")] == [1]
    assert [row["cost"] for row in await rows(app, "/usage")] == [4, 1]
    table = csv.DictReader((await admin(app, "GET", "/usage?by=team&format=csv")).text.splitlines())
    assert {row["team"]: row["cost"] for row in table} == {"Rowers": "1", "sailors": "2", "": "2"}


async def test_usage_keeps_the_form_that_the_first_release_reads_and_writes(app):
    records = app.gateway.store.records
    table = GRAINS["day"].table(time.time())
    await records.add("old", 1, {table: Counter({'["a","m","requests"]': 7}), INDEX: Counter([table])})
    await spend(app, await new_key(app, "a", team="Rowers"))
    assert {row["team"]: row["requests"] for row in await rows(app, "/usage?by=team")} == {"Rowers": 1, None: 7}
    [stored] = await records.read([table])
    assert {len(orjson.loads(name)) for name in stored} == {3}


async def test_a_team_that_left_the_config_is_shown_as_missing_and_warned_of(app_in_process, tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr("app.access.budgets.warn", warnings.append)
    store = f"sqlite:///{tmp_path}/store.db"
    key = await new_key(app_in_process(**WITH_ADMIN, store=store, teams={"old": {}}), "a", team="old")
    app = app_in_process(**WITH_ADMIN, store=store)
    assert [(await spend(app, key)).status_code for _ in range(2)] == [200, 200]
    assert len(warnings) == 1 and "'old' no longer exists" in warnings[0]
    assert (await admin(app, "PATCH", "/clients/a", requests_per_minute=5)).status_code == 200
    assert [(team["source"], team["spent"]["day"]) for team in await rows(app, "/teams")] == [("missing", 2)]


async def test_a_budget_may_be_removed_while_a_request_runs(app, upstream):
    await admin(app, "POST", "/teams", name="t", budget={"usd": 5})
    key = await new_key(app, "a", team="t")
    running = await start_slow_request(app, key, upstream)
    await admin(app, "PATCH", "/teams/t", budget=None)
    assert (await running).status_code == 200


async def test_another_process_shows_what_is_spent_and_reserved(app_in_process, upstream, tmp_path):
    sections = WITH_ADMIN | {"store": f"sqlite:///{tmp_path}/store.db", "budget": {"usd": 50}}
    one, other = app_in_process(**sections), app_in_process(**sections)
    await admin(one, "POST", "/teams", name="t", budget={"usd": 9})
    key = await new_key(one, "a", team="t", budget={"usd": 4, "per": "day"})
    await spend(one, key)
    running = await start_slow_request(one, key, upstream)
    shown = await rows(other, "/budgets")
    assert [(row["spent"], row["reserved"]) for row in shown] == [(1, pytest.approx(1))] * 3
    remaining = {("client", "a"): 3, ("team", "t"): 8, ("gateway", ""): 49}
    assert {(row["kind"], row["name"]): row["remaining"] for row in shown} == remaining
    assert await gauge(other) == remaining
    await running


@pytest.mark.parametrize("hangs", [False, True])
async def test_metrics_outlive_the_store_and_show_no_budget_that_was_never_read(app, monkeypatch, hangs):
    async def down(*_):
        if hangs:
            await asyncio.Event().wait()
        raise StoreError("no answer")

    monkeypatch.setattr(app.gateway.store.records, "read", down)
    assert await gauge(app) == {}


async def test_the_gauge_keeps_the_last_totals_while_the_store_is_down(app, monkeypatch):
    async def down(*_):
        raise StoreError("no answer")

    await spend(app, await new_key(app, "a", team="Rowers"))
    monkeypatch.setattr(app.gateway.store.records, "read", down)
    await app.gateway.shared.ledger._watcher.current()
    assert await gauge(app) == {("team", "Rowers"): 2}
