"""`extends: builtin`, and the variables that a config ignores."""

import pytest

from app.config import loading
from app.config.loading import ConfigError, load_config
from app.config.schema import Config
from app.config.source import ConfigSource
from app.registry import Registry
from app.server.reloading import reloaded
from tests.support.gateway import ROOT

EXTENDS = "extends: builtin\n"
ALONE = "providers: {g: {type: gemini}}\nmodels: {m: {provider: g}}\n"


@pytest.fixture
def load(tmp_path):
    def load_text(text, **variables):
        (tmp_path / "own.yaml").write_text(text)
        return load_config(tmp_path / "own.yaml", variables=variables)

    return load_text


@pytest.mark.parametrize("rest", ["", "models:\nproviders:", "models: {}"])
def test_with_nothing_else_it_is_the_shipped_config(load, rest):
    variables = {"GATEWAY_API_KEY": "k", "GEMINI_API_KEY": "g"}
    shipped = load_config(ROOT / "config.yaml", variables=variables)
    config = load(EXTENDS + rest, **variables)
    assert config.model_dump(exclude={"extends"}) == shipped.model_dump(exclude={"extends"})
    assert list(config.models) == list(shipped.models)


def test_lookup_goes_through_own_names_own_patterns_shipped_names_shipped_patterns(load):
    models = """models:
      "gpt-4*": {provider: gemini, model: own-pattern}
      gpt-4.1: {provider: gemini, model: own-name}
    """
    registry = Registry.of(load(EXTENDS + models))
    names = ["gpt-4.1", "gpt-4o", "gpt-4o-mini-tts", "tts-1", "tts-2"]
    reached = ["own-name", "own-pattern", "own-pattern", "gemini-3.8-flash-lite-tts", "gemini-3.8-flash-tts"]
    assert [registry.target(name).model for name in names] == reached


def test_an_entry_or_a_key_is_replaced_whole(load):
    own = """
providers: {gemini: {type: gemini}, local: {type: openai}}
models: {text-embedding-3-small: {provider: local}}
clients: [{name: ci, key: own}]
"""
    config = load(EXTENDS + own, GEMINI_API_KEY="g", GATEWAY_API_KEY_FILE="/absent", GATEWAY_ADMIN_KEY="admin")
    assert (list(config.providers), config.providers["gemini"].api_keys) == (["gemini", "local"], [])
    assert config.models["text-embedding-3-small"].defaults == {}
    assert ([client.name for client in config.clients], config.admin_key) == (["ci"], "admin")


@pytest.mark.parametrize(
    ("text", "variables", "start", "is_inherited"),
    [
        (EXTENDS, {"GATEWAY_STORE": "nowhere"}, "store: must be", True),
        (EXTENDS, {"GEMINI_BASE_URL": "ftp://x"}, "providers.gemini.base_url:", True),
        (EXTENDS, {"GATEWAY_PROVIDER": "vortex"}, "models.gemini-*.provider: unknown", True),
        (EXTENDS, {"GATEWAY_API_KEY_FILE": "/absent"}, "clients[0].key: the file", True),
        (EXTENDS + "store: nowhere", {}, "store: must be", False),
        (EXTENDS + "models: {gpt-image-1.5: {}}", {}, "models.gpt-image-1.5.provider: is required", False),
        (EXTENDS + "models: [a]", {}, "models: must be a section", False),
        (EXTENDS + "server: &s {host: *s}", {}, "an anchor", False),
        ("extends: other.yaml", {}, "extends: must be 'builtin'", False),
        ("extend: builtin", {}, "unknown key 'extend'. Did you mean 'extends'?", False),
    ],
)
def test_a_mistake_names_the_shipped_file_only_for_its_settings(load, text, variables, start, is_inherited):
    with pytest.raises(ConfigError) as caught:
        load(text, **variables)
    assert str(caught.value).startswith(start)
    assert (str(ROOT / "config.yaml") in str(caught.value)) == is_inherited


def test_the_shipped_file_cannot_extend_itself(load, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "shipped_path", lambda: tmp_path / "own.yaml")
    with pytest.raises(ConfigError, match="has been overwritten"):
        load(EXTENDS + ALONE)


def test_extends_is_refused_where_nothing_would_merge_it():
    document = {"extends": "builtin", "providers": {"g": {"type": "gemini"}}, "models": {"m": {"provider": "g"}}}
    with pytest.raises(ValueError, match="load_config"):
        Config.model_validate(document)


def test_a_reload_merges_again(load, tmp_path):
    running = load(EXTENDS)
    (tmp_path / "own.yaml").write_text(EXTENDS + "models: {mine: {provider: gemini}}")
    assert {"mine", "gpt-4o"} <= set(reloaded(ConfigSource(tmp_path / "own.yaml", demo=True), running).models)


@pytest.mark.parametrize(
    ("text", "ignored"),
    [
        (ALONE + "# ${GATEWAY_API_KEY}", ("GATEWAY_API_KEY", "GATEWAY_TYPO")),
        (ALONE + 'admin_key: "${OTHER:-${GATEWAY_API_KEY}}"', ("GATEWAY_TYPO",)),
        (EXTENDS, ("GATEWAY_TYPO",)),
        (EXTENDS + "clients: []", ("GATEWAY_API_KEY", "GATEWAY_TYPO")),
    ],
)
def test_ignored_variables(load, text, ignored):
    config = load(text, GATEWAY_API_KEY="k", GATEWAY_TYPO="x", GATEWAY_STORE="", GATEWAY_CONFIG="own.yaml", HOME="/")
    assert config.ignored_variables == ignored


def test_serve_warns_only_of_the_variables_that_the_shipped_config_reads(start_process):
    config = {"providers": {"g": {"type": "gemini"}}, "models": {"m": {"provider": "g"}}}
    log = start_process(config, ["--demo"], GATEWAY_API_KEY="s3cret", GATEWAY_PORT="tcp://10.0.0.1:80").log
    assert "GATEWAY_API_KEY is set, but" in log
    assert "GATEWAY_PORT" not in log and "s3cret" not in log
