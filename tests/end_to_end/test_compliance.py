"""llm-comply, a public test suite for these APIs, against the demo."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.gateway import MODEL, GatewayProcess, environment

APIS = {
    "open-responses": ("/v1", []),
    "openai-chat": ("/v1", []),
    "anthropic": ("/v1", ["--header", "anthropic-version:2023-06-01"]),
    "google-genai": ("", ["--auth-header", "x-goog-api-key", "--no-bearer"]),
}
# Three tests expect a request without a model to be refused, so there is no `default_model`.
CONFIG = {"providers": {"gemini": {"type": "gemini"}}, "models": {"*": {"provider": "gemini", "model": MODEL}}}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    gateway = GatewayProcess(tmp_path_factory.mktemp("demo"), CONFIG, flags=["--demo"])
    yield gateway
    gateway.kill()


def passed_tests(demo, api, model, *options):
    """Runs the suite for one API, and checks that nothing failed."""
    path, flags = APIS[api]
    command = [Path(sys.executable).with_name("llm-comply"), "--json", "--format", api, "--base-url", demo.url + path]
    command += ["--api-key", "unused", "--model", model, *flags, *options]
    done = subprocess.run(command, env=environment(demo.home), capture_output=True, text=True, timeout=120)
    results = [result for result in json.loads(done.stdout)["results"] if result["status"] != "skipped"]
    assert [result for result in results if result["status"] != "passed"] == []
    return [result["id"] for result in results]


def test_all_37_tests_pass(demo):
    counts = {api: len(passed_tests(demo, api, MODEL)) for api in APIS}
    assert counts == {"open-responses": 12, "openai-chat": 8, "anthropic": 8, "google-genai": 9}


@pytest.mark.parametrize(
    ("api", "model", "test"),
    [("open-responses", "gpt-5", "reasoning-summary"), ("anthropic", "claude-opus-4-6", "anth-thinking-display")],
)
def test_the_tests_that_need_another_vendors_model_name_pass(demo, api, model, test):
    assert passed_tests(demo, api, model, "--filter", test) == [test]
