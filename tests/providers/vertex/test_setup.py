import json
import subprocess
import sys

import pytest

from app.commands.check import check
from app.commands.explain import explain
from app.config.cloud import cloud_settings
from app.config.loading import ConfigError, load_config
from app.config.source import demo_config
from app.server.reloading import require_servable
from tests.support.collector import Collector
from tests.support.gateway import HI, MODEL, ROOT, environment
from tests.support.processes import REFUSED, RELOADED, hang_up
from tests.support.replies import fails
from tests.support.upstream import eventually
from tests.support.vertex import PROJECT, private_key


def document(**settings):
    return {"providers": {"v": {"type": "vertex", **settings}}, "models": {MODEL: {"provider": "v"}}, "store": "memory"}


@pytest.fixture
def load(tmp_path):
    def load_settings(**settings):
        (tmp_path / "config.yaml").write_text(json.dumps(document(**settings)))
        return load_config(tmp_path / "config.yaml")

    return load_settings


@pytest.mark.parametrize(
    ("settings", "content", "words"),
    [
        ({"project": "My Project"}, "", "not its display name"),
        ({"location": "a.example/"}, "", "must be global, us, eu or a region"),
        ({"type": "gemini", "location": "eu"}, "", "only for the type vertex"),
        ({"credentials": "key.json", "api_keys": ["k"]}, "", "Remove one"),
        ({"api_keys": ["k"], "location": "eu"}, "", "only in 'global'"),
        ({"credentials": '{"private_key": "secret"}'}, "", "not what the file holds"),
        ({"credentials": "absent.json"}, "", "absent.json.: cannot be read"),
        ({"credentials": "key.json"}, "secret", "not a JSON object"),
        ({"credentials": "key.json"}, '["secret"]', "not a JSON object"),
        ({"credentials": "key.json"}, '{\r\n"private_key": "secret"\r\n// mine\r\n}', "line 3 is not valid JSON"),
        ({"credentials": "key.json"}, '{"private_key": "secret"}', "lacks client_email, token_uri"),
        ({"credentials": "key.json"}, '{"installed": {"client_id": "a"}}', "cannot sign in by itself"),
    ],
)
def test_mistakes_stop_start_up(load, tmp_path, settings, content, words):
    (tmp_path / "key.json").write_text(content)
    with pytest.raises(ConfigError, match=words) as caught:
        require_servable(load(**settings), demo=False)
    assert "secret" not in str(caught.value)


def test_variables_are_defaults_and_are_checked(load, monkeypatch):
    monkeypatch.setenv("GOOGLE_CLOUD_PROJECT", "example.com:old")
    monkeypatch.setenv("GOOGLE_CLOUD_LOCATION", "eu/..")
    cloud = cloud_settings("v", load(location="us").providers["v"])
    assert (cloud.project, cloud.location) == ("example.com:old", "us")
    with pytest.raises(ConfigError, match="GOOGLE_CLOUD_LOCATION must be"):
        cloud_settings("v", load().providers["v"])


def test_credentials_need_a_guarded_listener_but_not_in_the_demo(load):
    config = load(credentials="absent.json")
    config = config.model_copy(update={"server": config.server.model_copy(update={"host": "0.0.0.0"})})
    with pytest.raises(ConfigError, match="could spend"):
        require_servable(config, demo=False)
    assert cloud_settings("v", demo_config(config).providers["v"]) is None


async def test_explain_shows_vertexs_request_and_fetches_no_token(load, vertex, tmp_path):
    (tmp_path / "key.json").write_text(json.dumps(vertex.account()), encoding="utf-16")
    request = {"model": MODEL, "messages": HI, "store": True, "service_tier": "priority"}
    shown = await explain(load(credentials="key.json", location="eu"), json.dumps(request).encode())
    assert shown["url"].startswith(f"https://aiplatform.eu.rep.googleapis.com/v1beta1/projects/{PROJECT}/locations/eu/")
    assert shown["headers"] == {"x-vertex-ai-llm-shared-request-type": "priority"} and list(shown["body"]) == [
        "contents"
    ]
    assert (shown["adjustments"], shown["price"]["surcharge"], vertex.token_requests) == (["store=dropped"], 1.1, [])


async def test_check_only_counts_tokens(load, entry, vertex, capsys):
    vertex.will(fails(404, "Publisher Model `x` not found."))
    assert await check(load(**entry, location="eu"))
    assert "some models are only in 'global'" in capsys.readouterr().out
    vertex.will(fails(403, "Denied.", {"reason": "SERVICE_DISABLED"}))
    assert not await check(load(**entry))
    assert "gcloud services enable" in capsys.readouterr().out
    assert [(request.method, request.model) for request in vertex.requests] == [("countTokens", MODEL)]


def test_one_variable_switches_the_shipped_config(start_process, vertex, tmp_path):
    assert list(load_config(ROOT / "config.yaml", variables={}).providers) == ["gemini"]
    with pytest.raises(ConfigError, match="Did you mean 'vertex'"):
        load_config(ROOT / "config.yaml", variables={"GATEWAY_PROVIDER": "vertx"})
    gateway = start_process(
        GATEWAY_PROVIDER="vertex",
        GOOGLE_APPLICATION_CREDENTIALS=vertex.key_file(tmp_path),
        GOOGLE_VERTEX_BASE_URL=vertex.url,
        GEMINI_API_KEY="not-for-vertex",
    )
    assert gateway.sdk.responses.create(model="gpt-4o", input="hi").output_text == "fine"
    assert vertex.requests[0].model == "gemini-4-hydrogen" and "not-for-vertex" not in str(vertex.headers)
    assert gateway.http.get("/readyz").status_code == 200 and "Callers need no key" in gateway.log


def test_no_shipped_name_stays_on_the_developer_api():
    config = load_config(ROOT / "config.yaml", variables={"GATEWAY_PROVIDER": "vertex"})
    assert [name for name, model in config.models.items() if model.provider != "vertex"] == []
    assert list(config.providers) == ["vertex"]


def test_a_reload_reads_the_key_file_again(start_process, entry, vertex, tmp_path):
    gateway = start_process(document(**entry))
    assert gateway.chat().status_code == 200
    vertex.key_file(tmp_path, project_id="second-project")
    hang_up(gateway, document(**entry), RELOADED)
    (tmp_path / "key.json").write_text(private_key())
    hang_up(gateway, document(**entry), REFUSED)
    assert gateway.chat().status_code == 200 and "/second-project/" in vertex.requests[-1].url
    assert private_key()[40:70] not in gateway.log


def test_traces_name_vertex_and_hold_no_token(start_process, entry, vertex):
    vertex.will(lambda request: fails(400, f"Odd: {request.key}"))
    with Collector() as collector:
        gateway = start_process(
            document(**entry), OTEL_EXPORTER_OTLP_ENDPOINT=collector.url, OTEL_BSP_SCHEDULE_DELAY="20"
        )
        assert "Odd: [redacted]" in gateway.chat().text
        [call] = eventually(lambda: [span for span in collector.spans() if span.kind == "CLIENT"])
        collector.shutdown()
    assert call.attributes["gen_ai.provider.name"] == "gcp.vertex_ai"
    assert "access-token" not in f"{collector.received}{gateway.log}"


def test_a_gateway_with_no_vertex_imports_none_of_it(tmp_path):
    code = """
import sys, app.server, app.commands.check, app.commands.explain, app.gateway as g, app.config.loading as c
g.Gateway(c.load_config(c.find_config(None)))
print([name for name in sys.modules if "vertex" in name or name.startswith("google.auth")])
"""
    env = environment(tmp_path, GATEWAY_STORE="memory")
    assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True).strip() == "[]"
