"""gemini-cli and Google's JavaScript SDKs, on a gateway that sends many heartbeats."""

import json
import shutil
from pathlib import Path

import pytest

from tests.clients.harness import example
from tests.support.replies import Events, Raw, event, google_error, sse

pytestmark = pytest.mark.clients

SDKS = ["genai-1", "genai-2", "@google/generative-ai"]
SLOW = Events([event("It is "), event("empty.", finish="STOP")], delay=0.2)
QUIET = {
    "general": {"enableAutoUpdate": False},
    "privacy": {"usageStatisticsEnabled": False},
    "telemetry": {"enabled": False},
}


def broken(status):
    return Raw([sse(event("Half ")), sse(google_error(status, "That went wrong."))], delay=0.2)


@pytest.fixture
def gateway(gateway_process):
    return gateway_process(server={"heartbeat": 0.05})


@pytest.fixture
def chat(run, gateway, project):
    driver = shutil.copy(Path(__file__).parent / "drivers" / "google_sdks.mjs", project)
    return lambda sdk: json.loads(run("node", driver, sdk, gateway.url))


@pytest.fixture
def gemini_cli(run, gateway, tmp_path):
    (tmp_path / ".gemini").mkdir()
    settings = json.loads(example("gemini-cli", "json", gateway)) | QUIET
    (tmp_path / ".gemini" / "settings.json").write_text(json.dumps(settings))
    return example("gemini-cli", "sh", gateway).strip()


@pytest.mark.parametrize("sdk", SDKS)
def test_heartbeats_leave_the_reply_and_the_history_whole(chat, upstream, sdk):
    upstream.will(SLOW)
    assert chat(sdk) == {"text": "It is empty.", "history": "HelloIt is empty."}


@pytest.mark.parametrize(
    ("sdk", "words"), list(zip(SDKS, ["That went wrong.", "That went wrong.", "Failed to parse stream"], strict=True))
)
def test_failure_in_mid_stream_throws(chat, upstream, sdk, words):
    upstream.will(broken(503))
    seen = chat(sdk)
    assert seen["text"] == "Half " and words in seen["error"]


@pytest.mark.parametrize("sdk", ["genai-1", "genai-2"])
def test_vertex_mode_is_served(run, gateway, project, sdk):
    driver = shutil.copy(Path(__file__).parent / "drivers" / "google_vertex.mjs", project)
    seen = json.loads(run("node", driver, sdk, gateway.url))
    assert seen == {"streamed": "fine", "whole": "fine", "counted": True, "sizes": [4, 4], "listed": True}


def test_gemini_cli_answers(run, gemini_cli, upstream):
    upstream.will(SLOW)
    assert run("sh", "-ec", gemini_cli) == "It is empty.\n"
    assert [request.fault for request in upstream.requests] == [None]


def test_gemini_cli_tries_again_after_a_server_error_in_mid_stream(run, gemini_cli, upstream):
    upstream.will(broken(503), SLOW)
    assert run("sh", "-ec", gemini_cli).endswith("It is empty.\n")
    assert len(upstream.requests) == 2


def test_gemini_cli_fails_after_a_refusal_in_mid_stream(run, gemini_cli, upstream, tmp_path):
    upstream.will(broken(400))
    assert "That went wrong." in run("sh", "-ec", f"{gemini_cli} 2>&1", status=1, TMPDIR=str(tmp_path))
    assert len(upstream.requests) == 1
