"""A batch's life: its creation, its endings, its owner and home, and its cost."""

from concurrent.futures import ThreadPoolExecutor

import openai
import pytest

from tests.support.batches import CHAT, create, jsonl, line, results, submit, upload
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, MODEL, OTHER_CLIENT_KEY, provider
from tests.support.replies import says
from tests.support.upstream import eventually

KEYS = ["first-gemini-key", "second-gemini-key", "third-gemini-key"]
ADMIN_KEY = "admin-key-for-these-tests"
PRICED = {MODEL: {"provider": "gemini", "price": {"input": 1000, "output": 2000}}}
ONLINE_COST = (8 * 1000 + 3 * 2000) / 1e6


@pytest.fixture
def sdk(gateway):
    return gateway.sdk


def creations(upstream):
    return [path for _, path, _ in upstream.calls if path.endswith(":batchGenerateContent")]


@pytest.mark.parametrize("state", ["CANCELLED", "EXPIRED", "FAILED"])
@pytest.mark.parametrize("finished", [0, 1])
def test_a_job_that_ends_early_keeps_its_finished_lines(sdk, upstream, state, finished):
    made = submit(sdk, line("a"), line("b"))
    upstream.finish(state, edit=finished and (lambda results: results[:1]), error=f"Ask about {GEMINI_KEY}.")
    batch, bodies, errors = results(sdk, made)
    assert batch.status == state.lower() and getattr(batch, f"{batch.status}_at") and not batch.completed_at
    assert len(bodies) == finished and errors["b"]["error"]["code"] == f"batch_{batch.status}"
    assert (batch.errors and batch.errors.data[0].message) == ("Ask about [redacted]." if state == "FAILED" else None)


@pytest.mark.parametrize(("state", "error"), [("SOMETHING_NEW", None), ("SUCCEEDED", "It broke.")])
def test_a_doubtful_ending_is_a_failure(sdk, upstream, state, error):
    made = submit(sdk, line("a"))
    upstream.finish(state, error=error)
    assert sdk.batches.retrieve(made.id).status == "failed"


def test_a_lost_job_fails_but_an_outage_does_not_end_one(sdk, upstream):
    made = submit(sdk, line("a"))
    upstream.trouble = lambda http, key: (503, "Later.")
    with pytest.raises(openai.InternalServerError):
        sdk.batches.retrieve(made.id)
    assert sdk.batches.list(limit=1).data[0].status == "validating"
    upstream.reset()
    batch, _, errors = results(sdk, made)
    assert (batch.status, batch.errors.data[0].code, list(errors)) == ("failed", "job_lost", ["a"])


def test_a_cancelled_batch_stays_cancelled_even_if_gemini_finishes_it(sdk, upstream):
    made = submit(sdk, line("a"))
    assert [sdk.batches.cancel(made.id).status, sdk.batches.retrieve(made.id).status] == ["cancelling"] * 2
    assert upstream.made("batches")[0].resource["cancelRequested"]
    upstream.finish()
    batch, bodies, _ = results(sdk, made)
    assert (batch.status, list(bodies), sdk.batches.cancel(made.id).status) == ("cancelled", ["a"], "cancelled")


def test_a_batch_that_has_ended_cannot_be_cancelled(sdk, upstream):
    made = submit(sdk, line("a"))
    upstream.finish()
    with pytest.raises(openai.ConflictError):
        sdk.batches.cancel(made.id)
    assert sdk.batches.retrieve(made.id).status == "completed"


def test_results_that_change_or_vanish_are_an_error_not_a_short_file(sdk, upstream):
    made = submit(sdk, line("a"), line("b"))
    upstream.finish()
    output = sdk.batches.retrieve(made.id).output_file_id
    [name] = [name for name in upstream.things if name.startswith("files/batch-")]
    upstream.things[name].data = upstream.things[name].data[:-9]
    with pytest.raises(openai.InternalServerError):
        sdk.files.content(output)
    del upstream.things[name]
    with pytest.raises(openai.NotFoundError):
        sdk.files.content(output)


@pytest.mark.parametrize("trouble", [503, "hangup"])
def test_a_job_whose_reply_is_lost_is_found_and_not_made_again(sdk, upstream, trouble):
    submit(sdk, line("earlier"))
    upstream.lost_reply = trouble
    made = submit(sdk.with_options(max_retries=2), line("a"))
    upstream.finish()
    assert len(creations(upstream)) == 2 and list(results(sdk, made)[1]) == ["a"]


def test_a_job_that_cannot_be_found_at_once_is_found_later(sdk, upstream):
    file = upload(sdk, jsonl(line("a")))
    upstream.lost_reply = 500
    upstream.trouble = lambda http, key: (500, "Down.") if http.method == "GET" else None
    with pytest.raises(openai.InternalServerError) as failure:
        create(sdk.with_options(max_retries=2), file)
    assert failure.value.response.headers["x-should-retry"] == "false" and len(creations(upstream)) == 1
    upstream.trouble = lambda http, key: None
    upstream.finish()
    batch = sdk.batches.list(limit=1).data[0]
    assert batch.id in failure.value.message and batch.status == "completed"


def test_a_request_that_the_sdk_sends_again_gets_the_same_batch(sdk, upstream):
    file = upload(sdk, jsonl(line("a")))
    first = create(sdk, file)
    assert create(sdk, file, extra_headers={"x-stainless-retry-count": "1"}).id == first.id
    assert create(sdk, file).id != first.id and len(creations(upstream)) == 2


def test_a_refused_creation_leaves_no_batch_and_does_not_block_polls(gateway_process, upstream):
    sdk = gateway_process(providers={"gemini": provider(upstream, keys=KEYS)}, models=PRICED).sdk
    running = submit(sdk, line("a"))
    upstream.trouble = lambda http, key: (429, "Too much is queued.") if ":batch" in http.path else None
    with pytest.raises(openai.RateLimitError, match="queued"):
        submit(sdk.with_options(max_retries=2), line("b"))
    assert len(creations(upstream)) == 2
    assert [(batch.id, batch.status) for batch in sdk.batches.list()] == [(running.id, "in_progress")]


def test_a_batch_is_its_owners_alone(sdk, upstream):
    made = submit(sdk, line("a"))
    upstream.finish()
    batch = sdk.batches.retrieve(made.id)
    other = sdk.with_options(api_key=OTHER_CLIENT_KEY)
    for attempt in (
        lambda: other.batches.retrieve(batch.id),
        lambda: other.batches.cancel(batch.id),
        lambda: other.files.content(batch.output_file_id),
        lambda: other.batches.create(input_file_id=batch.input_file_id, endpoint=CHAT, completion_window="24h"),
    ):
        with pytest.raises(openai.NotFoundError):
            attempt()
    assert not list(other.batches.list())


def test_deleting_files_does_not_harm_a_batch(sdk, upstream):
    made = submit(sdk, line("a"))
    assert sdk.files.delete(made.input_file_id).deleted and len(upstream.made("files")) == 1
    sdk.files.delete(upload(sdk, jsonl(line("unused"))).id)
    assert len(upstream.made("files")) == 1
    upstream.finish()
    batch, bodies, _ = results(sdk, made)
    assert list(bodies) == ["a"] and sdk.files.delete(batch.output_file_id).deleted
    with pytest.raises(openai.NotFoundError):
        sdk.files.content(sdk.batches.retrieve(made.id).output_file_id)


def test_a_batch_outlives_a_restart_on_its_own_key_with_no_prompt_stored(gateway_process, upstream):
    gateway = gateway_process(providers={"gemini": provider(upstream, keys=KEYS)}, models=PRICED)
    made = submit(gateway.sdk, line("a", messages=[{"role": "user", "content": "a private question"}]))
    gateway.kill()
    upstream.will(says("a private answer"))
    upstream.finish()
    sdk = gateway_process(providers={"gemini": provider(upstream, keys=KEYS[::-1])}, models=PRICED).sdk
    assert list(results(sdk, made)[1]) == ["a"] and len({key for *_, key in upstream.calls if key}) == 1
    kept = b"".join(path.read_bytes() for path in gateway.home.rglob("store.db*"))
    assert kept and b"private" not in kept and not any(key.encode() in kept for key in KEYS)


def test_the_cost_is_half_and_counted_once_by_two_replicas(gateway_process, upstream):
    clients = [{"name": "tests", "key": CLIENT_KEY, "budget": {"usd": 1, "per": "day"}}]
    replicas = [gateway_process(models=PRICED, clients=clients, admin_key=ADMIN_KEY) for _ in range(2)]
    made = submit(replicas[0].sdk, *(line(str(number)) for number in range(200)))
    upstream.finish()
    with ThreadPoolExecutor(8) as pool:
        seen = list(pool.map(lambda replica: replica.sdk.batches.retrieve(made.id), replicas * 4))
    batch, bodies, _ = results(replicas[1].sdk, made)
    assert {each.output_file_id for each in seen} <= {None, batch.output_file_id}
    assert bodies["0"]["usage"]["cost"] == pytest.approx(ONLINE_COST / 2)
    assert batch.usage.cost == pytest.approx(100 * ONLINE_COST)
    as_admin = {"authorization": f"Bearer {ADMIN_KEY}"}
    [row] = replicas[0].http.get("/admin/usage?by=client", headers=as_admin).json()["data"]
    assert (row["prompt_tokens"], row["cost"]) == (1600, pytest.approx(batch.usage.cost))
    metrics = [
        text for replica in replicas for text in replica.http.get("/metrics", headers=as_admin).text.splitlines()
    ]
    counted = [float(text.split()[-1]) for text in metrics if "cost" in text and "_total{" in text]
    assert counted == [pytest.approx(batch.usage.cost)]
    with pytest.raises(openai.RateLimitError, match="spent its budget"):
        submit(replicas[1].sdk, line("more"))


def test_a_batch_that_nobody_polls_is_settled_at_start_up(gateway_process, upstream):
    clients = [{"name": "tests", "key": CLIENT_KEY, "budget": {"usd": ONLINE_COST / 4, "per": "month"}}]
    first = gateway_process(models=PRICED, clients=clients)
    file = upload(first.sdk, jsonl(line("a")))
    create(first.sdk, file)
    first.kill()
    upstream.finish()
    sdk = gateway_process(models=PRICED, clients=clients).sdk

    def refusal():
        with pytest.raises(openai.RateLimitError) as refused:
            create(sdk, file)
        return refused.value.code

    assert eventually(lambda: refusal() == "insufficient_quota")
    assert len(creations(upstream)) == 1
