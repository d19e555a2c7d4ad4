"""Traces, as a collector receives them from a real process."""

import secrets
import signal
import subprocess
import sys

import pytest

from tests.support.collector import Collector
from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, MODEL, GatewayProcess, environment, usual_config
from tests.support.replies import Raw, event, fails, says, sse, whole
from tests.support.upstream import eventually

CALLERS_SPAN = "00f067aa0ba902b7"
PRIVATE = "my private words"


@pytest.fixture(scope="module")
def collector():
    with Collector() as running:
        yield running
        running.shutdown()


@pytest.fixture(scope="module")
def tracing_process(running_upstream, collector, tmp_path_factory):
    config = usual_config(running_upstream) | {"server": {"cors_origins": ["https://app.example"]}}
    variables = {"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url, "OTEL_BSP_SCHEDULE_DELAY": "20"}
    gateway = GatewayProcess(tmp_path_factory.mktemp("traced"), config, **variables)
    yield gateway
    gateway.kill()


@pytest.fixture
def traced(tracing_process, collector, upstream):
    """Makes a request within a new trace. Returns the reply, the server's span and the client spans."""

    def request(path, body=None, method="POST", **headers):
        trace = secrets.token_hex(16)
        headers["traceparent"] = f"00-{trace}-{CALLERS_SPAN}-01"
        response = tracing_process.http.request(method, path, json=body, headers=headers)
        [server] = eventually(lambda: [span for span in collector.spans(trace) if span.kind == "SERVER"])
        return response, server, [span for span in collector.spans(trace) if span.kind == "CLIENT"]

    return request


def chat(**fields):
    return "/v1/chat/completions", {"model": MODEL, "messages": [{"role": "user", "content": PRIVATE}], **fields}


def test_each_attempt_is_a_span_in_the_callers_trace(traced, tracing_process, upstream, stream):
    upstream.will(fails(503), says("fine"))
    response, server, (failed, served) = traced(*chat(stream=stream, max_tokens=50, reasoning_effort="low"))
    assert (server.name, server.parent) == ("POST /v1/chat/completions", CALLERS_SPAN)
    assert failed.parent == served.parent == server.id and served.name == f"generate_content {MODEL}"
    assert failed.attributes["error.type"] == "upstream_unavailable" and "error.type" not in served.attributes
    expected = {
        "gen_ai.provider.name": "gcp.gemini",
        "gen_ai.request.max_tokens": 50,
        "gen_ai.request.reasoning.level": "low",
        "gen_ai.response.finish_reasons": ["STOP"],
        "gen_ai.usage.input_tokens": 8,
        "gen_ai.usage.output_tokens": 3,
        "server.port": upstream.port,
    }
    assert expected.items() <= served.attributes.items()
    assert ("gen_ai.response.time_to_first_chunk" in served.attributes) == stream
    assert tracing_process.request_log(response)["trace_id"] == server.trace


def test_spans_name_the_operation_and_the_kind_of_server(traced):
    _, _, [on_openai] = traced(*chat(model="local/llama"))
    assert (on_openai.name, on_openai.attributes["gen_ai.provider.name"]) == ("chat llama", "openai")
    _, _, [embedding] = traced("/v1/embeddings", {"model": "gemini-embedding-2", "input": PRIVATE})
    assert embedding.name == "embeddings gemini-embedding-2"


def test_cut_stream_is_a_failed_span(traced, upstream):
    upstream.will(Raw([sse(event("half"))]))
    _, _, [span] = traced(*chat(stream=True))
    assert span.attributes["error.type"] == "incomplete_reply"


def test_no_prompt_or_key_reaches_the_collector(traced, collector, upstream):
    upstream.will(whole({"error": {"message": f"Cannot read {PRIVATE}", "code": GEMINI_KEY}}, 400))
    traced(*chat(stop=[PRIVATE]))
    body = {"contents": [{"parts": [{"text": PRIVATE}]}]}
    path = f"/v1beta/models/{MODEL}:streamGenerateContent"
    _, server, _ = traced(f"{path}?alt=sse&key={CLIENT_KEY}", body)
    assert server.attributes["url.query"] == "alt=sse&REDACTED"
    for slip in (f"&key={CLIENT_KEY}", f"?alt=sse?key={CLIENT_KEY}", f"?{CLIENT_KEY}", f"?api_key={CLIENT_KEY}"):
        traced(path + slip, body)
    preflight = {"origin": "https://app.example", "access-control-request-method": "POST"}
    assert traced(f"{path}?key={CLIENT_KEY}", method="OPTIONS", **preflight)[0].status_code == 200
    everything = b"".join(collector.received)
    assert not any(secret.encode() in everything for secret in (PRIVATE, CLIENT_KEY, GEMINI_KEY))


@pytest.mark.parametrize(("workers", "stop"), [(1, signal.SIGTERM), (2, signal.SIGTERM), (2, signal.SIGINT)])
def test_spans_are_sent_before_a_clean_stop(start_process, upstream, collector, workers, stop):
    variables = {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": collector.url, "OTEL_BSP_SCHEDULE_DELAY": "600000"}
    gateway = start_process(usual_config(upstream) | {"server": {"workers": workers}}, **variables)
    trace = gateway.request_log(gateway.chat())["trace_id"]
    gateway.process.send_signal(stop)
    assert gateway.process.wait(30) == 0 and "Traceback" not in gateway.log
    assert len(collector.spans(trace)) == 2


@pytest.mark.parametrize("variables", [{}, {"OTEL_TRACES_EXPORTER": "console", "OTEL_SDK_DISABLED": "true"}])
def test_nothing_is_imported_when_tracing_is_off(start_process, upstream, variables):
    gateway = start_process(usual_config(upstream), PYTHONPROFILEIMPORTTIME="1", **variables)
    assert "trace_id" not in gateway.request_log(gateway.chat())
    assert "app.web.application" in gateway.log
    assert not any(name in gateway.log for name in ("opentelemetry.sdk", "opentelemetry.exporter", "telemetry.spans"))


def test_unknown_exporter_is_named_at_start_up(start_process, upstream):
    gateway = start_process(usual_config(upstream), OTEL_TRACES_EXPORTER="carrier-pigeon")
    assert "'carrier-pigeon' is not installed" in gateway.log and gateway.chat().status_code == 200


def test_missing_extra_is_named_at_start_up(tmp_path, collector):
    program = (
        "import sys; sys.modules['opentelemetry.exporter'] = None\n"
        "from app.config.loading import find_config\n"
        "from app.config.source import ConfigSource\n"
        "from app.server.worker import Worker\n"
        "source = ConfigSource(find_config(None), demo=True)\n"
        "Worker(source, source.load()).build_app()"
    )
    variables = environment(tmp_path, OTEL_EXPORTER_OTLP_ENDPOINT=collector.url)
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0 and "gemini-gateway[otel]" in done.stderr


@pytest.mark.parametrize("key", [CLIENT_KEY, GEMINI_KEY, "AIza" + "Q" * 35])
@pytest.mark.parametrize("path", ["/v1beta/models/{}:generateContent", "/v1/files/{}", "/v1/files?order={}"])
def test_a_key_in_the_address_reaches_no_span(traced, path, key):
    _, server, _ = traced(path.format(key), {})
    assert "[redacted]" in str(server) and key not in str(server)
