"""Providers from installed packages. Each test installs a real distribution in a folder on the path."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pkgutil import resolve_name

import pytest

from gemini_gateway import PROVIDER_TYPES, ConfigError, OpenAIProvider, load_config
from providers import plugins
from providers.factory import wire_format
from tests.support.gateway import COMMAND, HI, ROOT, environment, provider, usual_config
from tests.support.processes import REFUSED, RELOADED, each_worker, hang_up

GUIDE = (ROOT / "docs" / "providers.md").read_text().partition("## Adding a provider")[2]
EXAMPLE = re.search(r"```python\n(.*?)```", GUIDE, re.S)[1]
ENTRY_POINTS = tomllib.loads(re.search(r"```toml\n(.*?)```", GUIDE, re.S)[1])["project"]["entry-points"]


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder of installed packages. What a test loads from it is forgotten afterwards."""
    folder = tmp_path / "site"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    yield folder
    PROVIDER_TYPES.pop("chat-only", None)
    sys.modules.pop("chat_only", None)


def install(site, code=EXAMPLE, package="chat_only", entry_points=ENTRY_POINTS):
    (site / f"{package}.py").write_text(code)
    metadata = site / f"{package}-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    [(group, entries)] = entry_points.items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (metadata / "entry_points.txt").write_text("\n".join(lines))


def on_path(site):
    return {"PYTHONPATH": os.pathsep.join([str(ROOT), str(site)])}


def config_with(upstream, kind="chat-only"):
    providers = {"own": provider(upstream, kind, keys=())}
    return usual_config(upstream) | {"providers": providers, "models": {"mine": {"provider": "own"}}}


def save(site, config):
    path = site.parent / "config.yaml"
    path.write_text(json.dumps(config))
    return path


def test_every_worker_serves_the_documented_example(site, upstream, start_process):
    install(site)
    gateway = start_process(config_with(upstream), ["--workers", "2"], **on_path(site))
    assert each_worker(gateway, lambda: gateway.chat(model="mine").status_code) == [200, 200]
    assert gateway.http.post("/v1/embeddings", json={"model": "mine", "input": "hi"}).status_code == 400
    assert len(upstream.requests) == 2


def test_a_reload_finds_a_package_installed_since_the_start(site, upstream, start_process):
    gateway = start_process(usual_config(upstream), **on_path(site))
    hang_up(gateway, config_with(upstream), REFUSED)
    assert gateway.chat().status_code == 200
    install(site)
    hang_up(gateway, config_with(upstream), RELOADED)
    assert gateway.chat(model="mine").status_code == 200


def test_check_and_explain_load_it(site, upstream):
    install(site)
    config = save(site, config_with(upstream))
    (site / "body.json").write_text(json.dumps({"model": "mine", "messages": HI}))

    def run(*arguments):
        command = [*COMMAND, *arguments, "--config", config]
        env = environment(site.parent, **on_path(site))
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert "own" in run("check")
    assert json.loads(run("explain", site / "body.json"))["body"]["messages"] == HI


def test_it_has_its_own_format(site, upstream):
    install(site)
    assert wire_format("chat-only") == "openai"
    assert not load_config(save(site, config_with(upstream))).providers["own"].needs_callers_key


def test_a_function_has_the_format_of_what_it_builds(monkeypatch):
    monkeypatch.setitem(PROVIDER_TYPES, "late", lambda connection: OpenAIProvider(connection))
    assert wire_format("late") == "openai"


def test_a_late_import_states_the_format_of_its_class():
    for kind in ("gemini-sdk", "vertex"):
        assert wire_format(kind) == resolve_name(PROVIDER_TYPES[kind].path).format


def test_built_in_types_are_never_looked_up(site, upstream, monkeypatch):
    monkeypatch.setattr(plugins, "entry_points", lambda **_: pytest.fail("searched the installed packages"))
    assert load_config(save(site, usual_config(upstream))).providers["local"].type == "openai"


def test_a_misspelt_type_is_matched_with_the_installed_ones(site, upstream):
    install(site, "raise RuntimeError")
    with pytest.raises(ConfigError, match=r"unknown type 'chat-onyl'\. Did you mean 'chat-only'\? .*install"):
        load_config(save(site, config_with(upstream, "chat-onyl")))


@pytest.mark.parametrize(
    "code, reason",
    [
        ("import not_installed", "could not be imported: ModuleNotFoundError: No module named 'not_installed'"),
        ("{}['key']", "could not be imported: KeyError"),
        ("raise SystemExit('no licence')", "could not be imported: SystemExit: no licence"),
        ("", "could not be imported: AttributeError"),
        ("def ChatOnlyProvider(connection): ...", "must name a class"),
        (EXAMPLE + "    format = 'anthropic'", "must set 'format' to one of: gemini, openai"),
        (EXAMPLE + "    capabilities = 'chat'", "must set 'capabilities'"),
        (EXAMPLE + "    stream = close = None", "lacks the methods: stream, close"),
        (EXAMPLE + "    def __init__(self): ...", "must be built from one argument"),
    ],
    ids=lambda value: value.rpartition("\n")[2].strip()[:30],
)
def test_a_broken_one_is_refused_with_the_reason(site, upstream, code, reason):
    install(site, code)
    with pytest.raises(ConfigError, match=rf"providers\.own\.type.*package chat_only .*{reason}"):
        load_config(save(site, config_with(upstream)))


def test_two_packages_cannot_offer_one_type(site, upstream):
    install(site)
    install(site, package="rival", entry_points={plugins.GROUP: {"chat-only": "rival:ChatOnlyProvider"}})
    with pytest.raises(ConfigError, match=r"offered by the package chat_only .* and by the package rival"):
        load_config(save(site, config_with(upstream)))
