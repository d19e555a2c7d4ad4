"""A batch's money: what it holds of a budget, and how it is settled once, with or without its client."""

import asyncio
import itertools
from dataclasses import replace

import pytest

from app.archives.unsettled import LEASE_SECONDS
from app.flows.batches import results
from app.flows.settling import settlements
from app.store.base import StoreError
from tests.support.batches import CHAT, EMBEDDINGS, by_id, line
from tests.support.gateway import CLIENT_KEY, MODEL, adjustments, provider
from tests.support.in_process_batches import create, submit, upload

PRICED = {MODEL: {"provider": "gemini", "price": {"input": 1000, "output": 2000}}, "gemini-*": {"provider": "gemini"}}
LINE_COST = (8 * 1000 + 3 * 2000) / 1e6 / 2
SCOPE = "client:tests"
HOUR = 3600


@pytest.fixture
def replica(app_in_process, tmp_path):
    """Builds gateways that share a store."""

    def build(usd=100, **sections):
        client = {"name": "tests", "key": CLIENT_KEY, "team": "lakes", "budget": {"usd": usd}}
        usual = {
            "store": f"sqlite:///{tmp_path}/store.db",
            "models": PRICED,
            "clients": [client],
            "teams": {"lakes": {}},
        }
        return app_in_process(**usual | sections)

    return build


async def books(app, account=SCOPE):
    """What the account holds, and what it has spent."""
    ledger = app.gateway.shared.ledger
    await ledger.refresh()
    return ledger.held[account] / 1e9, ledger.spent(account, "month")


async def resend(app, file):
    body = {"input_file_id": file.json()["id"], "endpoint": CHAT, "completion_window": "24h"}
    return await app.post("/v1/batches", json=body, headers={"x-stainless-retry-count": "1"})


async def status(app, path):
    return (await app.get(path)).json()["status"]


def downloads(upstream):
    return sum(path.startswith("/download/") for _, path, _ in upstream.calls)


def result_file(upstream):
    [kept] = [kept for name, kept in upstream.things.items() if name.startswith("files/batch-")]
    return kept


async def as_version_0_1_0_stored_it(app):
    shared = app.gateway.shared
    for resource in await shared.resource_index.owned_by(SCOPE):
        fields = {name: value for name, value in resource.fields.items() if name not in ("size", "batches", "tracking")}
        await shared.resource_index.save(replace(resource, fields=fields))
        await app.gateway.settlements.strike_off(resource.name)


async def test_a_running_batch_holds_its_estimate_until_it_is_settled(replica, upstream):
    app = replica(usd=1)
    file = await upload(app, line("a"))
    await create(app, file)
    held, _ = await books(app)
    assert held == pytest.approx(2000 * 2000 / 1e6 / 2, rel=0.01)
    assert (await create(app, file)).json()["error"]["code"] == "budget_reserved"
    assert len((await app.get("/v1/batches")).json()["data"]) == len(upstream.made("batches")) == 1
    upstream.finish()
    await app.gateway.settler.run_round()
    assert await books(app) == (0, pytest.approx(LINE_COST))
    await create(app, file)
    assert (await books(app))[0] == pytest.approx(LINE_COST)


async def test_the_estimate_follows_online_requests(replica):
    app = replica()
    await app.chat()
    await submit(app, *map(line, "abcd"))
    assert (await books(app))[0] == pytest.approx(4 * LINE_COST, rel=0.5)


@pytest.mark.parametrize("is_old", [False, True])
async def test_a_batch_whose_input_alone_is_too_dear_is_refused(replica, upstream, is_old):
    app = replica(usd=1)
    files = [await upload(app, line("a", messages=[{"role": "user", "content": "x" * size}])) for size in (9000, 7000)]
    if is_old:
        await as_version_0_1_0_stored_it(app)
    assert "the input alone" in (await create(app, files[0])).json()["error"]["message"]
    assert await books(app) == (0, 0) and not upstream.made("batches")
    assert (await create(app, files[1])).status_code == 200 and (await books(app))[0] > 0.8


async def test_an_unpriced_model_is_held_and_charged_at_the_dearest_price(replica, upstream):
    app = replica()
    path = await submit(app, line("a", model="gemini-99-unheard-of"))
    assert (await books(app))[0] > 0
    upstream.finish()
    assert "cost" not in (await app.get(path)).json()["usage"]
    held, spent = await books(app)
    await app.chat(model="gemini-99-unheard-of")
    assert held == 0 and spent > 0 and (await books(app))[1] == pytest.approx(3 * spent)


@pytest.mark.parametrize("refusal", [400, 429, 503])
async def test_nothing_is_held_for_a_job_that_was_not_made(replica, upstream, refusal):
    app = replica()
    upstream.trouble = lambda http, key: (refusal, "No.") if ":batch" in http.path else None
    assert (await create(app, await upload(app, line("a")))).status_code == refusal
    assert await books(app) == (0, 0)


async def test_a_job_that_is_listed_late_is_held_again(replica, upstream):
    app = replica()
    file = await upload(app, line("a"))
    upstream.lost_reply = 503
    upstream.trouble = lambda http, key: (503, "Later.") if http.method == "GET" else None
    await create(app, file)
    upstream.trouble = lambda http, key: None
    name, job = upstream.things.popitem()
    await app.gateway.settler.run_round()
    assert await books(app) == (0, 0)
    upstream.things[name] = job
    await app.get("/v1/batches")
    assert (await books(app))[0] > 0


async def test_a_proxys_refusal_does_not_hide_a_job(replica, upstream):
    upstream.lost_reply = 404
    app = replica()
    assert await status(app, await submit(app, line("a"))) == "in_progress"


async def test_a_process_may_die_at_any_write(replica, upstream, skip_ahead, monkeypatch):
    writes_left = 0

    def mortal(write):
        async def call(*arguments):
            nonlocal writes_left
            writes_left -= 1
            if writes_left < 0:
                raise StoreError("the process is dead")
            return await write(*arguments)

        return call

    survivor = replica()
    for writes in itertools.count():
        app = replica()
        file = await upload(app, line("a"))
        writes_left = writes
        records = app.gateway.store.records
        with monkeypatch.context() as patch:
            for name in ("swap", "commit", "add"):
                patch.setattr(records, name, mortal(getattr(records, name)))
            await create(app, file)
            upstream.finish()
            await app.gateway.settler.run_round()
        skip_ahead(HOUR / 2)
        await survivor.gateway.settler.run_round()
        assert await books(survivor) == (0, pytest.approx(LINE_COST * len(upstream.made("batches"))))
        assert not await survivor.gateway.shared.unsettled.all()
        if writes_left >= 0:
            break
    assert writes > 10


async def test_replicas_settle_a_revoked_clients_batch_once_between_them(replica, upstream):
    await submit(replica(), line("a"))
    upstream.finish()
    others = [replica(clients=[{"name": "other", "key": "sk-another-clients-key"}]) for _ in range(3)]
    await asyncio.gather(*(app.gateway.settler.run_round() for app in others))
    for account in (SCOPE, "team:lakes"):
        assert await books(others[0], account) == (0, pytest.approx(LINE_COST))
    assert downloads(upstream) == 1


async def test_a_running_batch_is_checked_once_a_minute_between_replicas(replica, upstream, skip_ahead):
    apps = [replica(), replica()]
    for app in apps:
        await app.gateway.settler.run_round()
    await submit(apps[0], line("a"))
    upstream.calls.clear()
    for _ in range(3):
        for app in apps:
            await app.gateway.settler.run_round()
        skip_ahead(60)
    assert len(upstream.calls) == 3


async def test_a_batch_of_version_0_1_0_is_settled(replica, upstream):
    app = replica()
    await submit(app, line("a", n=2))
    await as_version_0_1_0_stored_it(app)
    upstream.finish()
    await replica().gateway.settler.run_round()
    assert await books(app, "team:lakes") == (0, pytest.approx(2 * LINE_COST))


async def test_a_batch_on_a_callers_own_key_waits_for_its_poll(replica, upstream):
    app = replica(clients=[], budget={"usd": 100}, providers={"gemini": provider(upstream, keys=[])})
    path = await submit(app, line("a"))
    upstream.finish()
    await app.gateway.settler.run_round()
    assert len(await app.gateway.shared.unsettled.all()) == 1
    assert await status(app, path) == "completed"
    assert await books(app, "anonymous") == (0, pytest.approx(LINE_COST))
    assert not +app.gateway.shared.ledger.held


async def test_a_batch_whose_key_has_left_can_be_cancelled(replica, upstream):
    path = await submit(replica(), line("a"))
    app = replica(providers={"gemini": provider(upstream, keys=["another-gemini-key"])})
    await app.gateway.settler.run_round()
    assert (await books(app))[0] > 0
    cancelled = await app.post(f"{path}/cancel")
    assert cancelled.json()["status"] == "cancelled" and "batch=left_at_google" in adjustments(cancelled)
    assert await books(app) == (0, 0)
    errors = await app.get(f"/v1/files/{cancelled.json()['error_file_id']}/content")
    assert by_id(errors.content)["a"]["error"]["code"] == "batch_cancelled"


@pytest.mark.parametrize("state", ["SUCCEEDED", "CANCELLED", "raced"])
@pytest.mark.parametrize("cut", [lambda data: data[:-9], lambda data: data.splitlines()[0], lambda data: b""])
async def test_a_cut_download_closes_nothing(replica, upstream, skip_ahead, state, cut):
    app = replica()
    path = await submit(app, line("a"), line("b"))
    if state == "raced":
        await app.post(f"{path}/cancel")
    upstream.finish(state.replace("raced", "SUCCEEDED"))
    await app.post(f"{path}/cancel")
    skip_ahead(2 * HOUR)
    file = result_file(upstream)
    whole, file.data = file.data, cut(file.data)
    assert await status(app, path) in ("finalizing", "cancelling")
    file.data = whole
    assert (await app.get(path)).json()["request_counts"]["completed"] == 2
    assert await books(app) == (0, pytest.approx(2 * LINE_COST))


async def test_a_cancel_that_raced_with_success_waits_for_the_results(replica, upstream):
    app = replica()
    path = await submit(app, line("a"))
    await app.post(f"{path}/cancel")
    upstream.finish()
    fields = upstream.made("batches")[0].resource["metadata"]
    output = fields.pop("output")
    assert await status(app, path) == "cancelling"
    fields["output"] = output
    assert await status(app, path) == "cancelled" and await books(app) == (0, pytest.approx(LINE_COST))


async def test_a_file_that_stays_short_is_accepted_in_the_end(replica, upstream, skip_ahead):
    app = replica()
    path = await submit(app, line("a"), line("b"))
    upstream.finish()
    result_file(upstream).data = result_file(upstream).data.splitlines()[0]
    assert [await status(app, path) for _ in range(2)] == ["finalizing"] * 2
    skip_ahead(HOUR)
    assert (await app.get(path)).json()["request_counts"] == {"total": 2, "completed": 1, "failed": 1}


async def test_a_reply_that_is_not_the_job_ends_nothing(replica, upstream):
    app = replica()
    path = await submit(app, line("a"))
    [job] = upstream.made("batches")
    real, job.resource = job.resource, {"error": {"message": "The proxy has no route."}}
    assert (await app.get(path)).status_code == 502
    job.resource = real
    assert await status(app, path) == "in_progress"


async def test_a_resent_creation_makes_the_job_that_gemini_lacks(replica, upstream):
    app = replica(usd=1)
    file = await upload(app, line("a"))
    upstream.trouble = lambda http, key: (503, "Later.")
    await create(app, file)
    assert (await resend(app, file)).status_code == 503
    upstream.trouble = lambda http, key: None
    made = (await resend(app, file)).json()
    assert [batch["id"] for batch in (await app.get("/v1/batches")).json()["data"]] == [made["id"]]
    assert len(upstream.made("batches")) == 1 and (await books(app))[0] == pytest.approx(2, rel=0.01)


async def test_a_resent_creation_waits_for_one_that_is_on_its_way(replica, upstream, monkeypatch, skip_ahead):
    monkeypatch.setattr(settlements, "_LEASE_WAIT_SECONDS", 0.25)
    app = replica()
    file = await upload(app, line("a"))
    upstream.trouble = lambda http, key: (503, "Later.")
    await create(app, file)
    upstream.trouble = lambda http, key: None
    unsettled = app.gateway.shared.unsettled
    [work] = await unsettled.all()
    async with unsettled.leasing(work):
        assert (await resend(app, file)).status_code == 503 and not upstream.made("batches")
        skip_ahead(LEASE_SECONDS)
        assert (await resend(app, file)).status_code == 200 and upstream.made("batches")


async def test_a_resent_creation_gets_a_batch_that_was_settled_meanwhile(replica, upstream):
    app = replica()
    file = await upload(app, line("a"))
    first = (await create(app, file)).json()["id"]
    upstream.finish()
    await app.gateway.settler.run_round()
    assert (await resend(app, file)).json()["id"] == first
    await app.get(f"/v1/batches/{first}")
    assert (await resend(app, file)).json()["id"] != first


async def test_a_file_stays_at_gemini_while_any_of_its_many_batches_runs(replica, upstream):
    app = replica()
    file = await upload(app, line("a"))
    await create(app, file)
    name, running = upstream.things.popitem()
    for _ in range(11):
        await create(app, file)
    upstream.finish()
    upstream.things[name] = running
    await app.gateway.settler.run_round()
    await app.delete(f"/v1/files/{file.json()['id']}")
    upstream.finish()
    assert [batch["status"] for batch in (await app.get("/v1/batches")).json()["data"]] == ["completed"] * 12
    assert len([name for name in upstream.things if name.startswith("files/")]) == 13


async def test_results_in_any_order_are_read_once_through_a_file(replica, upstream, monkeypatch):
    monkeypatch.setattr(results, "MAX_WAITING_BYTES", 1)
    app = replica()
    items = [line(name, EMBEDDINGS, model="gemini-embedding-001", input=["x", "y", "z"]) for name in "abcd"]
    path = await submit(app, *items, endpoint=EMBEDDINGS)
    upstream.finish(edit=lambda given: sorted(given, key=lambda result: result["key"][::-1]))
    assert (await app.get(path)).json()["request_counts"]["completed"] == 4 and downloads(upstream) == 1


async def test_spellings_of_one_model_may_share_a_batch(app_in_process, upstream):
    app = app_in_process(model_prefixes=["gemini/", "google/"])
    path = await submit(app, line("a", model=f"gemini/{MODEL}"), line("b"), line("c", model=f"google/models/{MODEL}"))
    upstream.finish()
    assert (await app.get(path)).json()["request_counts"]["completed"] == 3


async def test_a_batch_that_ended_before_start_up_refuses_no_request(replica, upstream):
    await submit(replica(usd=1), line("a"))
    upstream.finish()
    restarted = replica(usd=1)
    assert (await restarted.chat()).status_code == 429
    restarted.gateway.start()
    assert (await restarted.chat()).status_code == 200
