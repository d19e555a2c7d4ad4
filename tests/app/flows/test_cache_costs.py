"""A cache's creation, storage and extension are reserved and charged. The upstream's caches hold 100,000 tokens."""

import asyncio
from datetime import UTC, datetime

import pytest

from converters.billing.storage import storage_cost
from tests.support.files import cached, failure
from tests.support.gateway import MODEL, provider, usual_config

HOUR = 3600


@pytest.fixture
def gateway(app_in_process, upstream):
    def build(usd=100, **price):
        client = usual_config(upstream)["clients"][0] | {"budget": {"usd": usd}}
        price = {"input": 1, "output": 1, "cache_storage": 10} | price
        models = {MODEL: {"provider": "gemini", "price": price}, "gemini-*": {"provider": "gemini"}}
        return app_in_process(clients=[client], models=models)

    return build


def make(app, hours=1, model=MODEL, text="Tides."):
    body = {"model": model, "contents": [{"parts": [{"text": text}]}], "ttl": f"{hours * HOUR}s"}
    return app.post("/v1beta/cachedContents", json=body)


def money(reply):
    cost = reply.headers.get("x-gateway-cost")
    return cost and round(float(cost), 2), round(float(reply.headers["x-gateway-budget-remaining"]), 2)


def test_each_stretch_of_storage_has_the_price_of_its_date():
    new_year = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
    times = (10**6, new_year - 2 * HOUR, new_year + 3 * HOUR)
    assert storage_cost("gemini-3.8-flash", None, *times) == (2 * 0.5 + 3 * 1, True)
    assert storage_cost("gemini-3.1-pro-preview", None, *times) == (5 * 4.5, True)
    assert storage_cost("gemini-3.5-flash-lite", None, *times) == (5 * 4.5, False)
    assert storage_cost("gemini-3.8-flash", 0, *times) == (0, True)


async def test_each_hour_is_charged_once_and_none_is_given_back(gateway):
    app = gateway()
    made = await make(app, hours=2)
    assert money(made) == (2.1, 97.9)
    path = f"/v1beta/{made.json()['name']}"
    assert money(await app.patch(path, json={"ttl": f"{5 * HOUR}s"})) == (3, 94.9)
    assert money(await app.patch(path, json={"ttl": f"{HOUR}s"})) == (None, 94.9)
    assert money(await app.patch(path, json={"ttl": f"{6 * HOUR}s"})) == (1, 93.9)
    assert money(await app.get(path)) == money(await app.delete(path)) == (None, 93.9)


async def test_unpriced_storage_uses_up_the_budget_at_the_dearest_rate(gateway):
    assert money(await make(gateway(), hours=10, model="gemini-3.5-flash-lite")) == (None, 100 - 4.5 - 0.03)


async def test_storage_that_costs_more_than_is_left_is_refused(gateway, upstream):
    app = gateway(usd=5)
    refusal = await make(app, hours=6, text="Tide" * 100_000)
    assert refusal.status_code == 429 and "storage alone" in refusal.text and not upstream.calls
    underestimated = await make(app, hours=6)
    assert "has been deleted" in underestimated.text and not upstream.things and money(underestimated)[1] == 4.9
    path = f"/v1beta/{await cached(app)}"
    assert failure(await app.patch(path, json={"expire_time": "2100-01-01T00:00:00Z"}))[0] == 429
    assert failure(await app.patch(path, json={"ttl": {"seconds": 10**9}}))[0] == 400


async def test_caches_made_at_once_cannot_multiply_a_budget(gateway, upstream):
    app = gateway(usd=5)
    await asyncio.gather(*(make(app, hours=2, text="Tide" * 100_000) for _ in range(10)))
    assert len(upstream.things) == 2


async def test_extension_whose_reply_was_lost_is_charged_when_it_is_seen(gateway, upstream):
    app = gateway()
    path = f"/v1beta/{await cached(app)}"
    upstream.loses_reply = lambda http: http.method == "PATCH"
    assert (await app.patch(path, json={"ttl": f"{4 * HOUR}s"})).status_code == 503
    assert [money(await app.get(path))[0] for _ in range(2)] == [3, None]


async def test_cache_is_recorded_and_charged_although_its_request_is_cancelled(gateway, upstream):
    app = gateway()
    loop = asyncio.get_running_loop()
    request = asyncio.create_task(make(app))
    upstream.trouble = lambda http, key: loop.call_soon_threadsafe(request.cancel) and None
    await asyncio.wait([request])
    listing = await app.get("/v1beta/cachedContents")
    assert (
        request.result().status_code == 503 and len(listing.json()["cachedContents"]) == 1 and money(listing)[1] == 98.9
    )


@pytest.mark.parametrize("naming", [{}, {"displayName": "Tides"}, {"display_name": "Tides"}])
async def test_cache_whose_reply_was_lost_is_found_recorded_and_charged(gateway, upstream, naming):
    app = gateway()
    earlier = await cached(app, **naming)
    upstream.loses_reply = lambda http: http.method == "POST"
    body = {"model": MODEL, "contents": [{"parts": [{"text": "Tides."}]}], **naming}
    made = await app.post("/v1beta/cachedContents", json=body)
    assert money(made) == (1.1, 97.8) and made.json()["name"] != earlier and len(upstream.things) == 2
    path = f"/v1beta/{made.json()['name']}"
    seen = [made, await app.get(path), await app.patch(path, json={"ttl": "60s"})]
    assert {reply.json()["displayName"] for reply in seen} == {"Tides" if naming else ""}


async def test_cache_that_was_never_made_costs_nothing(gateway, upstream):
    app = gateway()
    await cached(app)
    upstream.trouble = lambda http, key: http.method == "POST" and (503, "Overloaded.")
    failed = await make(app)
    assert failed.status_code == 503 and money(failed) == (None, 98.9)


async def test_creation_that_timed_out_is_charged_its_estimate(app_in_process, upstream, monkeypatch):
    monkeypatch.setattr(upstream, "_create_cache", lambda *_: asyncio.sleep(5))
    models = {MODEL: {"provider": "gemini", "price": {"input": 1, "output": 1, "cache_storage": 10}}}
    app = app_in_process(models=models, providers={"gemini": provider(upstream, timeout={"idle": 0.3})})
    failed = await make(app, text="Tide" * 100_000)
    assert failed.status_code == 504 and float(failed.headers["x-gateway-cost"]) == pytest.approx(1.1, rel=0.01)
