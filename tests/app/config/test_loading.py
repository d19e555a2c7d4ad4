"""Finding and reading the config, and what it says about each mistake."""

import json
from pathlib import Path

import pytest

from app.config.loading import ConfigError, find_config, load_config
from app.config.schema import Config
from app.config.source import ConfigSource
from app.registry import Registry
from app.server.reloading import reloaded
from tests.support.gateway import ROOT

PROVIDERS = "providers: {g: {type: gemini}}\n"
BASE = PROVIDERS + "models: {m: {provider: g}}\n"
SECRET = "s3cret-0123456789"


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    gateway = ("GATEWAY_API_KEY", "GATEWAY_CONFIG", "GATEWAY_STORE")
    for name in ("GEMINI_API_KEY", "GOOGLE_API_KEY", "GEMINI_BASE_URL", "UNSET", *gateway):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def load(tmp_path):
    def load_text(text, encoding="utf-8", **flags):
        (tmp_path / "given.yaml").write_bytes(text.encode(encoding))
        config = load_config(tmp_path / "given.yaml", flags)
        Registry.of(config)
        return config

    return load_text


def test_flag_then_variable_then_working_folder_then_packaged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert find_config(None).read_bytes() == (ROOT / "config.yaml").read_bytes()
    Path("config.yaml").touch()
    assert find_config(None) == Path("config.yaml")
    monkeypatch.setenv("GATEWAY_CONFIG", "variable.yaml")
    assert (find_config(None), find_config("flag.yaml")) == (Path("variable.yaml"), Path("flag.yaml"))


@pytest.mark.parametrize(
    ("variables", "keys"),
    [
        ({}, []),
        ({"GEMINI_API_KEY": "one\r\n"}, ["one"]),
        ({"GEMINI_API_KEY": "one, two,one,", "GOOGLE_API_KEY": "other"}, ["one", "two"]),
        ({"GEMINI_API_KEY": "", "GOOGLE_API_KEY": "other"}, ["other"]),
    ],
)
def test_shipped_config_reads_its_keys(monkeypatch, variables, keys):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    config = load_config(ROOT / "config.yaml")
    assert (config.providers["gemini"].api_keys, config.clients, config.store) == (keys, [], None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_file_saved_on_windows(load, encoding):
    text = (ROOT / "config.yaml").read_text().replace("\n", "\r\n")
    assert load(text, encoding) == load_config(ROOT / "config.yaml")


def test_legacy_code_page_is_refused_by_line(load):
    with pytest.raises(ConfigError, match="line 3 is not UTF-8"):
        load(BASE + "# café", "cp1252")


def test_variables_give_numbers_or_defaults_and_flags_win(load, monkeypatch):
    monkeypatch.setenv("NUMBER", "77")
    models = "models: {m: {provider: g, defaults: {max_tokens: '${NUMBER}', top_p: '${UNSET:-}'}}}\n"
    config = load(PROVIDERS + models + "server: {port: '${NUMBER}', host: '${UNSET:-}', workers: 2}", workers=3)
    assert (config.server.port, config.server.host, config.server.workers) == (77, "127.0.0.1", 3)
    assert config.models["m"].defaults == {"max_tokens": 77}


def test_value_of_a_variable_is_not_expanded_again(load, monkeypatch):
    monkeypatch.setenv("KEY", "a${UNSET}b")
    assert load(BASE + "clients: [{name: a, key: '${KEY}'}]").clients[0].key == "a${UNSET}b"


def test_names_and_keys_that_look_like_numbers_stay_as_written(load):
    config = load(PROVIDERS + "models: {4.10: {provider: g, model: 1.50}}\nclients: [{name: no, key: 0123}]")
    assert (config.models["4.10"].model, config.clients[0].name, config.clients[0].key) == ("1.50", "no", "0123")


MISTAKES = [
    ("", "must hold the sections"),
    (PROVIDERS, "models: is required"),
    (BASE + "server: {prot: 1}", "server: unknown key 'prot'. Did you mean 'port'?"),
    (BASE + "server: {port: abc}", "server.port: Input should be a valid integer"),
    (BASE + "server: {cors_origins: ['localhost:3000']}", "server.cors_origins[0]: must be '*', or an origin"),
    (BASE + "server: {workers: 2}\nstore: memory", "store: workers cannot share"),
    (BASE + "models: {}", "line 3: 'models' is given twice"),
    (BASE + "\tstrict: true", "line 3: not valid YAML"),
    (BASE + "clients: &all [*all]", "used inside itself"),
    (BASE + "default_model: mm", "default_model: unknown model 'mm'. Did you mean 'm'?"),
    (BASE + "store: postgres://db", "store: must be 'memory'"),
    *(
        (BASE + f"clients: [{{name: a, key: '{written}'}}]", "clients[0].key: write a variable as ${NAME}")
        for written in ("$CI_KEY", "$(CI_KEY)", "%CI_KEY%", "$env:CI_KEY")
    ),
    ("providers: {g: {type: gemini, api_keys: [$CI_KEY]}}", "providers.g.api_keys[0]: write a variable as"),
    (BASE + "clients: [{name: a, key: '${UNSET}'}]", "clients[0].key: the variable UNSET is not set"),
    (BASE + "clients: [{name: a, key: '${UNSET:?needed}'}]", "clients[0].key: write a variable as"),
    (BASE + "clients: [{name: a, key: }]", "clients[0].key: is required"),
    (BASE + "clients: [{name: a, key:SECRET}]", "clients[0]: put a space after 'key:'"),
    (BASE + "clients: [{name: a, SECRET}]", "clients[0]: holds an unknown key"),
    (BASE + "clients: [{name: a, key: SECRET x}]", "clients[0].key: a key may hold only"),
    (BASE + "clients: [{name: a, key: *SECRET}]", "line 3: not valid YAML"),
    (BASE + "clients: [{name: a, key: !SECRET }]", "line 3: not valid YAML"),
    (BASE + "clients: [{name: a, key: SECRET}, {name: b, key: SECRET}]", "two clients have the same key"),
    ("providers: {g: {type: GEMINI}}", "providers.g.type: unknown type 'GEMINI'. Did you mean 'gemini'?"),
    ("providers: {g: {type: gemini, base_url: 'http://h?key=SECRET'}}", "providers.g.base_url: must have no query"),
    ("providers: {g: {type: gemini, base_url: 'http://u:SECRET/@h'}}", "providers.g.base_url: has no valid host"),
    (PROVIDERS + "models: {m: {provider: gg}}", "models.m.provider: unknown provider 'gg'"),
    (PROVIDERS + "models: {m: {provider: g, defaults: {top_p: high}}}", "models.m.defaults: Invalid value for 'top_p'"),
    (PROVIDERS + "models: {m: {provider: g, fallbacks: [x]}}", "models.m.fallbacks: unknown model 'x'"),
    (PROVIDERS + "models: {a: {provider: g, fallbacks: [b]}, b: {provider: g, fallbacks: [a]}}", "a -> b -> a"),
]


@pytest.mark.parametrize(("text", "said"), MISTAKES, ids=[said for _, said in MISTAKES])
def test_mistake_is_named_and_no_key_is_repeated(load, text, said):
    with pytest.raises(ConfigError) as refusal:
        load(text.replace("SECRET", SECRET))
    assert said in str(refusal.value) and SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    ("rest", "said"),
    [(f":{SECRET}/x@localhost", "%2F"), ("localhost/main", "database number"), ("localhost/0?colour=red", "option")],
)
def test_unusable_redis_url_stops_start_up(load, rest, said):
    pytest.importorskip("redis", reason="the 'redis' extra is not installed")
    with pytest.raises(ConfigError, match=said) as refusal:
        load(BASE + f"store: 'redis://{rest}'")
    assert SECRET not in str(refusal.value)


def test_reload_cannot_open_a_public_listener_to_everyone(tmp_path, capsys):
    base = {"providers": {"g": {"type": "gemini", "api_keys": ["k"]}}, "models": {"m": {"provider": "g"}}}
    running = Config.model_validate(base | {"server": {"host": "0.0.0.0"}, "clients": [{"name": "a", "key": "c"}]})
    (tmp_path / "open.yaml").write_text(json.dumps(base))
    assert reloaded(ConfigSource(tmp_path / "open.yaml"), running) is None
    assert "was not reloaded" in capsys.readouterr().out
