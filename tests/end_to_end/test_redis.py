"""Two replicas on a real redis-server."""

import signal

import pytest

from tests.support.gateway import CLIENT_KEY, HI, MODEL, provider
from tests.support.redis import running_redis
from tests.support.replies import call, new_signature, over_quota, says
from tests.support.upstream import eventually


@pytest.fixture
def redis(tmp_path):
    with running_redis(tmp_path) as server:
        yield server


def store_state(gateway):
    return gateway.http.get("/readyz").json()["store"]


def signature_passes(maker, reader, upstream, between=lambda: None):
    signature = new_signature()
    upstream.will(says(call("f", signature=signature)), says("fine"))
    [made] = maker.chat().json()["choices"][0]["message"]["tool_calls"]
    del made["extra_content"]
    between()
    result = {"role": "tool", "tool_call_id": made["id"], "content": "done"}
    reader.chat([*HI, {"role": "assistant", "tool_calls": [made]}, result])
    return upstream.parts("functionCall")[0]["thoughtSignature"] == signature


def test_replicas_share_signatures_rests_and_limits(gateway_process, upstream, redis):
    sections = {
        "store": redis.url,
        "providers": {"g": provider(upstream, keys=["spent", "good"])},
        "models": {MODEL: {"provider": "g"}},
        "clients": [{"name": "tests", "key": CLIENT_KEY, "requests_per_minute": 6}],
    }
    one, two = gateway_process(**sections), gateway_process(**sections)
    assert signature_passes(one, two, upstream)
    upstream.will(lambda request: over_quota(delay="600s") if request.key == "spent" else says("fine"))
    assert [replica.chat().status_code for replica in (one, one, two, two, one, two)] == [200] * 4 + [429] * 2
    assert [request.key for request in upstream.requests].count("spent") == 1


def test_outage_fails_only_requests_for_stored_data_and_sharing_resumes(gateway_process, upstream, redis):
    one, two = gateway_process(store=redis.url), gateway_process(store=redis.url)
    stored = one.sdk.responses.create(model=MODEL, input="hi")
    redis.stop()
    assert signature_passes(one, one, upstream)
    assert two.http.get(f"/v1/responses/{stored.id}").status_code == 503
    ready = two.http.get("/readyz")
    assert (ready.status_code, ready.json()["status"], ready.json()["store"]) == (200, "degraded", "down")

    def recover():
        redis.start()
        eventually(lambda: store_state(one) == store_state(two) == "ok", 30)

    assert signature_passes(one, two, upstream, between=recover)

    redis.process.send_signal(signal.SIGSTOP)
    assert one.chat().status_code == 200 and store_state(one) == "down"
    redis.process.send_signal(signal.SIGCONT)
    eventually(lambda: store_state(one) == "ok", 30)
    assert signature_passes(two, one, upstream)
