"""The commands, as a user types them."""

import json
import subprocess

import pytest

from tests.support.gateway import CLIENT_KEY, COMMAND, GEMINI_KEY, HI, environment
from tests.support.replies import Raw, fails, whole


@pytest.fixture
def run(tmp_path, upstream):
    def run_command(*arguments, given=None, **variables):
        env = environment(tmp_path, GEMINI_BASE_URL=upstream.url, **variables)
        return subprocess.run(
            [*COMMAND, *arguments], input=given, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=60
        )

    return run_command


def test_shipped_config_serves_from_variables(start_process, upstream):
    gateway = start_process(GEMINI_BASE_URL=upstream.url, GEMINI_API_KEY=f"{GEMINI_KEY}\n", GATEWAY_API_KEY=CLIENT_KEY)
    assert gateway.chat(model="gpt-4o").status_code == 200 and upstream.requests[0].key == GEMINI_KEY
    assert len(gateway.sdk.embeddings.create(model="text-embedding-3-small", input="a").data[0].embedding) == 1536
    assert gateway.chat(headers={"authorization": "Bearer wrong"}).status_code == 401
    assert f"curl {gateway.url}/v1/chat/completions" in gateway.log
    assert GEMINI_KEY not in gateway.log and CLIENT_KEY not in gateway.log


def test_demo_calls_nobody_and_leaves_nothing(start_process, upstream):
    gateway = start_process(flags=["--demo"], GEMINI_BASE_URL=upstream.url, GEMINI_API_KEY=GEMINI_KEY)
    assert "simulated" in gateway.chat().json()["choices"][0]["message"]["content"]
    assert gateway.http.get("/readyz").status_code == 200
    assert upstream.requests == upstream.listings == [] and not list(gateway.home.rglob("*.db"))


def test_mistake_stops_start_up_with_the_file_the_key_and_the_fix(run, tmp_path):
    (tmp_path / "config.yaml").write_text("providers: {g: {type: gemini, api_key: x}}\nmodels: {m: {provider: g}}")
    result = run("serve")
    said = "gemini-gateway: config.yaml: providers.g: unknown key 'api_key'. Did you mean 'api_keys'?\n"
    assert (result.returncode, result.stderr) == (1, said)


def test_taken_port_is_explained(run, upstream):
    result = run("serve", "--port", str(upstream.port))
    assert result.returncode == 1 and "Choose another --host or --port" in result.stderr


def test_check_tries_each_key_at_no_cost(run, upstream):
    suspended = fails(403, "Consumer bad-key has been suspended.")
    upstream.listing_reply = lambda request: suspended if request.key == "bad-key" else whole({"models": []})
    assert run("check", GEMINI_API_KEY="good-key").returncode == 0
    result = run("check", GEMINI_API_KEY="good-key,bad-key")
    assert result.returncode == 1 and "gemini#1: ok\ngemini#2: failed" in result.stdout
    assert "bad-key" not in result.stdout and upstream.requests == []


def test_check_warns_of_names_that_lead_nowhere(run, upstream, tmp_path):
    upstream.listing_reply = whole({"models": [{"name": "models/gemini-4-hydrogen"}]})
    models = {"typo": {"model": "gemini-4-hydrgen"}, "right": {"model": "gemini-4-hydrogen"}, "gemini-*": {}}
    config = {
        "providers": {"g": {"type": "gemini", "base_url": upstream.url, "api_keys": [GEMINI_KEY]}},
        "models": {name: entry | {"provider": "g"} for name, entry in models.items()},
        "clients": [{"name": "ci", "key": CLIENT_KEY, "models": ["rihgt", "right", "gemini-3*"]}],
    }
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    result = run("check")
    assert result.returncode == 0 and result.stdout.splitlines()[3:] == [
        "warning: g does not list the model 'gemini-4-hydrgen'. Did you mean 'gemini-4-hydrogen'?",
        "warning: the client 'ci' may use 'rihgt', which is not in 'models'.",
    ]


def test_check_warns_of_a_variable_that_the_config_ignores(run, tmp_path):
    (tmp_path / "config.yaml").write_text("extends: builtin\nclients: []")
    result = run("check", GATEWAY_API_KEY=CLIENT_KEY, GATEWAY_STORE="memory")
    assert result.returncode == 0 and "warning: GATEWAY_API_KEY is set, but" in result.stdout
    assert "GATEWAY_STORE" not in result.stdout and CLIENT_KEY not in result.stdout


def test_check_suspects_the_base_url_of_a_bare_404(run, upstream):
    upstream.listing_reply = Raw([b"Not Found"], status=404)
    result = run("check", GEMINI_API_KEY=GEMINI_KEY)
    assert result.returncode == 1 and "Check the provider's base_url" in result.stdout


def test_client_key_with_no_gemini_key_is_reported_everywhere(run, start_process, upstream):
    result = run("check", GATEWAY_API_KEY=CLIENT_KEY)
    assert result.returncode == 1 and "gemini: failed (no_key)" in result.stdout
    gateway = start_process(GEMINI_BASE_URL=upstream.url, GATEWAY_API_KEY=CLIENT_KEY)
    ready = gateway.http.get("/readyz")
    assert (ready.status_code, ready.json()["providers"]) == (503, {"gemini": "no_key"})
    assert "the provider 'gemini' cannot serve" in gateway.log


def test_empty_variable_is_not_called_unset(run, tmp_path):
    (tmp_path / "config.yaml").write_text("store: ${PLACE}")
    assert "the variable PLACE is empty" in run("check", PLACE="").stderr


def test_explain_shows_the_call_and_makes_none(run, upstream):
    body = {"model": "gpt-4o", "messages": HI, "n": 2, "logit_bias": {"1": 1}}
    result = run("explain", "-", given=json.dumps(body), GEMINI_API_KEY=GEMINI_KEY)
    shown = json.loads(result.stdout)
    assert shown["url"].endswith("/gemini-4-hydrogen:generateContent") and "logit_bias" in str(shown["adjustments"])
    assert shown["body"]["contents"] == [{"role": "user", "parts": [{"text": "hi"}]}]
    assert GEMINI_KEY not in result.stdout and upstream.requests == []


def test_explain_gives_the_refusal_that_a_client_would_get(run):
    result = run("explain", "-", given=json.dumps({"model": "nonesuch", "messages": HI}))
    assert result.returncode == 1 and "refused with 404 model_not_found" in result.stderr
