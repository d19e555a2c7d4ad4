"""The admin routes that show recent requests, and the state of the keys."""

import itertools
import json
import signal
from contextlib import ExitStack

import pytest

from app.journal.journal import MOST_FEEDS
from tests.support.gateway import (
    CLIENT_KEY,
    GEMINI_KEY,
    MODEL,
    OTHER_CLIENT_KEY,
    GatewayProcess,
    provider,
    usual_config,
)
from tests.support.processes import RELOADED, hang_up
from tests.support.redis import running_redis
from tests.support.replies import bad_key, fails, over_quota, says
from tests.support.upstream import eventually

ADMIN_KEY = "admin-key-for-tests"
ADMIN = {"authorization": f"Bearer {ADMIN_KEY}"}
CAPTURE = {"capture_bodies": True}
SECRET = "my secret lake"
PROMPT = [{"role": "user", "content": SECRET}]


@pytest.fixture(scope="module")
def running_capturer(running_upstream, tmp_path_factory):
    config = usual_config(running_upstream) | {"admin_key": ADMIN_KEY, "console": CAPTURE}
    gateway = GatewayProcess(tmp_path_factory.mktemp("capture"), config)
    yield gateway
    gateway.kill()


@pytest.fixture
def capturer(running_capturer, upstream):
    return running_capturer


def get(gateway, path, **params):
    return gateway.http.get(f"/admin{path}", headers=ADMIN, params=params)


def detail(gateway, reply):
    path = f"/requests/{reply.headers['x-request-id']}"
    eventually(lambda: get(gateway, path).status_code == 200)
    return get(gateway, path).json()


def feed(gateway):
    return gateway.http.stream("GET", "/admin/requests/live", headers=ADMIN)


def stored_bytes(gateway):
    return b"".join(path.read_bytes() for path in gateway.home.rglob("store.db*"))


def test_an_entry_has_the_fields_of_the_log_line(capturer):
    capturer.chat()
    reply = capturer.chat(presence_penalty=1)
    logged = capturer.request_log(reply)
    [entry] = get(capturer, "/requests", limit=1).json()["data"]
    assert entry | {"time": entry["time"][:19]} == logged | {"time": logged["time"][:19]}
    explained = get(capturer, "/adjustments", list=entry["adjustments"]).json()["data"]
    assert detail(capturer, reply)["explanations"] == explained and explained[0]["param"] == "presence_penalty"


@pytest.mark.parametrize(("path", "status"), [("?limit=0", 400), ("?limit=x", 400), ("/req_%ff", 404)])
def test_bad_questions_are_refused(capturer, path, status):
    assert capturer.http.get(f"/admin/requests{path}", headers=ADMIN).status_code == status


@pytest.mark.parametrize("path", ["", "/live", "/causes"])
@pytest.mark.parametrize("query", ["colour=red", "status=42", "failed=maybe", "from=soon", "key=a&key=b"])
def test_a_bad_filter_is_named(capturer, path, query):
    reply = capturer.http.get(f"/admin/requests{path}?{query}", headers=ADMIN)
    assert (reply.status_code, reply.json()["error"]["param"]) == (400, query.partition("=")[0])


def test_strangers_are_found_counted_and_followed(capturer):
    with capturer.http.stream("GET", "/admin/requests/live?status=401&client=", headers=ADMIN) as live:
        lost = capturer.http.get("/v1/v1/models").headers["x-request-id"]
        locked_out = capturer.chat(headers={"authorization": "Bearer wrong"}).headers["x-request-id"]
        assert locked_out in next(line for line in live.iter_lines() if line.startswith("data"))
    [entry] = get(capturer, "/requests", status=404, limit=1).json()["data"]
    assert entry["id"] == lost
    counts = get(capturer, "/requests/causes", **{"from": entry["time"]}).json()["data"]
    assert {row["cause"]: row["requests"] for row in counts} == {"not_found": 1, "bad_client_key": 1}


async def test_the_history_can_be_switched_off(app_in_process):
    app = app_in_process(admin_key=ADMIN_KEY, retention={"requests": 0})
    sent = (await app.chat()).headers["x-request-id"]
    page = (await app.get("/admin/requests", headers=ADMIN)).json()
    assert (page["data"], page["coverage"]["retention_seconds"]) == ([], 0)
    assert "switched off" in (await app.get(f"/admin/requests/{sent}", headers=ADMIN)).text


@pytest.mark.parametrize("path", ["status", "providers", "requests", "requests/live", "requests/x", "adjustments"])
def test_a_client_may_not_look(capturer, path):
    assert capturer.http.get(f"/admin/{path}").status_code == 403


def test_each_call_is_shown_with_its_bodies_and_no_key(capturer, upstream, stream):
    upstream.will(fails(503, f"Busy, {GEMINI_KEY}."), says("An answer"))
    prompt = [{"role": "user", "content": f"{SECRET} {CLIENT_KEY} {OTHER_CLIENT_KEY} {ADMIN_KEY}"}]
    shown = detail(capturer, capturer.chat(prompt, stream=stream))
    failed, served = shown["upstream_calls"]
    assert (failed["status"], failed["error_message"]) == (503, "Busy, [redacted].")
    assert (served["status"], served["error"], served["key"]) == (200, None, "gemini#1")
    assert served["started_ms"] > failed["started_ms"] + failed["duration_ms"]
    bodies = shown["bodies"]
    assert bodies["request"]["messages"][0]["content"] == SECRET + " [redacted]" * 3
    first, second = bodies["upstream"]
    assert (first["call"], first["reply"]["error"]["code"], second["call"]) == (0, 503, 1)
    assert SECRET in str(second["request"]["contents"]) and "An answer" in str(second["reply"])
    assert "An answer" in str(bodies["reply"]) and isinstance(bodies["reply"], list) == stream
    assert SECRET.encode() in stored_bytes(capturer) and b"key-for-tests" not in stored_bytes(capturer)


def test_parallel_calls_keep_their_own_bodies_up_to_a_bound(capturer, stream):
    shown = detail(capturer, capturer.chat(n=8, stream=stream))
    assert len(shown["upstream_calls"]) == 8
    assert len({call["call"] for call in shown["bodies"]["upstream"]}) == 5


def test_invalid_json_and_forms_are_readable(capturer):
    broken = detail(capturer, capturer.http.post("/v1/chat/completions", content=b'{"model": oops'))
    assert broken["bodies"]["request"] == '{"model": oops' and "not valid JSON" in broken["error_message"]
    files = {"file": ("a.wav", b"RIFF\0\0\0\0WAVE", "audio/wav")}
    form = detail(capturer, capturer.http.post("/v1/audio/transcriptions", data={"model": MODEL}, files=files))
    described = {"filename": "a.wav", "content_type": "audio/wav", "bytes": 12}
    assert form["bodies"]["request"] == {"model": MODEL, "file": [described]}


def test_a_callers_own_key_is_not_kept(gateway_process, upstream):
    gateway = gateway_process(
        clients=[], console=CAPTURE, providers={"gemini": provider(upstream, keys=()), "local": provider(upstream)}
    )
    upstream.will(fails(400, f"No, {CLIENT_KEY}."))
    shown = detail(gateway, gateway.chat([{"role": "user", "content": CLIENT_KEY}]))
    assert "bodies" in shown and CLIENT_KEY not in json.dumps(shown)
    assert get(gateway, "/status").json()["needs_callers_key"]


def test_without_capture_no_words_of_a_client_or_a_model_are_kept(gateway_process, upstream):
    gateway = gateway_process(admin_key=ADMIN_KEY, clients=[{"name": "tests", "key": CLIENT_KEY}])
    for reply in [says(SECRET), *(fails(status, SECRET) for status in (400, 403, 404, 500, 503, 504, 429, 401))]:
        upstream.reset()
        upstream.will(reply, reply, reply)
        shown = detail(gateway, gateway.chat(PROMPT))
        assert "bodies" not in shown and SECRET not in json.dumps(shown)
    assert "'messages[0].role'" in detail(gateway, gateway.chat([{"role": SECRET}]))["error_message"]
    tool = {"type": "function", "function": {"name": "f"}}
    unknown = gateway.chat(tools=[tool], tool_choice=tool | {"function": {"name": f"it's {SECRET}"}})
    assert detail(gateway, unknown)["error_message"] == "'tool_choice' names '…', which is not in 'tools'."
    refused = detail(gateway, gateway.chat(headers={"authorization": "Bearer wrong"}))
    assert "not one of this gateway's" in refused["error_message"]
    assert b"req_" in stored_bytes(gateway) and SECRET.encode() not in stored_bytes(gateway)


def test_nothing_is_recorded_while_nobody_may_look(gateway_process):
    gateway = gateway_process(console=CAPTURE)
    gateway.chat(PROMPT)
    gateway.process.terminate()
    gateway.process.wait(10)
    assert stored_bytes(gateway) and b"req_" not in stored_bytes(gateway)


def test_replicas_share_the_feed_and_a_stop_loses_nothing(gateway_process):
    first = gateway_process(admin_key=ADMIN_KEY)
    second = gateway_process(admin_key=ADMIN_KEY)
    with feed(second) as live:
        sent = first.chat().headers["x-request-id"]
        lines = (line for line in live.iter_lines() if line.startswith(("event", "data")))
        assert next(lines) == "event: request"
        assert json.loads(next(lines).removeprefix("data: "))["id"] == sent
    last = first.chat()
    first.process.terminate()
    assert detail(second, last)["status"] == 200


@pytest.mark.parametrize("workers", [1, 2])
def test_a_feed_does_not_hold_up_a_stop(gateway_process, workers):
    gateway = gateway_process(admin_key=ADMIN_KEY, server={"workers": workers, "shutdown_grace": 300})
    with feed(gateway) as live:
        gateway.process.send_signal(signal.SIGTERM)
        live.read()
    assert gateway.process.wait(20) == 0 and "Traceback" not in gateway.log


def test_a_feed_outlives_a_reload_but_not_its_key(gateway_process, upstream):
    gateway = gateway_process(admin_key=ADMIN_KEY, store="memory", console=CAPTURE)
    config = usual_config(upstream) | {"store": "memory"}
    earlier = gateway.chat()
    with feed(gateway) as live:
        lines = live.iter_lines()
        hang_up(gateway, config | {"admin_key": ADMIN_KEY}, RELOADED)
        assert "bodies" not in detail(gateway, earlier)
        sent = gateway.chat().headers["x-request-id"]
        assert sent in next(line for line in lines if line.startswith("data"))
        hang_up(gateway, config | {"admin_key": "another-admin-key"}, RELOADED)
        gateway.chat()
        assert not any(line.startswith("data") for line in lines)


def test_feeds_are_bounded_and_give_their_places_back(capturer):
    def status():
        with feed(capturer) as live:
            return live.status_code

    with ExitStack() as stack:
        assert {stack.enter_context(feed(capturer)).status_code for _ in range(MOST_FEEDS)} == {200}
        assert status() == 503
    eventually(lambda: status() == 200)


def test_keys_say_why_they_rest(gateway_process, upstream):
    config = usual_config(upstream)["providers"] | {"gemini": provider(upstream, keys=["key-1", "key-2", "key-3"])}
    gateway = gateway_process(admin_key=ADMIN_KEY, providers=config)
    upstream.will(over_quota(), bad_key(), says("fine"))
    assert gateway.chat().status_code == 200
    gemini, local = get(gateway, "/providers").json()["data"]
    states = {(key["state"], *((rest["model"], rest["cause"]) for rest in key["rests"])) for key in gemini["keys"]}
    assert states == {("ready",), ("resting", (MODEL, "limit")), ("resting", (None, "rejected"))}
    assert local.items() >= {"name": "local", "type": "openai", "uses_credentials": False, "keys": []}.items()


def test_the_demo_captures_and_needs_no_key(start_process):
    gateway = start_process(flags=["--demo"])
    status = get(gateway, "/status").json()
    assert (status["mode"], status["demo"], status["needs_key"], status["store"]) == ("local", True, False, "ok")
    assert detail(gateway, gateway.chat(PROMPT))["bodies"]["request"]["messages"] == PROMPT


def test_replicas_on_redis_share_entries_bodies_and_a_feed_that_outlives_a_restart(gateway_process, tmp_path):
    def states():
        return {gateway.http.get("/readyz").json()["store"] for gateway in (one, other)}

    with running_redis(tmp_path) as redis:
        one, other = (gateway_process(admin_key=ADMIN_KEY, console=CAPTURE, store=redis.url) for _ in range(2))
        with feed(other) as live:
            ids = (json.loads(line[5:])["id"] for line in live.iter_lines() if line.startswith("data:"))
            served, refused = one.chat(PROMPT), one.chat([])
            sent = [reply.headers["x-request-id"] for reply in (refused, served)]
            assert {next(ids), next(ids)} == set(sent)
            assert [entry["id"] for entry in get(other, "/requests").json()["data"]] == sent
            assert detail(other, served)["bodies"]["request"]["messages"] == PROMPT

            redis.stop()
            assert detail(one, one.chat())["status"] == 200
            eventually(lambda: states() == {"down"})
            redis.start()  # empty, so its numbers start again
            eventually(lambda: states() == {"ok"}, 30)
            assert one.chat().headers["x-request-id"] in itertools.islice(ids, 2)
