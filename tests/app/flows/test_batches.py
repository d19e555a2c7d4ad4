"""What a batch does as time passes, at its bounds, and when the store or the config changes under it."""

import pytest

from app.flows.batches import files as batch_files
from app.store.base import StoreError
from converters.batches import lines
from tests.support.batches import by_id, line
from tests.support.files import naming, uploaded
from tests.support.gateway import CLIENT_KEY, MODEL, adjustments, provider
from tests.support.in_process_batches import create, submit, upload

DAY = 86400


def message(response):
    return response.json()["error"]["message"]


async def test_results_that_come_late_are_waited_for(app_in_process, upstream):
    app = app_in_process()
    path = await submit(app, line("a"))
    upstream.finish()
    name, late = upstream.things.popitem()
    assert (await app.get(path)).json()["status"] == "finalizing"
    upstream.things[name] = late
    assert (await app.get(path)).json()["status"] == "completed"


@pytest.mark.parametrize(("edit", "hours"), [(None, 1), (lambda results: [], 7 * 24)], ids=["no file", "an empty file"])
async def test_a_success_without_results_fails_in_the_end(app_in_process, upstream, skip_ahead, edit, hours):
    app = app_in_process()
    path = await submit(app, line("a"))
    upstream.finish(edit=edit)
    assert (await app.get(path)).json()["status"] == "finalizing"
    skip_ahead(hours * 3600 + 1)
    batch = (await app.get(path)).json()
    assert (batch["status"], batch["errors"]["data"][0]["code"]) == ("failed", "results_lost")
    assert batch["request_counts"] == {"total": 1, "completed": 0, "failed": 1}


async def test_a_job_that_was_never_made_fails_in_the_end(app_in_process, upstream, skip_ahead):
    app = app_in_process()
    upstream.trouble = lambda http, key: (503, "Later.") if ":batch" in http.path else None
    assert (await create(app, await upload(app, line("a")))).status_code == 503
    [batch] = (await app.get("/v1/batches")).json()["data"]
    assert batch["status"] == "validating"
    assert (await app.post(f"/v1/batches/{batch['id']}/cancel")).status_code == 409
    skip_ahead(DAY)
    [batch] = (await app.get("/v1/batches")).json()["data"]
    assert (batch["status"], batch["errors"]["data"][0]["code"]) == ("failed", "job_not_created")


async def test_progress_is_shown_only_where_geminis_counts_are_of_lines(app_in_process, upstream):
    app = app_in_process()
    paths = [await submit(app, line("a"), line("b", n=n), line("c", n="x")) for n in (1, 2)]
    for requests, job in enumerate(upstream.made("batches"), 2):
        job.resource["metadata"]["batchStats"] = {"requestCount": str(requests), "successfulRequestCount": "1"}
    counts = [(await app.get(path)).json()["request_counts"] for path in paths]
    assert counts == [{"total": 3, "completed": done, "failed": 1} for done in (1, 0)]


async def test_results_outlast_their_input_and_then_everything_is_cleared(app_in_process, upstream, skip_ahead):
    app = app_in_process()
    paths = [await submit(app, line("a"), output_expires_after=after) for after in (None, {"seconds": 3600})]
    upstream.finish()
    contents = [f"/v1/files/{(await app.get(path)).json()['output_file_id']}/content" for path in paths]
    skip_ahead(29 * DAY)
    await upload(app, line("b"))
    assert [(await app.get(path)).status_code for path in contents] == [200, 404]
    skip_ahead(4 * DAY)
    assert [(await app.get(path)).status_code for path in (contents[0], paths[0])] == [404, 404]
    await upload(app, line("c"))
    assert sum(table.startswith("notebook:") for table in app.gateway.store.records._tables) == 1


async def test_a_settlement_that_is_cut_short_is_done_again_and_costs_once(app_in_process, upstream, monkeypatch):
    app = app_in_process(clients=[{"name": "tests", "key": CLIENT_KEY}])
    path = await submit(app, line("a"))
    upstream.finish()
    records = app.gateway.store.records
    add = records.add

    async def add_and_fail(*arguments):
        await add(*arguments)
        raise StoreError("the reply was lost")

    with monkeypatch.context() as patch:
        patch.setattr(records, "add", add_and_fail)
        assert (await app.get(path)).status_code == 503
    cost = (await app.get(path)).json()["usage"]["cost"]
    scope = (await app.gateway.access.identify({b"authorization": f"Bearer {CLIENT_KEY}".encode()}, None)).scope
    assert app.gateway.shared.ledger.spent(scope, "day") == pytest.approx(cost)
    assert cost == pytest.approx((await app.chat()).json()["usage"]["cost"] / 2)


async def test_an_unknown_price_is_absent(app_in_process, upstream):
    app = app_in_process()
    path = await submit(app, line("a", model="gemini-99-unheard-of"))
    upstream.finish()
    usage = (await app.get(path)).json()["usage"]
    assert usage["total_tokens"] == 11 and "cost" not in usage


async def test_strict_fails_the_line_that_would_lose_a_field(app_in_process, upstream):
    app = app_in_process(strict=True)
    path = await submit(app, line("a"), line("b", logit_bias={"1": 1}))
    upstream.finish()
    errors = by_id((await app.get(f"/v1/files/{(await app.get(path)).json()['error_file_id']}/content")).content)
    assert [row["response"]["body"]["error"]["param"] for row in errors.values()] == ["logit_bias"]


async def test_the_model_is_checked_at_upload_and_again_at_creation(app_in_process, tmp_path):
    store = f"sqlite:///{tmp_path}/store.db"
    file = await upload(app_in_process(store=store), line("a", model="alias"))
    limited = app_in_process(store=store, clients=[{"name": "tests", "key": CLIENT_KEY, "models": [MODEL]}])
    assert (await upload(limited, line("a", model="alias"))).status_code == 403
    assert (await create(limited, file)).status_code == 403
    moved = app_in_process(store=store, models={"alias": {"provider": "gemini", "model": "gemini-4-hydrogen"}})
    assert "Upload it again" in message(await create(moved, file))


async def test_a_batch_runs_on_the_key_of_the_files_that_it_names(app_in_process, upstream, tmp_path, monkeypatch):
    def on_keys(*keys):
        settings = {"providers": {"gemini": provider(upstream, keys=keys)}, "models": {MODEL: {"provider": "gemini"}}}
        return app_in_process(store=f"sqlite:///{tmp_path}/store.db", **settings)

    async def line_with_a_file_on(key):
        sent = await on_keys(key).post("/v1/files", data={"purpose": "user_data"}, files={"file": ("a.txt", b"text")})
        part = {"type": "file", "file": {"file_id": sent.json()["id"]}}
        return line(key, messages=[{"role": "user", "content": [part]}])

    older, newer = await line_with_a_file_on("older-gemini-key"), await line_with_a_file_on("newer-gemini-key")
    app = on_keys("older-gemini-key", "newer-gemini-key")
    mixed = await upload(app, older, line("a"), newer)
    assert mixed.json()["error"]["code"] == "mixed_keys" and message(mixed).startswith("Line 3 ")
    with monkeypatch.context() as patch:
        patch.setattr(batch_files, "CHUNK_BYTES", 1)
        late = await upload(app, line("a", messages=[{"role": "user", "content": "x" * 2**18}]), older)
    assert message(late).startswith("Line 2 ") and "Move this line to the top" in message(late)
    assert len(upstream.made("files")) == 2
    await submit(app, line("a"), older)
    upstream.finish()
    assert {request.key for request in upstream.requests} == {"older-gemini-key"} and not upstream.strays


@pytest.mark.parametrize("why", ["another provider", "a removed key", "two keys", "strict"])
async def test_a_refused_line_has_no_say_in_the_batchs_key(app_in_process, upstream, tmp_path, why):
    def serving(model_on, **keys):
        providers = {name: provider(upstream, keys=pool) for name, pool in keys.items()}
        models = {MODEL: {"provider": model_on}}
        return app_in_process(store=f"sqlite:///{tmp_path}/store.db", providers=providers, models=models, strict=True)

    far = await uploaded(serving("other", other=["far-gemini-key"]))
    near = await uploaded(serving("gemini", gemini=["near-gemini-key"]))
    keys = {"gemini": ["near-gemini-key"]}
    if why == "another provider":
        keys["other"] = ["far-gemini-key"]
    elif why != "a removed key":
        keys["gemini"].append("far-gemini-key")
    bad = {"messages": naming(far, near) if why == "two keys" else naming(far)}
    bad |= {"logit_bias": {"1": 1}} if why == "strict" else {}
    items = [line("a", **bad), line("b"), line("c", messages=naming(near)), line("d", **bad)]
    sent = await upload(serving("gemini", **keys), *items)
    assert [entry for entry in adjustments(sent) if "refused" in entry] == ["line[1]=refused", "line[4]=refused"]
    assert upstream.made("files")[-1].key == "near-gemini-key"


async def test_bounds(app_in_process, upstream, monkeypatch):
    app = app_in_process(files={"max_bytes": 5000}, server={"max_body_bytes": 2000})
    long = [{"role": "user", "content": "x" * 1000}]
    assert "server.max_body_bytes" in message(await upload(app, line("a", messages=long * 2)))
    assert "files.max_bytes" in message(await upload(app, line("a", messages=long, n=8)))
    monkeypatch.setattr(lines, "MAX_LINES", 2)
    assert "Line 3 " in message(await upload(app, *map(line, "abc")))
    assert not upstream.things and not app.gateway.shared.load.bytes
