"""`clients` and `usage` on the command line, beside a running gateway."""

import csv
import json

import pytest

from app import cli
from tests.support.admin import ADMIN, WITH_ADMIN, bearer
from tests.support.gateway import usual_config
from tests.support.redis import running_redis
from tests.support.upstream import eventually


@pytest.fixture
def command(upstream, tmp_path, capsys):
    def run(*words, **sections):
        config = usual_config(upstream) | WITH_ADMIN | {"store": f"sqlite:///{tmp_path}/store.db"} | sections
        (tmp_path / "command.json").write_text(json.dumps(config))
        cli.main([*words, "--config", str(tmp_path / "command.json")])
        return capsys.readouterr().out

    return run


def status(gateway, key):
    return gateway.chat(model="dollar", headers=bearer(key)).status_code


def test_commands_reach_a_running_gateway_and_shutdown_loses_no_usage(gateway_process, command, tmp_path):
    gateway = gateway_process(**WITH_ADMIN, store=f"sqlite:///{tmp_path}/store.db")
    key = command("clients", "add", "ci", "--budget", "1/day", "--models", "dollar, gemini-*").strip()
    assert [status(gateway, key) for _ in range(2)] == [200, 429]
    command("clients", "change", "ci", "--budget", "none")
    eventually(lambda: status(gateway, key) == 200)
    fresh = command("clients", "rotate", "ci").strip()
    assert [status(gateway, each) for each in (fresh, key)] == [200, 401]
    gateway.process.terminate()
    gateway.process.wait()

    listed = command("clients", "list").splitlines()[-1]
    assert listed.split() == ["ci", "managed", f"...{fresh[-4:]}", "dollar,", "gemini-*", "$3.00", "$3.00"]
    [row] = csv.DictReader(command("usage", "--format", "csv").splitlines())
    assert (row["client"], row["cost"]) == ("ci", "3")
    assert "estimate at the list prices" in command("usage", "--by", "day")
    command("clients", "revoke", "ci")
    assert "managed" not in command("clients", "list")


def test_replicas_agree_on_usage_and_revocations(gateway_process, tmp_path):
    with running_redis(tmp_path) as redis:
        one, other = (gateway_process(**WITH_ADMIN, store=redis.url) for _ in range(2))
        key = one.http.post("/admin/clients", json={"name": "team"}, headers=ADMIN).json()["key"]
        assert [status(gateway, key) for gateway in (one, other, other)] == [200] * 3
        eventually(lambda: one.http.get("/admin/usage", headers=ADMIN).json()["data"][0]["cost"] == 3)
        one.http.delete("/admin/clients/team", headers=ADMIN)
        eventually(lambda: status(other, key) == 401)


@pytest.mark.parametrize(
    ("words", "sections", "reason"),
    [
        (["clients", "add", "a"], {"admin_key": ""}, "GATEWAY_ADMIN_KEY"),
        (["clients", "add", "tests"], {}, "in use"),
        (["clients", "add", "a", "--budget", "lots"], {}, "budget.usd: must be a number of US dollars"),
        (["clients", "add", "a", "--budget", ""], {}, "--budget is empty"),
        (["clients", "change", "a"], {}, "name a setting"),
        (["clients", "revoke", "nobody"], {}, "no client named"),
        (["usage", "--from", "yesterday"], {}, "'from' must be a day"),
        (["usage"], {"store": "memory"}, "own process"),
    ],
)
def test_refusal_is_one_line(command, words, sections, reason):
    with pytest.raises(SystemExit, match=reason):
        command(*words, **sections)


def test_spending_that_cannot_be_read_is_not_listed_as_zero(command, tmp_path):
    with running_redis(tmp_path) as redis:
        redis.stop()
        with pytest.raises(SystemExit, match="the store failed"):
            command("clients", "list", store=redis.url, admin_key="")
