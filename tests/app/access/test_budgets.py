"""Budgets under many requests at once: reservations, holds, teams and the whole gateway."""

import asyncio
import base64
import time

import pytest

from app.context import RequestContext
from app.store.base import StoreError
from app.usage.tables import BILLIONTHS, current_spans
from converters.errors import BudgetReserved, QuotaSpent
from tests.support.admin import WITH_ADMIN, bearer
from tests.support.gateway import CLIENT_KEY, HI, MODEL, OTHER_CLIENT_KEY
from tests.support.redis import redis_servers
from tests.support.replies import COUNTS, PNG, fails, picture, says

LEFT = "x-gateway-budget-remaining"


def budgeted(usd, **sections):
    return WITH_ADMIN | {"clients": [{"name": "ci", "key": CLIENT_KEY, "budget": {"usd": usd}}]} | sections


async def status(app, key=CLIENT_KEY, model="dollar"):
    return (await app.chat(model=model, headers=bearer(key))).status_code


async def context_of(app):
    caller = await app.gateway.access.identify({b"api-key": CLIENT_KEY.encode()}, None)
    return RequestContext("test", caller=caller)


@pytest.fixture(params=["sqlite", "redis"])
def store(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/store.db"
        return
    with redis_servers(tmp_path) as servers:
        yield servers.one().url


async def test_200_requests_at_once_on_two_replicas_spend_the_budget_and_no_more(store, app_in_process, upstream):
    replicas = [app_in_process(**budgeted(20, store=store)) for _ in range(2)]
    assert [await status(app) for app in replicas] == [200, 200]
    upstream.will(*[says("slow", delay=0.3)] * 200)
    replies = await asyncio.gather(*(replicas[n % 2].chat(model="dollar") for n in range(200)))
    refused = [reply for reply in replies if reply.status_code != 200]
    assert len(refused) == 200 - 18
    reserved = [reply for reply in refused if reply.json()["error"]["code"] == "budget_reserved"]
    assert reserved and all(
        reply.headers["retry-after"] and "x-should-retry" not in reply.headers for reply in reserved
    )


async def test_a_failed_request_gives_its_reservation_back(store, app_in_process, upstream):
    one, other = (app_in_process(**budgeted(1, store=store)) for _ in range(2))
    upstream.will(fails(400), says("ok"))
    assert await status(one) == 400
    await one.gateway.shared.ledger.flush()
    assert [await status(other), await status(other)] == [200, 429]


async def test_the_reservation_of_a_dead_process_lapses(store, app_in_process, upstream, skip_ahead, until):
    dead, living = (app_in_process(**budgeted(1, store=store)) for _ in range(2))
    upstream.will(says("never", delay=30), says("ok"))
    running = asyncio.create_task(dead.chat(model="dollar"))
    await until(lambda: upstream.requests)
    assert await status(living) == 429
    skip_ahead(31)
    await dead.gateway.shared.ledger.flush()
    assert await status(living) == 429, "a living process carries its reservation on"
    dead.gateway.shared.ledger._writer.cancel()
    skip_ahead(31)
    assert await status(living) == 200
    running.cancel()
    await asyncio.wait([running])


async def test_a_roomy_budget_holds_nobody_back(app_in_process, upstream):
    app = app_in_process(**budgeted(5))
    upstream.will(*[says("slow", delay=0.1)] * 200)
    replies = await asyncio.gather(*(app.chat(model="gemini-4-hydrogen", max_tokens=64_000) for _ in range(200)))
    assert {reply.status_code for reply in replies} == {200}


async def test_long_prompts_reserve_more_than_the_short_ones_before_them(app_in_process, upstream):
    app = app_in_process(**budgeted(0.1))
    assert await status(app, model="gemini-4-hydrogen") == 200
    upstream.will(*[says("slow", delay=0.1)] * 10)
    long = [{"role": "user", "content": "tide " * 20_000}]  # 25,000 tokens, at $0.0375.
    replies = await asyncio.gather(*(app.chat(long, model="gemini-4-hydrogen") for _ in range(10)))
    assert [reply.status_code for reply in replies].count(200) == 3


async def test_a_request_under_no_budget_waits_for_no_write(app_in_process, monkeypatch):
    app = app_in_process(**WITH_ADMIN)
    records = app.gateway.shared.ledger.records
    with monkeypatch.context() as watching:
        watching.setattr(records, "add", lambda *_: pytest.fail("wrote"))
        reply = await app.chat(model="dollar")
    assert reply.status_code == 200 and LEFT not in reply.headers


async def test_the_tightest_of_three_budgets_applies_and_is_named(app_in_process):
    clients = [
        {"name": "a", "key": CLIENT_KEY, "team": "rowers", "budget": {"usd": 9}},
        {"name": "b", "key": OTHER_CLIENT_KEY},
    ]
    app = app_in_process(**WITH_ADMIN, clients=clients, teams={"rowers": {"budget": {"usd": 2}}}, budget={"usd": 3})
    assert [(await app.chat(model="dollar")).headers[LEFT] for _ in range(2)] == ["1", "0"]
    assert "The team 'rowers' has spent its budget of $2 a month" in (await app.chat(model="dollar")).text
    assert await status(app, OTHER_CLIENT_KEY) == 200
    assert "The gateway has spent its budget of $3" in (await app.chat(headers=bearer(OTHER_CLIENT_KEY))).text
    assert (await app.get("/v1/models")).headers[LEFT] == "0"


async def test_the_gateways_budget_counts_callers_with_no_key_and_what_an_older_version_spent(app_in_process):
    app = app_in_process(models=WITH_ADMIN["models"], clients=[], budget={"usd": 3})
    await app.gateway.store.records.add("older", 1, {current_spans()["month"].table: {"client:ci": 2 * BILLIONTHS}})
    assert [await status(app), await status(app)] == [200, 429]


async def test_an_unpriced_gemini_model_is_charged_the_dearest_price(app_in_process, upstream, capsys):
    app = app_in_process(**budgeted(1))
    upstream.will(says("a", counts=COUNTS | {"promptTokenCount": 300_000, "totalTokenCount": 300_005}))
    reply = await app.chat(model="gemini-unheard-of")
    assert "cost" not in reply.json()["usage"] and await status(app) == 429
    assert capsys.readouterr().out.count("dearest price") == 1


async def test_the_operator_is_told_once_at_80_and_once_at_100_percent(app_in_process, capsys):
    app = app_in_process(**budgeted(10))
    assert [await status(app) for _ in range(11)] == [200] * 10 + [429]
    log = capsys.readouterr().out
    assert (log.count("has reached 80%"), log.count("has reached 100%")) == (1, 1)


async def test_token_counts_are_free_of_a_spent_budget(app_in_process):
    reply = await app_in_process(**budgeted(0)).post(
        "/v1/messages/count_tokens", json={"model": "dollar", "messages": HI}
    )
    assert reply.status_code == 200


async def test_of_many_holds_at_once_only_those_that_fit_are_placed(store, app_in_process):
    replicas = [app_in_process(**budgeted(1, store=store)) for _ in range(2)]

    async def hold(number):
        app = replicas[number % 2]
        await app.gateway.budgets.hold(await context_of(app), f"job{number}", 50, 0.5, time.time() + 60)
        return f"job{number}"

    outcomes = await asyncio.gather(*map(hold, range(10)), return_exceptions=True)
    [placed] = [outcome for outcome in outcomes if not isinstance(outcome, BudgetReserved)]
    restarted = app_in_process(**budgeted(1, store=store))
    assert "batches that are still running" in (await restarted.chat(model="dollar")).text
    await restarted.gateway.budgets.release_hold(placed)
    for app in replicas:
        await app.gateway.shared.ledger.flush()
    assert await status(restarted) == 200


async def test_a_hold_is_refused_if_its_sure_cost_is_more_than_is_left(app_in_process):
    app = app_in_process(**budgeted(1))
    with pytest.raises(QuotaSpent, match=r"has \$1 left of its budget of \$1 a month, and the input alone costs \$2"):
        await app.gateway.budgets.hold(await context_of(app), "job", 3, 2, time.time() + 60)


async def test_while_the_store_is_down_a_process_still_holds_its_own_requests(app_in_process, upstream, monkeypatch):
    app = app_in_process(**budgeted(5))
    assert await status(app) == 200

    async def down(*_):
        raise StoreError("no answer")

    with monkeypatch.context() as outage:
        outage.setattr(app.gateway.shared.ledger.records, "add", down)
        upstream.will(*[says("slow", delay=0.1)] * 20)
        assert (await asyncio.gather(*(status(app) for _ in range(20)))).count(200) == 4


async def test_a_hold_that_is_cancelled_midway_ties_up_nothing(app_in_process, monkeypatch):
    app = app_in_process(**budgeted(5))
    ledger = app.gateway.shared.ledger
    swap = ledger.records.swap

    async def swap_and_be_cancelled(table, name, old, new):
        done = await swap(table, name, old, new)
        if new:
            raise asyncio.CancelledError
        return done

    monkeypatch.setattr(ledger.records, "swap", swap_and_be_cancelled)
    with pytest.raises(asyncio.CancelledError):
        await app.gateway.budgets.hold(await context_of(app), "job", 50, 0, time.time() + 60)
    assert await ledger.records.read(["holds"]) == [{}]


async def test_a_refusal_shows_what_another_replica_has_just_spent(store, app_in_process):
    one, other = (app_in_process(**budgeted(1, store=store)) for _ in range(2))
    await other.gateway.shared.ledger.catch_up()
    assert await status(one) == 200
    await one.gateway.shared.ledger.flush()
    refused = await other.chat(model="dollar")
    assert (refused.status_code, refused.headers[LEFT]) == (429, "0")


IMAGE_MODEL = "gemini-3-pro-image"
CONTENTS = [{"parts": [{"text": "hi"}]}]


@pytest.mark.parametrize(
    ("path", "request_", "calls"),
    [
        ("/v1/completions", {"json": {"model": MODEL, "prompt": ["a"] * 5}}, 10),
        ("/v1/chat/completions", {"json": {"model": "free", "messages": HI}}, 10),
        (
            "/v1/images/edits",
            {"data": {"model": IMAGE_MODEL, "prompt": "a", "n": "5"}, "files": {"image": base64.b64decode(PNG)}},
            10,
        ),
        (
            f"/v1beta/models/{MODEL}:generateContent",
            {"json": {"contents": CONTENTS, "generationConfig": {"candidateCount": 5}}},
            2,
        ),
    ],
    ids=["prompts", "fallback", "form", "candidates"],
)
async def test_a_first_rush_reserves_for_every_answer_and_model(app_in_process, upstream, path, request_, calls):
    dollar_an_answer = {"provider": "gemini", "price": {"input": 0, "output": 500}}
    free = {"provider": "gemini", "price": {"input": 0, "output": 0}, "fallbacks": [MODEL]}
    app = app_in_process(**budgeted(9.5, models={MODEL: dollar_an_answer, IMAGE_MODEL: dollar_an_answer, "free": free}))
    answer = says("a", picture(), delay=0.5, counts=COUNTS | {"candidatesTokenCount": 2000})
    upstream.will(lambda request: fails(404) if request.model == "free" else answer)
    await asyncio.gather(*(app.post(path, **request_) for _ in range(20)))
    assert sum(request.model != "free" for request in upstream.requests) == calls
