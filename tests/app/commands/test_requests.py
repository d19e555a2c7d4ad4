"""`gemini-gateway requests`, on the store of a gateway that has stopped."""

import json

import pytest
import yaml

from app.cli import main
from tests.support.admin import ADMIN_KEY
from tests.support.gateway import GatewayProcess, usual_config
from tests.support.replies import fails, says

CLEAR_SCREEN = "\x1b[2J\x9b2J"


@pytest.fixture(scope="module")
def history(running_upstream, tmp_path_factory):
    """The config's path, and the ids of a success, a failure and a request for an odd model."""
    home = tmp_path_factory.mktemp("history")
    config = usual_config(running_upstream) | {"admin_key": ADMIN_KEY, "store": f"sqlite:///{home}/history.db"}
    gateway = GatewayProcess(home, config)
    try:
        running_upstream.reset()
        running_upstream.will(says("fine"), fails(400, "No such lake."))
        replies = [gateway.chat(), gateway.chat(), gateway.chat(model=CLEAR_SCREEN)]
        gateway.process.terminate()
        gateway.process.wait(20)
    finally:
        gateway.kill()
    (home / "command.yaml").write_text(yaml.safe_dump(config))
    return str(home / "command.yaml"), [reply.headers["x-request-id"] for reply in replies]


@pytest.fixture
def run(history, capsys):
    def requests(*arguments):
        main(["requests", "--config", history[0], *arguments])
        return capsys.readouterr()

    return requests


def test_a_list_is_filtered_and_paged(run, history):
    _, (success, failure, odd) = history
    first = run("--failed", "--limit", "1")
    assert odd in first.out and failure not in first.out and f"--after {odd}" in first.err
    assert [entry["id"] for entry in json.loads(run("--after", odd, "--format", "json").out)["data"]] == [
        failure,
        success,
    ]
    assert success in run("--no-failed", "--key", "gemini#1").out
    assert "No request" in run("--client", "nobody").out


def test_one_request_is_explained(run, history):
    _, (_, failure, _) = history
    detail = json.loads(run(failure, "--format", "json").out)
    shown = run(failure).out
    assert detail["reason"] in shown and "what to do" in shown and "No such lake." not in shown
    assert shown.splitlines()[-1].split()[3:5] == ["gemini#1", "400"]


@pytest.mark.parametrize("form", ["table", "json"])
def test_a_clients_text_stays_text(run, history, form):
    for shown in (run("--format", form).out, run(history[1][2], "--format", form).out):
        assert "[2J" in shown and shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--status", "x"], "status"),
        (["--from", "soon"], "'from'"),
        (["req_0"], "no request"),
        (["x", "--failed"], "both"),
    ],
)
def test_a_mistake_is_named(run, arguments, named):
    with pytest.raises(SystemExit, match=named):
        run(*arguments)
