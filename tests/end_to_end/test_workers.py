"""Several workers behind one port."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psutil

from tests.support.gateway import CLIENT_KEY, HI, MODEL, provider
from tests.support.processes import each_worker, metric, refuses_connections, workers_of
from tests.support.replies import Raw, event, over_quota, says, sse
from tests.support.upstream import eventually


def test_workers_share_limits_key_rests_and_metrics(gateway_process, upstream):
    gateway = gateway_process(
        server={"workers": 2},
        providers={"g": provider(upstream, keys=["spent", "good"])},
        models={MODEL: {"provider": "g"}},
        clients=[{"name": "tests", "key": CLIENT_KEY, "requests_per_minute": 10}],
    )
    upstream.will(lambda request: over_quota(delay="600s") if request.key == "spent" else says("fine"))
    assert each_worker(gateway, lambda: [gateway.chat().status_code for _ in range(2)]) == [[200, 200]] * 2
    with ThreadPoolExecutor(8) as threads:
        assert Counter(threads.map(lambda _: gateway.chat().status_code, range(16))) == {200: 6, 429: 10}
    assert Counter(request.key for request in upstream.requests) == {"spent": 1, "good": 10}
    eventually(lambda: metric(gateway, "gateway_requests_total") == 20)


def test_killed_worker_is_replaced_on_the_same_config_and_leaves_nothing_in_flight(gateway_process, upstream):
    gateway = gateway_process(server={"workers": 2})
    next(gateway.home.glob("*.yaml")).write_text("half: [edited")
    upstream.will(Raw([sse(event("half"))], hangs=True), says("fine"))
    body = {"model": MODEL, "messages": HI, "stream": True}
    with httpx.stream("POST", f"{gateway.url}/v1/chat/completions", json=body, headers=gateway.http.headers):
        assert metric(gateway, "gateway_requests_in_flight") == 1
        for worker in (killed := workers_of(gateway)):
            worker.kill()
        psutil.wait_procs(killed, 60)
        eventually(lambda: metric(gateway, "gateway_requests_in_flight") == 0, 60)
    assert gateway.chat().status_code == 200
    eventually(lambda: all(f"Worker {worker.pid} was ended by signal 9" in gateway.log for worker in killed))


def test_workers_end_with_a_killed_parent(gateway_process):
    gateway = gateway_process(server={"workers": 2})
    workers = workers_of(gateway)
    gateway.process.kill()
    try:
        eventually(lambda: refuses_connections(gateway), 60)
        eventually(lambda: gateway.log.count("its parent has ended") == 2)
    finally:
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()


def test_demo_workers_share_stored_responses(start_process):
    gateway = start_process(flags=["--demo", "--workers", "2"])
    made = gateway.sdk.responses.create(model=MODEL, input="hi")
    assert each_worker(gateway, lambda: gateway.http.get(f"/v1/responses/{made.id}").status_code) == [200, 200]
