"""Keys that expire or are suspended, and finding a client by its scope."""

from datetime import UTC, date, datetime, timedelta

import orjson
import pytest
from pydantic import ValidationError

from app.config.clients import Client
from converters.errors import Forbidden, Unauthorized
from tests.support.admin import ADMIN, WITH_ADMIN, bearer
from tests.support.gateway import CLIENT_KEY, HI, MODEL

ROUTES = {
    "/v1/chat/completions": {"model": MODEL, "messages": HI},
    "/v1/messages": {"model": MODEL, "messages": HI, "max_tokens": 10},
    f"/v1beta/models/{MODEL}:generateContent": {"contents": [{"parts": [{"text": "Hi"}]}]},
}


def client_with(**settings):
    return WITH_ADMIN | {"clients": [{"name": "ci", "key": CLIENT_KEY, **settings}]}


@pytest.mark.parametrize("written", [date(2027, 6, 30), "2027-06-30", "2027/6/30", "30.06.2027", "June 30, 2027"])
def test_a_day_with_one_reading_is_accepted(written):
    assert Client(name="ci", expires=written).expires == date(2027, 6, 30)


@pytest.mark.parametrize(
    ("written", "reason"),
    [
        ("01/02/2027", "Write 2027-01-02 or 2027-02-01"),
        ("2027-06-30T00:00:00Z", "no time"),
        (datetime(2027, 6, 30), "no time"),
        *[(other, "year-month-day") for other in ("27-06-30", "2027-02-30", "2027-06", "30d", 1814313600, True)],
    ],
)
def test_any_other_is_refused(written, reason):
    with pytest.raises(ValidationError, match=reason):
        Client(name="ci", expires=written)


@pytest.mark.parametrize(("days_left", "status"), [(0, 200), (-1, 403)])
async def test_a_key_works_through_its_last_day(app_in_process, days_left, status):
    app = app_in_process(**client_with(expires=datetime.now(UTC).date() + timedelta(days_left)))
    assert (await app.chat()).status_code == status


@pytest.mark.parametrize("path", ROUTES)
@pytest.mark.parametrize(
    ("settings", "word"), [({"expires": "2020-01-01"}, "expired"), ({"suspended": True}, "suspended")]
)
async def test_the_refusal_says_why_and_is_recorded_under_the_client(app_in_process, upstream, path, settings, word):
    app = app_in_process(**client_with(**settings))
    reply = await app.post(path, json=ROUTES[path])
    assert reply.status_code == 403 and word in reply.json()["error"]["message"]
    [entry] = (await app.get("/admin/requests", headers=ADMIN)).json()["data"]
    assert (entry["client"], entry["status"]) == ("ci", 403)


async def test_a_scope_leads_to_its_client_for_as_long_as_that_exists(app_in_process):
    app = app_in_process(**client_with())
    access = app.gateway.access
    key = (await app.post("/admin/clients", json={"name": "bot"}, headers=ADMIN)).json()["key"]
    scope = (await access.identify({b"api-key": key.encode()}, None)).scope
    assert [(await access.active_caller_of(each)).name for each in (scope, "client:ci")] == ["bot", "ci"]

    await app.request("PATCH", "/admin/clients/bot", json={"suspended": True}, headers=ADMIN)
    assert (await app.chat(headers=bearer(key))).status_code == 403
    assert (await access.caller_of(scope)).name == "bot"
    with pytest.raises(Forbidden, match="suspended"):
        await access.active_caller_of(scope)

    await app.request("DELETE", "/admin/clients/bot", headers=ADMIN)
    assert [await access.caller_of(each) for each in (scope, "client:gone", "anonymous")] == [None] * 3
    with pytest.raises(Unauthorized, match="revoked"):
        await access.active_caller_of(scope)


async def test_with_no_clients_only_keyless_scopes_are_known(app_in_process):
    access = app_in_process(clients=[]).gateway.access
    assert (await access.active_caller_of("key:abc")).scope == "key:abc"
    assert await access.caller_of("client:ci") is None


async def test_a_client_is_stored_without_the_settings_that_it_does_not_use(app_in_process):
    app = app_in_process(**WITH_ADMIN)
    await app.post("/admin/clients", json={"name": "bot", "expires": "2099-01-01"}, headers=ADMIN)
    await app.request("PATCH", "/admin/clients/bot", json={"expires": None}, headers=ADMIN)
    [stored] = await app.gateway.store.records.get("clients", ["bot"])
    assert set(orjson.loads(stored)["settings"]) == {
        "name",
        "models",
        "requests_per_minute",
        "tokens_per_minute",
        "budget",
    }
