"""Who reaches the admin routes, and managed clients."""

import asyncio
from urllib.parse import quote

import httpx
import pytest
from pydantic import ValidationError

from app.access import managed
from app.config.schema import Config
from app.store.base import StoreError
from app.web.application import create_app
from tests.support.admin import ADMIN, ADMIN_KEY, WITH_ADMIN, bearer
from tests.support.gateway import CLIENT_KEY, MODEL, usual_config


@pytest.fixture
def app(app_in_process):
    return app_in_process(**WITH_ADMIN)


async def admin(app, method, path="", **body):
    return await app.request(method, f"/admin/clients{path}", json=body or None, headers=ADMIN)


async def new_key(app, name="team", **settings):
    reply = await admin(app, "POST", name=name, **settings)
    assert reply.status_code == 201, reply.text
    return reply.json()["key"]


async def status(app, key, **fields):
    return (await app.chat(headers=bearer(key), **fields)).status_code


@pytest.mark.parametrize("path", ["/admin/usage", "/admin/clients", "/admin/clients/tests", "/metrics"])
async def test_only_the_admin_key_opens_them(app, path):
    keys = ["", "wrong", CLIENT_KEY, await new_key(app), ADMIN_KEY]
    assert [(await app.get(path, headers=bearer(key))).status_code for key in keys] == [401, 401, 403, 403, 200]
    assert (await app.get(f"{path}?key={ADMIN_KEY}", headers=bearer(""))).status_code == 401


async def test_admin_key_is_a_client_key_and_closes_the_model_routes(app_in_process):
    app = app_in_process(**WITH_ADMIN, clients=[])
    assert [await status(app, key) for key in ("anything", ADMIN_KEY)] == [401, 200]


async def test_with_no_key_at_all_local_callers_look_but_do_not_manage(app_in_process):
    app = app_in_process(clients=[])
    senders = [{}, {"origin": "https://other.example"}, {"host": "other.example"}]
    assert [(await app.get("/admin/usage", headers=sent)).status_code for sent in senders] == [200, 403, 403]
    refused = await app.post("/admin/clients", json={"name": "team"})
    assert refused.status_code == 403 and "GATEWAY_ADMIN_KEY" in refused.text
    from_afar = httpx.ASGITransport(create_app(app.gateway), client=("192.0.2.1", 5000))
    async with httpx.AsyncClient(transport=from_afar) as remote:
        assert (await remote.get("http://localhost/admin/usage")).status_code == 403


@pytest.mark.parametrize("sections", [{}, {"clients": [], "server": {"host": "0.0.0.0", "allow_anonymous": True}}])
async def test_otherwise_they_are_off_and_say_how_to_switch_on(app_in_process, sections):
    reply = await app_in_process(**sections).get("/admin/usage")
    assert reply.status_code == 403 and "GATEWAY_ADMIN_KEY" in reply.text


@pytest.mark.parametrize(
    ("client", "reason"),
    [
        ({"key": ADMIN_KEY}, "same key"),
        ({"name": "admin"}, "belongs to 'admin_key'"),
        ({"budget": {"usd": "1.000"}}, "two ways"),
        ({"budget": {"usd": True}}, "US dollars"),
        ({"budget": {"usd": "1,50"}}, "US dollars"),
        ({"budget": {"usd": ""}}, "required"),
        ({"budget": {"usd": 5, "per": "week"}}, "'day' or 'month'"),
    ],
)
def test_config_that_is_refused(upstream, client, reason):
    with pytest.raises(ValidationError, match=reason):
        Config.model_validate(usual_config(upstream) | WITH_ADMIN | {"clients": [{"name": "a", "key": "b"} | client]})


@pytest.mark.parametrize("name", ["team", "a/b c?#%2F", "<b>é日本", "x/rotate"])
async def test_life_of_a_client(app, name):
    path = "/" + quote(name, safe="")
    key = await new_key(app, name, models=["dollar"], budget={"usd": 1, "per": "day"}, requests_per_minute=50)
    assert [await status(app, key, model=model) for model in (MODEL, "dollar", "dollar")] == [403, 200, 429]

    changed = (await admin(app, "PATCH", path, budget=None, tokens_per_minute=900)).json()
    assert (changed["models"], changed["requests_per_minute"], changed["tokens_per_minute"]) == (["dollar"], 50, 900)
    assert await status(app, key, model="dollar") == 200

    rotated = (await admin(app, "POST", f"{path}/rotate")).json()
    assert [await status(app, each, model="dollar") for each in (key, rotated["key"])] == [401, 200]
    shown = await admin(app, "GET", path)
    assert shown.json()["spent"] == {"day": 3, "month": 3} and rotated["key"] not in shown.text
    assert rotated["key"] not in str(await app.gateway.store.records.read(["clients"]))

    assert (await admin(app, "DELETE", path)).status_code == 200
    assert await status(app, rotated["key"]) == 401
    assert (await admin(app, "DELETE", path)).status_code == 404


async def test_name_made_again_inherits_neither_data_nor_spending(app):
    first = bearer(await new_key(app, budget={"usd": 1}))
    made = (await app.post("/v1/responses", json={"model": "dollar", "input": "private"}, headers=first)).json()
    await admin(app, "DELETE", "/team")
    second = await new_key(app, budget={"usd": 1})
    assert (await app.get(f"/v1/responses/{made['id']}", headers=bearer(second))).status_code == 404
    assert await status(app, second) == 200


async def test_names_in_use_and_clients_of_the_config_are_conflicts(app):
    made = await asyncio.gather(*(admin(app, "POST", name="team") for _ in range(3)))
    assert sorted(reply.status_code for reply in made) == [201, 409, 409]
    refused = [await admin(app, "POST", name=name) for name in ("tests", "admin", "anonymous")]
    refused += [await admin(app, "PATCH", "/tests", models=[]), await admin(app, "POST", "/admin/rotate")]
    assert [reply.status_code for reply in refused] == [409] * 5


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("{", "not valid JSON"),
        (b"\xff\xfe\xff", "JSON"),
        ("[]", "request body"),
        ("{}", "'name'"),
        ('{"name": "a\\n"}', "printable"),
        ('{"name": "\\ud800"}', "name"),
        ('{"name": ".."}', "no URL"),
        ('{"name": "a", "key": "my-own-key"}', "unknown key 'key'"),
        ('{"name": "a", "models": null}', "'models'"),
        ('{"name": "a", "budget": {"usd": NaN}}', "'budget.usd'"),
        ('{"name": "a", "requests_per_minute": 0}', "'requests_per_minute'"),
        ("[" * 30_000, "JSON"),
    ],
    ids=lambda value: repr(value)[:30],
)
async def test_bad_body_is_a_400_that_says_why(app, body, reason):
    reply = await app.post("/admin/clients", content=body, headers=ADMIN)
    assert reply.status_code == 400 and reason in reply.json()["error"]["message"]


async def test_bounds_and_methods(app, monkeypatch):
    assert (await admin(app, "POST", name="x" * 70_000)).status_code == 413
    assert (await admin(app, "PUT")).headers["allow"] == "GET, POST"
    monkeypatch.setattr(managed, "MOST_CLIENTS", 1)
    await new_key(app)
    assert "limit of 1 managed" in (await admin(app, "POST", name="second")).text


async def test_change_that_races_a_rotation_does_not_bring_the_old_key_back(app_in_process, tmp_path):
    app = app_in_process(**WITH_ADMIN, store=f"sqlite:///{tmp_path}/store.db")
    old = await new_key(app)
    changes = [admin(app, "PATCH", "/team", requests_per_minute=number) for number in range(10, 15)]
    rotated, *_ = await asyncio.gather(admin(app, "POST", "/team/rotate"), *changes)
    assert [await status(app, key) for key in (old, rotated.json()["key"])] == [401, 200]


async def test_new_key_works_at_once_on_another_replica_but_not_on_one_with_no_admin_key(app_in_process, tmp_path):
    store = f"sqlite:///{tmp_path}/store.db"
    one, other = (app_in_process(**WITH_ADMIN, store=store) for _ in range(2))
    assert await status(other, await new_key(one, "first")) == 200
    key = await new_key(one, "second")
    assert [await status(app, key) for app in (other, app_in_process(store=store))] == [200, 401]


async def test_while_the_store_is_down_known_keys_work_and_others_are_not_called_wrong(app, monkeypatch):
    key = await new_key(app)

    async def down(*_):
        raise StoreError("no answer")

    monkeypatch.setattr(app.gateway.store.records, "read", down)
    assert [await status(app, each) for each in (key + "0", key, "no-managed-key")] == [503, 200, 401]
    assert (await admin(app, "POST", name="second")).status_code == 503


async def test_no_client_is_made_in_a_store_that_would_forget_it(app_in_process, tmp_path):
    (tmp_path / "corrupt.db").write_text("not a database" * 100)
    app = app_in_process(**WITH_ADMIN, store=f"sqlite:///{tmp_path}/corrupt.db")
    assert (await admin(app, "POST", name="team")).status_code == 503


async def test_a_model_name_that_cannot_be_stored_is_refused(app):
    await new_key(app)
    for method, path, name in [("POST", "", '"name": "new", '), ("PATCH", "/team", "")]:
        body = f'{{{name}"models": ["\\ud800"]}}'
        reply = await app.request(method, f"/admin/clients{path}", content=body, headers=ADMIN)
        assert (reply.status_code, reply.json()["error"]["param"]) == (400, "models")


async def test_docs_describe_the_errors_that_are_sent(app):
    paths = (await app.get("/openapi.json")).json()["paths"]
    replies = [way["responses"] for path, ways in paths.items() if path.startswith("/admin") for way in ways.values()]
    assert replies and all("default" in listed and "422" not in listed for listed in replies)
