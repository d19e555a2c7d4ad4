"""`clients` and `usage` on the command line, beside a running gateway."""

import csv
import json
import re
import shlex

import pytest

from app import cli
from tests.support.admin import ADMIN, WITH_ADMIN, bearer
from tests.support.gateway import ROOT, usual_config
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
    command("clients", "suspend", "ci")
    assert command("clients", "list").splitlines()[-1].split()[3] == "suspended"
    [row] = csv.DictReader(command("usage", "--format", "csv").splitlines())
    assert (row["client"], row["cost"]) == ("ci", "3")
    assert "estimate at the list prices" in command("usage", "--by", "day")
    command("clients", "revoke", "ci")
    assert "managed" not in command("clients", "list")


def test_the_how_to_for_a_team(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "team.md").read_text()
    config = tmp_path / "gateway.yaml"
    config.write_text(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    variables = {
        "GEMINI_API_KEY": "unused",
        "GATEWAY_ADMIN_KEY": "secret",
        "GATEWAY_STORE": f"sqlite:///{tmp_path}/s.db",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)

    def run(line):
        cli.main([*shlex.split(line, comments=True)[1:], "--config", str(config)])
        return " ".join(capsys.readouterr().out.split())

    for block in re.findall(r"```bash\n(.*?)```", page, re.S):
        for line in block.splitlines():
            run(line)
    budgets = run("gemini-gateway budgets")
    assert all(row in budgets for row in ("client ada $15.00/day", "team research $100.00/month", "gateway $500.00"))
    assert "research managed ada, intern" in run("gemini-gateway teams list")
    assert "research suspended" in run("gemini-gateway clients list")
    run("gemini-gateway clients resume intern")
    run("gemini-gateway teams change research --budget /day")
    assert "$100.00/day" in run("gemini-gateway teams list")


def test_every_worker_gives_the_same_budget_gauge(gateway_process, tmp_path):
    sections = {"store": f"sqlite:///{tmp_path}/store.db", "server": {"workers": 2}, "budget": {"usd": 9}}
    gateway = gateway_process(**WITH_ADMIN, **sections)
    fresh = ADMIN | {"connection": "close"}
    assert [gateway.chat(model="dollar", headers=fresh).status_code for _ in range(4)] == [200] * 4

    def scraped():
        return re.findall(
            r"^gateway_budget_remaining_dollars\S+ (.*)", gateway.http.get("/metrics", headers=fresh).text, re.M
        )

    eventually(lambda: all(scraped() == ["5.0"] for _ in range(10)))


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
        (["clients", "add", "a", "--expires", "01/02/2027"], {}, "expires: 01/02/2027 can be read in two ways"),
        (["clients", "add", "a", "--team", "rower"], {"teams": {"rowers": {}}}, "Did you mean 'rowers'"),
        (["teams", "add", "a", "--budget", "0,50"], {}, "budget.usd: must be a number"),
        (["teams", "remove", "nobody"], {}, "no team named"),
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
