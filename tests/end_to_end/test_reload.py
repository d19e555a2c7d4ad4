"""SIGHUP."""

from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, MODEL, provider, usual_config
from tests.support.processes import REFUSED, RELOADED, each_worker, hang_up, metric, workers_of
from tests.support.replies import says
from tests.support.upstream import eventually


def with_key(upstream, key, **sections):
    config = usual_config(upstream) | sections
    config["providers"]["gemini"] = provider(upstream, keys=[key])
    return config


def key_used(gateway, upstream):
    assert gateway.chat().status_code == 200
    return upstream.requests[-1].key


def test_running_stream_finishes_and_what_is_held_stays(gateway_process, upstream):
    gateway = gateway_process(store="memory")
    stored = gateway.sdk.responses.create(model=MODEL, input="hi")
    upstream.will(says(*"abcdefghij", delay=0.15), says("fine"))
    with ThreadPoolExecutor() as threads:
        running = threads.submit(gateway.chat, stream=True)
        eventually(lambda: upstream.requests)
        hang_up(gateway, with_key(upstream, "new-key", store="memory"), RELOADED)
        assert key_used(gateway, upstream) == "new-key"
        assert running.result().text.endswith("data: [DONE]\n\n")
    assert gateway.sdk.responses.retrieve(stored.id).id == stored.id
    assert metric(gateway, "gateway_requests_total") == 4


@pytest.mark.parametrize(
    ("config", "reason"),
    [("providers: [", "line 1"), ('{"server": {"prot": 1}}', "unknown key 'prot'"), ("", "providers")],
)
def test_bad_file_leaves_the_earlier_config_and_says_why(gateway_process, upstream, config, reason):
    gateway = gateway_process()
    hang_up(gateway, config, REFUSED)
    assert reason in gateway.log.splitlines()[-1] and key_used(gateway, upstream) == GEMINI_KEY


def test_settings_that_need_a_restart_are_named_and_the_rest_apply(gateway_process, upstream):
    gateway = gateway_process()
    changes = {"server": {"workers": 3, "max_body_bytes": 10}, "store": "sqlite:///other.db"}
    hang_up(gateway, usual_config(upstream) | changes, RELOADED)
    assert "need a restart: server.workers, store." in gateway.log
    assert gateway.chat().status_code == 413


def test_removed_client_is_refused_and_secret_files_are_read_again(start_process, upstream, tmp_path):
    (tmp_path / "secret").write_text("first-key\n")
    (tmp_path / "env").write_text(f"CALLER={CLIENT_KEY}\n")
    config = with_key(upstream, "${UPSTREAM}", clients=[{"name": "a", "key": "${CALLER}"}])
    gateway = start_process(config, ["--env-file", "env"], UPSTREAM_FILE="secret")
    (tmp_path / "secret").write_text("second-key\n")
    hang_up(gateway, config, RELOADED)
    assert key_used(gateway, upstream) == "second-key"
    (tmp_path / "env").write_text("CALLER=another-client-key\n")
    hang_up(gateway, config, RELOADED)
    assert gateway.chat().status_code == 401


def test_every_worker_reloads_and_a_replaced_one_has_the_new_config(gateway_process, upstream):
    server = {"workers": 2}
    gateway = gateway_process(server=server)
    each_worker(gateway, gateway.chat)
    hang_up(gateway, with_key(upstream, "new-key", server=server), RELOADED, times=2)
    hang_up(gateway, "half: [edited", REFUSED)
    assert each_worker(gateway, lambda: key_used(gateway, upstream)) == ["new-key"] * 2
    for worker in (killed := workers_of(gateway)):
        worker.kill()
    psutil.wait_procs(killed, 60)
    assert key_used(gateway, upstream) == "new-key"
