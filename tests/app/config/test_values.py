"""Units, and the spellings that could be misread in silence."""

import pickle
from functools import reduce

import pytest

from app.config.loading import ConfigError, load_config
from converters.jsonio import dumps

PROVIDERS = "providers: {g: {type: gemini}}\n"
BASE = PROVIDERS + "models: {m: {provider: g}}\n"


@pytest.fixture
def load(tmp_path):
    def load_text(text):
        (tmp_path / "given.yaml").write_text(text, encoding="utf-8")
        return load_config(tmp_path / "given.yaml")

    return load_text


def setting(path, written):
    section, name = path.split(".")
    return f"{BASE}{section}:\n  {name}: {written}\n"


READINGS = {
    "server.client_timeout": {
        **{"30": 30, "0.500": 0.5, "1.500": 1.5, "1e3": 1000, "010": 10, "'7'": 7, "1_000": 1000},
        **{"250ms": 0.25, "30s": 30, "5m": 300, "1h30m": 5400, "1.5 hours": 5400, "1w": 604800, "1:00:30": 3630},
    },
    "retention.responses": {"30d": 2592000, "30 days": 2592000, "0": 0, "0s": 0, "off": 0},
    "server.max_bytes_in_flight": {
        **{"100": 100, "100.0": 100, "1.0e+6": 10**6, "1e3": 1000, "0x400": 1024, "0100": 100, "5 bytes": 5},
        **{"10MB": 10**7, "10mb": 10**7, "1.5 GiB": 3 * 2**29, "512Mi": 2**29, "2kB": 2000},
    },
    "server.port": {"08080": 8080, "0777": 777},
    "media.max_redirects": {"no": 0},
    "media.allow_hosts": {
        "[NAS.lan, 'my_host:080', 10.0.0.1, '${UNSET_HOST:-}']": ["nas.lan", "my_host:80", "10.0.0.1"],
        "['[::1]', '[::1]:81', '::1:18080', 'FD00:0::1']": ["::1", "::1:81", "::1:18080", "fd00::1"],
        "[xn--bcher-kva.lan, Bücher.lan]": ["bücher.lan", "bücher.lan"],
    },
    "server.allowed_hosts": {"[LLM.example., 'bücher.lan:81']": ["llm.example", "xn--bcher-kva.lan:81"]},
    "server.cors_origins": {
        "['https://a.example:443', 'http://[::1]:443', 'app://.', 'vscode-webview://1a2b']": [
            *("https://a.example", "http://[::1]:443", "app://.", "vscode-webview://1a2b")
        ]
    },
}
NO_HOSTS = ["http://nas.lan", "*.lan", ".lan", "*", "10.0.0.0/8", "10.0.0.1-9", "10.0.0.1-10.0.0.9", "10.0.0.x", "10.0"]
NO_HOSTS += ["a.lan, b.lan", "nas.lan/files", "nas.lan:80-90", "nas.lan:99999", "me@nas.lan", "fd00::/8"]
REFUSALS = {
    "server.heartbeat": ["true", "no", "1:30", "1:30.5", "5M", "1,5", "1h30", "10MB", "-1s", "0s", ".inf", ".nan"],
    "server.client_timeout": ["1.000ms", "2026-01-01", "[1]", "99999999w"],
    "retention.responses": ["true", "86.400"],
    "retention.signatures": ["false", "0"],
    "retention.max_bytes": ["1kB"],
    "server.max_body_bytes": ["yes", "100.000", "'100.000'", "1,000", "1.000.000", "1.500MB", "10m", "10M", "10Mb"],
    "media.max_bytes": ["1.5", "30s", "0MB", "1e999"],
    "server.workers": ["true", "1.000", "1.5", "2s", "0"],
    "server.port": ["false", "8.080", "80:50", "70000"],
    "media.max_redirects": ["true"],
    "media.allow_hosts": [f"['{host}']" for host in NO_HOSTS],
    "server.allowed_hosts": ["['https://llm.example']", "['*']"],
    "server.cors_origins": ["['https://a.example,b.example']", "['https://a.example?x']"],
}


@pytest.mark.parametrize(
    ("path", "written", "value"), [(path, *reading) for path, all_ in READINGS.items() for reading in all_.items()]
)
def test_value_is_read(load, path, written, value):
    assert reduce(getattr, path.split("."), load(setting(path, written))) == value


@pytest.mark.parametrize(("path", "written"), [(path, text) for path, texts in REFUSALS.items() for text in texts])
def test_doubtful_value_is_refused_by_name(load, path, written):
    with pytest.raises(ConfigError, match=f"^{path}"):
        load(setting(path, written))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (BASE + "clients: [{name: a, key: k, models: }]", "clients[0].models: is empty"),
        (BASE + "clients: [{name: a, key: k, models: '${UNSET_MODELS:-}'}]", "clients[0].models: is empty"),
        (BASE + "clients: [{name: a, key: k, models: ['a, b']}]", "clients[0].models[0]: must be one name"),
        (BASE + "clients: [{name: a, key: k, tokens_per_minute: 100.000}]", "Write 100000 or 100"),
        (BASE + "clients: [{name: a, key: k, requests_per_minute: on}]", "clients[0].requests_per_minute"),
        (BASE + "media: {max_bytes: 1,000}", "media: holds a number with a comma"),
        ("providers: {g: {type: gemini, retry: {max_delay: off}}}", "providers.g.retry.max_delay"),
        (PROVIDERS + "models: {m: {provider: g, defaults: {max_tokens: 8.000}}}", "'max_tokens': 8.000 can be"),
        (PROVIDERS + "models: {m: {provider: g, profile: {unary_output_limit: yes}}}", "'unary_output_limit'"),
        (
            PROVIDERS + "models: {m: {provider: g, defaults: {google: {thinking_config: {thinking_budget: 8.000}}}}}",
            "'thinking_budget': 8.000 can be",
        ),
    ],
)
def test_misread_elsewhere_is_refused(load, text, said):
    with pytest.raises(ConfigError) as refusal:
        load(text)
    assert said in str(refusal.value)


def test_free_form_values_keep_their_meaning(load):
    defaults = "{temperature: 1.000, seed: 010, google: {labels: {account: a}, generation_config: {top_p: 1.000}}}"
    config = load(
        f"{PROVIDERS}models: {{m: {{provider: g, defaults: {defaults}}}}}\n"
        "clients: [{name: a, key: k, models: [4.10]}, {name: b, key: l, models: []}]"
    )
    assert dumps(pickle.loads(pickle.dumps(config)).models["m"].defaults) == dumps(
        {"temperature": 1.0, "seed": 10, "google": {"labels": {"account": "a"}, "generation_config": {"top_p": 1.0}}}
    )
    assert [client.models for client in config.clients] == [["4.10"], []]
