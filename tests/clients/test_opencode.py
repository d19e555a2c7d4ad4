"""opencode against the demo, as a first-time user would try it."""

import json

import pytest

from tests.clients.harness import NODE_MODULES, example
from tests.support.gateway import GatewayProcess

pytestmark = pytest.mark.clients

QUIET = {"OPENCODE_DISABLE_AUTOUPDATE": "1", "OPENCODE_DISABLE_MODELS_FETCH": "1"}


@pytest.fixture
def demo(tmp_path_factory):
    gateway = GatewayProcess(tmp_path_factory.mktemp("demo"), flags=["--demo"])
    yield gateway
    gateway.kill()


def test_hello_gets_words_and_runs_no_tool(run, demo, project):
    config = json.loads(example("opencode", "json", demo)) | {"share": "disabled"}
    (project / "opencode.json").write_text(json.dumps(config))
    # Install scripts are off, so the program is only in the package for this platform.
    program = min(NODE_MODULES.glob("opencode-*-*/bin/opencode"))

    output = run(program, "run", "--format", "json", "-m", "gateway/gemini-4-hydrogen", "hello", **QUIET)

    events = [json.loads(line) for line in output.splitlines()]
    assert [event["type"] for event in events] == ["step_start", "text", "step_finish"]
    assert "hello" in events[1]["part"]["text"]
