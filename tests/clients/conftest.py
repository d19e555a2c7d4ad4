import json
import os
import shutil
import subprocess

import pytest

from tests.support.gateway import CLIENT_KEY, GEMINI_KEY, GatewayProcess

pytest.register_assert_rewrite("tests.clients.harness")

from tests.clients.harness import DRIVERS, NODE_MODULES, PYTHON  # noqa: E402

NO_TRACING = {
    "OPENAI_AGENTS_DISABLE_TRACING": "1",
    "LANGSMITH_TRACING": "false",
    "OTEL_SDK_DISABLED": "true",
    "DO_NOT_TRACK": "1",
}


@pytest.fixture(scope="package")
def shipped_gateway(running_upstream, tmp_path_factory):
    if not (PYTHON.exists() and NODE_MODULES.exists()):
        pytest.fail("The clients are not installed. Run: make test-clients", pytrace=False)
    gateway = GatewayProcess(
        tmp_path_factory.mktemp("shipped"),
        GEMINI_BASE_URL=f"{running_upstream.url}/v1beta",
        GEMINI_API_KEY=GEMINI_KEY,
        GATEWAY_API_KEY=CLIENT_KEY,
    )
    yield gateway
    gateway.kill()


@pytest.fixture
def gateway(shipped_gateway, upstream):
    """On the shipped config, as the page assumes."""
    return shipped_gateway


@pytest.fixture
def project(tmp_path):
    """A user's folder, from which Node finds the clients."""
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "node_modules").symlink_to(NODE_MODULES)
    return folder


@pytest.fixture
def run(tmp_path, project):
    """Runs a client with an empty home and none of the machine's keys, proxies or tracing settings."""
    env = NO_TRACING | {
        "PATH": f"{NODE_MODULES / '.bin'}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "GATEWAY_API_KEY": CLIENT_KEY,
        "PYTHONUTF8": "1",
    }

    def run_client(*command, status=0, **variables):
        done = subprocess.run(
            command, cwd=project, env=env | variables, input="", capture_output=True, encoding="utf-8", timeout=120
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    return run_client


@pytest.fixture
def drive(run, gateway, project):
    def run_driver(client, api, task, stream):
        if client == "ai_sdk":
            command = ["node", shutil.copy(DRIVERS / "ai_sdk.mjs", project)]
        else:
            command = [PYTHON, DRIVERS / f"{client}.py"]
        output = run(*command, f"{gateway.url}/v1", api, task, "streamed" if stream else "whole")
        return json.loads(output.splitlines()[-1])

    return run_driver
