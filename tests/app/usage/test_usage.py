"""Usage totals and budgets."""

import csv
import io
import time
from datetime import UTC, datetime

import pytest

from app.store.base import StoreError
from app.usage import tally
from app.usage.tables import INDEX
from tests.support.admin import ADMIN, WITH_ADMIN, bearer
from tests.support.gateway import CLIENT_KEY, MODEL, OTHER_CLIENT_KEY
from tests.support.replies import COUNTS, fails, says


@pytest.fixture
def set_clock(monkeypatch):
    def set_to(text):
        moment = datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
        monkeypatch.setattr(time, "time", lambda: moment)

    return set_to


def budgeted(usd, per="month"):
    return WITH_ADMIN | {"clients": [{"name": "ci", "key": CLIENT_KEY, "budget": {"usd": usd, "per": per}}]}


async def usage(app, **query):
    reply = await app.get("/admin/usage", params=query, headers=ADMIN)
    assert reply.status_code == 200, reply.text
    return reply.json()


async def column(app, name, by="client", **query):
    return {row[by]: row[name] for row in (await usage(app, by=by, **query))["data"]}


async def statuses(app, count):
    return [(await app.chat(model="dollar")).status_code for _ in range(count)]


@pytest.mark.parametrize("route", ["", "/compact", "/input_tokens"])
async def test_request_whose_history_is_missing_counts_for_its_model(app_in_process, route):
    app = app_in_process(**WITH_ADMIN)
    body = {"model": MODEL, "input": [{"type": "item_reference", "id": "msg_unknown"}]}
    assert (await app.post(f"/v1/responses{route}", json=body)).status_code in (400, 404)
    assert await column(app, "errors", "model") == {MODEL: 1}


async def test_totals_by_client_and_model(app_in_process, upstream):
    app = app_in_process(**WITH_ADMIN)
    await app.chat(model="dollar", stream=True)
    await app.chat(model="dollar", n=2)
    await app.chat(model="gemini-unpriced", headers=bearer(OTHER_CLIENT_KEY))
    upstream.will(fails(400))
    await app.chat()
    await app.post("/v1/chat/completions", content="{")
    await app.get("/favicon.png")
    await app.chat(headers=bearer("a stranger"))
    first, second = (await usage(app))["data"]
    assert first.pop("mean_duration_ms") > 0 and first.pop("mean_first_token_ms") > 0
    assert (first["client"], first["requests"], first["errors"], first["cost"]) == ("tests", 4, 2, 3)
    assert first["prompt_tokens"] == 3 * COUNTS["promptTokenCount"]
    assert (second["client"], second["cost"], second["unpriced_requests"]) == ("other", None, 1)
    assert await column(app, "requests", "model") == {MODEL: 3, "gemini-unpriced": 1, "none": 1}
    assert await column(app, "requests", "model", client="other") == {"gemini-unpriced": 1}


async def test_after_a_fallback_each_model_keeps_what_it_billed(app_in_process, upstream):
    first = WITH_ADMIN["models"]["dollar"] | {"fallbacks": ["gemini-unpriced"]}
    app = app_in_process(**WITH_ADMIN | {"models": WITH_ADMIN["models"] | {"dollar": first}})
    upstream.will(*[says(finish="MALFORMED_FUNCTION_CALL")] * 3, says("fine"))
    assert (await app.chat(model="dollar")).status_code == 200
    assert await column(app, "cost", "model") == {MODEL: 3, "gemini-unpriced": None}
    assert await column(app, "requests", "model") == {MODEL: 0, "gemini-unpriced": 1}


async def test_invented_names_neither_grow_the_totals_nor_hide_a_real_model(app_in_process, upstream):
    app = app_in_process(**WITH_ADMIN)
    for number in range(40):
        await app.chat(model=f"invented-{number}")
    await app.chat()
    rows = await column(app, "requests", "model")
    assert (len(rows), rows["other"], rows[MODEL]) == (34, 8, 1)


@pytest.mark.parametrize(
    ("since", "until", "requests"),
    [
        ("2027-03-01", "2027-03-01", 2),
        ("", "2027-02", 1),
        ("2027-03", "", 3),
        ("2027-03-01T10:00:00Z", "", 2),
        ("2027-03-01T11:00:00 01:00", "2027-03-02T00:00", 1),
        ("2027-03-02T08:31", "", 0),
        ("1803859200", "", 3),
        ("2030-01-01", "", 0),
        ("0001-01-01", "9999-12-30", 4),
    ],
)
async def test_range(app_in_process, set_clock, since, until, requests):
    app = app_in_process(**WITH_ADMIN)
    for moment in ("2027-02-28T23:59:59", "2027-03-01T09:59:59", "2027-03-01T10:00:00", "2027-03-02T08:30:00"):
        set_clock(moment)
        await app.chat()
    set_clock("2027-03-02T09:00:00")
    assert sum((await column(app, "requests", **{"from": since, "to": until})).values()) == requests


@pytest.mark.parametrize(
    ("query", "param"),
    [("by=week", "by"), ("from=01/02/2027", "from"), ("to=2027-13", "to"), ("from=2027-02-02&to=2027-02-01", "from")],
)
async def test_bad_question_names_its_parameter(app_in_process, query, param):
    reply = await app_in_process(**WITH_ADMIN).get(f"/admin/usage?{query}", headers=ADMIN)
    assert (reply.status_code, reply.json()["error"]["param"]) == (400, param)


async def test_old_hours_live_on_in_their_days_and_old_days_go(app_in_process, set_clock):
    app = app_in_process(**WITH_ADMIN)
    ledger = app.gateway.shared.ledger
    for moment in ("2026-01-01T05:00", "2027-03-01T05:00", "2027-03-20T05:00"):
        set_clock(moment)
        await app.chat(model="dollar")
        await ledger.flush()
    await ledger._prune()
    assert await column(app, "cost", "day") == {"2027-03-01": 1, "2027-03-20": 1}
    assert await column(app, "cost", "hour") == {"2027-03-20T05:00:00Z": 1}
    widened = await usage(app, **{"from": "2027-03-01T06:00", "to": "2027-03-01T07:00"})
    assert (widened["from"], widened["to"]) == ("2027-03-01T00:00:00Z", "2027-03-02T00:00:00Z")
    [index] = await ledger.records.read([INDEX])
    assert len(index) == 11 and set(ledger.records._tables) == {INDEX, *index}


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), ("@x", "'@x"), ("\t-2", "\t'-2"), ("a;=b", "a;'=b"), ("a-b", "a-b"), ('é,"x"', 'é,"x"')],
)
async def test_spreadsheet_cell_is_never_a_formula(app_in_process, name, cell):
    app = app_in_process(**WITH_ADMIN, clients=[{"name": name, "key": CLIENT_KEY}])
    await app.chat()
    reply = await app.get("/admin/usage?format=csv", headers=ADMIN)
    [row] = csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig")))
    assert row["client"] == cell and row["cost"].startswith("0.0000")


@pytest.mark.parametrize(("per", "later", "status"), [("day", "12-31", 200), ("month", "12-31", 429)])
async def test_budget_lasts_for_its_calendar_period(app_in_process, upstream, set_clock, per, later, status):
    app = app_in_process(**budgeted(2, per))
    set_clock("2026-12-30T23:59:59")
    assert await statuses(app, 3) == [200, 200, 429] and len(upstream.requests) == 2
    set_clock(f"2026-{later}T00:00:00")
    assert await statuses(app, 1) == [status]
    set_clock("2027-01-01T00:00:00")
    assert await statuses(app, 3) == [200, 200, 429]


async def test_spent_budget_says_so_and_is_not_retried(app_in_process, set_clock):
    set_clock("2026-12-30T12:00")
    reply = await app_in_process(**budgeted(0)).chat()
    assert (reply.json()["error"]["code"], reply.headers["x-should-retry"]) == ("insufficient_quota", "false")
    assert "budget of $0 a month. It starts afresh on 2027-01-01" in reply.text


async def test_budget_is_shared_through_the_store_and_nothing_counts_twice(app_in_process, tmp_path):
    one, other = (app_in_process(**budgeted(4), store=f"sqlite:///{tmp_path}/store.db") for _ in range(2))
    assert await statuses(one, 2) == [200, 200]
    await one.gateway.shared.ledger.flush()
    assert await statuses(one, 1) == [200]
    await one.gateway.shared.ledger.flush()
    assert await statuses(other, 2) == [200, 429]


async def test_while_the_store_is_down_a_budget_holds_and_a_lost_reply_counts_once(app_in_process, monkeypatch):
    app = app_in_process(**budgeted(3))
    ledger = app.gateway.shared.ledger
    add = ledger.records.add

    async def add_and_lose_the_reply(*batch):
        await add(*batch)
        raise StoreError("no answer")

    async def down(_):
        raise StoreError("no answer")

    with monkeypatch.context() as outage:
        assert await statuses(app, 1) == [200]
        outage.setattr(ledger.records, "add", add_and_lose_the_reply)
        outage.setattr(ledger.records, "read", down)
        for expected in (200, 200, 429):
            with pytest.raises(StoreError):
                await ledger.flush()
            assert await statuses(app, 1) == [expected]
        assert (await app.get("/admin/usage", headers=ADMIN)).status_code == 503
    assert await column(app, "cost") == {"ci": 3}


async def test_past_the_bound_rows_are_lost_but_the_budget_holds(app_in_process, monkeypatch, capsys):
    monkeypatch.setattr(tally, "MOST_ROWS", 1)
    app = app_in_process(**budgeted(2))
    assert await statuses(app, 3) == [200, 200, 429]
    await app.gateway.shared.ledger._write()
    assert "2 requests are missing" in capsys.readouterr().out


async def test_absurd_counts_do_not_stop_the_totals(app_in_process, upstream):
    app = app_in_process(**WITH_ADMIN)
    upstream.will(says("a", counts={"promptTokenCount": 1e30, "candidatesTokenCount": -5}))
    await app.chat()
    assert await column(app, "requests") == {"tests": 1}
