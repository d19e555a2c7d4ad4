"""Runs the examples in the README and the docs against the demo. Those in clients.md are run by tests/clients."""

import os
import re
import shlex
import subprocess
import sys

import pytest
import yaml

from app.config.loading import load_config
from app.config.schema import Config, ProviderConfig, ServerConfig
from app.registry import Registry
from tests.support.gateway import COMMAND, ROOT, GatewayProcess, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DOCUMENTED_URL = "http://127.0.0.1:8080"


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        if page.name != "clients.md"
        for number, code in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))
    ]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    gateway = GatewayProcess(tmp_path_factory.mktemp("demo"), flags=["--demo"])
    yield gateway
    gateway.kill()


def run(demo, *command, cwd=None, **variables):
    env = environment(demo.home, **variables)
    done = subprocess.run(command, cwd=cwd or demo.home, env=env, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and '"error"' not in done.stdout, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("code", blocks("python"))
def test_python_example(demo, code):
    output = run(demo, sys.executable, "-c", code.replace(DOCUMENTED_URL, demo.url))
    assert "simulated" in output or "print(" not in code


@pytest.mark.parametrize("script", blocks("sh"))
def test_shell_example(demo, script):
    """make is asked what it would do, since it would serve for ever or run these tests. Docker needs an engine."""
    if script.startswith("docker "):
        pytest.skip("needs a Docker engine")
    stand_ins = f'gemini-gateway() {{ {shlex.join(COMMAND)} "$@"; }}\nmake() {{ command make -n -C {ROOT} "$@"; }}\n'
    assert run(demo, "bash", "-eo", "pipefail", "-c", stand_ins + script.replace(DOCUMENTED_URL, demo.url))


@pytest.mark.parametrize("text", blocks("yaml"))
def test_yaml_example(text, tmp_path, monkeypatch):
    document = yaml.safe_load(text)
    if "apiVersion" in document:
        variables = {entry["name"] for entry in document["spec"]["initContainers"][0]["env"]}
        assert variables <= set(re.findall(r"\$\{(\w+)", (ROOT / "config.yaml").read_text()))
        return
    for name in re.findall(r"\$\{(\w+)", text):
        monkeypatch.setitem(os.environ, name, f"value-of-{name}")
    (tmp_path / "config.yaml").write_text(text)
    config = load_config(tmp_path / "config.yaml")
    assert Registry.of(config).resolve(next(iter(config.models)))


def test_compose_app(demo):
    app = ROOT / "examples" / "compose" / "app.py"
    assert "simulated" in run(demo, sys.executable, str(app), OPENAI_BASE_URL=f"{demo.url}/v1", OPENAI_API_KEY="x")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http|data:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_setting_is_documented():
    page = (ROOT / "docs" / "configuration.md").read_text()
    sections = [Config.model_json_schema(), *Config.model_json_schema()["$defs"].values()]
    names = {name for section in sections for name in section["properties"]}
    assert names > set(ServerConfig.model_fields)
    assert [name for name in names if not re.search(rf"[`.]{name}[`.]", page)] == []


def settable_limits():
    rows = re.findall(r"^\| `(\w+)\.(\w+)` \| ([^|]+) \|", (ROOT / "docs" / "limits.md").read_text(), re.M)
    assert rows
    return rows


@pytest.mark.parametrize(("section", "name", "stated"), settable_limits())
def test_a_limit_has_its_stated_default(section, name, stated):
    settings = (Config.model_fields | ProviderConfig.model_fields)[section].annotation
    documented = settings.model_validate({name: stated.replace(",", "")})
    assert getattr(documented, name) == getattr(settings(), name)
