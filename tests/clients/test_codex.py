"""Codex, with the config on the page. Without the catalogue, it picks its tool set by the model's name."""

import json
import re
import sys

import pytest

from converters.responses.codex import CODEX_NAMES
from tests.clients.harness import DRIVERS, example, returned_results
from tests.support.gateway import CLIENT_KEY, usual_config
from tests.support.gemini_rules import declarations
from tests.support.replies import COUNTS, Raw, call, event, google_error, new_signature, says, sse

pytestmark = pytest.mark.clients

PATCH = "*** Begin Patch\n*** Add File: note.txt\n+42\n*** End Patch\n"
COMMAND = {"cmd": "echo $((6 * 7)) | tee note.txt"}
SCRIPT = f"text((await tools.exec_command({json.dumps(COMMAND)})).output)"
MCP = [f"mcp_servers.lakes.command={sys.executable!r}", f"mcp_servers.lakes.args={[str(DRIVERS / 'mcp_server.py')]}"]
BROKEN = Raw([sse(event("Half ")), sse(google_error(503, "The model is overloaded."))], delay=0.1)


@pytest.fixture(autouse=True)
def config(gateway, tmp_path):
    (tmp_path / ".codex").mkdir()
    # The additions keep Codex from contacting anything but the gateway.
    text = f"check_for_update_on_startup = false\n{example('Codex', 'toml', gateway)}[analytics]\nenabled = false\n"
    path = tmp_path / ".codex" / "config.toml"
    path.write_text(text)
    return path


@pytest.fixture
def no_catalogue(config):
    config.write_text(re.sub(r"model_catalog_url = .*\n", "", config.read_text()))


@pytest.fixture
def codex(run):
    def run_codex(model, *settings, status=0, **variables):
        flags = ["--json", "--skip-git-repo-check", "--sandbox", "workspace-write", "--model", model]
        flags += [f"--config={setting}" for setting in settings]
        output = run("codex", "exec", *flags, "Do it.", status=status, **variables)
        return [json.loads(line) for line in output.splitlines()]

    return run_codex


def messages(events):
    return [event["item"]["text"] for event in events if event.get("item", {}).get("type") == "agent_message"]


@pytest.mark.parametrize("model", ["gemini-4-hydrogen", "gpt-5.5", "gpt-6.2-sol", "claude-opus-5-5"])
def test_search_mcp_and_patches_work_under_any_name(codex, upstream, project, model):
    grounding = {"webSearchQueries": ["lakes"], "groundingChunks": [{"web": {"uri": "https://lakes.example/"}}]}
    calls = [call("mcp__lakes__depth", {"lake": "Baikal"}, new_signature()), call("apply_patch", {"input": PATCH})]
    upstream.will(says(*calls), says("Done.", groundingMetadata=grounding))

    events = codex(model, *MCP)

    depth, patch = returned_results(upstream, *calls)
    assert "Baikal is 1642 m deep." in depth and "A note.txt" in patch
    assert (project / "note.txt").read_text() == "42\n"
    assert {"googleSearch": {}} in upstream.body["tools"]
    kinds = {event["item"]["type"] for event in events if "item" in event}
    assert kinds >= {"mcp_tool_call", "file_change", "web_search", "agent_message"}
    assert "Model metadata" not in json.dumps(events)
    assert "# Editing files" in json.dumps(upstream.body["systemInstruction"])


def test_the_catalogue_has_every_model_that_codex_knows(run):
    own = json.loads(run("codex", "debug", "models", "--bundled"))["models"]
    assert {model["slug"] for model in own} == set(CODEX_NAMES)


@pytest.mark.usefixtures("no_catalogue")
def test_a_tool_search_loads_an_mcp_tool(codex, upstream):
    search = call("tool_search", {"query": "depth of a lake"}, new_signature())
    depth = call("mcp__lakes__depth", {"lake": "Baikal"}, new_signature())
    upstream.will(says(search), says(depth), says("Done."))

    events = codex("gpt-5.5", *MCP)

    assert [request.fault for request in upstream.requests] == [None, None, None]
    declared = [{tool["name"] for tool in declarations(request.body)} for request in upstream.requests]
    assert ["mcp__lakes__depth" in names for names in declared] == [False, True, True]
    assert upstream.parts("functionCall") == [search, depth]
    found, result = map(json.dumps, upstream.parts("functionResponse"))
    assert "mcp__lakes__depth" in found and "Baikal is 1642 m deep." in result
    assert messages(events) == ["Done."]


def test_heartbeats_keep_a_silent_stream_alive(codex, start_process, upstream):
    slow = start_process(usual_config(upstream) | {"server": {"heartbeat": 0.2}})
    upstream.will(says("Late.", delay=3))
    settings = [f'base_url="{slow.url}/v1"', "stream_idle_timeout_ms=2000", "stream_max_retries=0"]

    events = codex("gemini-4-hydrogen", *(f"model_providers.gateway.{setting}" for setting in settings))

    assert messages(events) == ["Late."]


@pytest.mark.usefixtures("no_catalogue")
@pytest.mark.parametrize(
    ("model", "tool", "arguments", "output"),
    [
        pytest.param("gemini-4-hydrogen", "exec_command", COMMAND, r"42\n", id="function"),
        pytest.param("gpt-5.5", "apply_patch", {"input": PATCH}, "A note.txt", id="custom-tool"),
        pytest.param("gpt-6.2-sol", "functions__exec", {"input": SCRIPT}, r"42\n", id="code-mode"),
    ],
)
def test_tool_runs_and_the_real_signature_returns(codex, upstream, project, model, tool, arguments, output):
    made = call(tool, arguments, new_signature(), id="first")
    upstream.will(says({"text": "A note is needed.", "thought": True}, "Writing it.", made), says("Done."))

    events = codex(model)

    [result] = returned_results(upstream, made)
    assert output in result
    assert (project / "note.txt").read_text() == "42\n"
    assert messages(events) == ["Writing it.", "Done."]
    assert {request.model for request in upstream.requests} == {"gemini-4-hydrogen"}


@pytest.mark.usefixtures("no_catalogue")
@pytest.mark.parametrize(
    ("model", "tool", "arguments", "output"),
    [
        ("gemini-4-hydrogen", "multi_agent_v1__close_agent", {"target": "nobody"}, "invalid agent id nobody"),
        ("gpt-6.2-sol", "clock__sleep", {"duration_ms": 1}, "Sleep completed"),
    ],
)
def test_namespaced_call_reaches_its_tool(codex, upstream, model, tool, arguments, output):
    made = call(tool, arguments, new_signature())
    upstream.will(says(made), says("Done."))

    events = codex(model)

    [result] = returned_results(upstream, made)
    assert output in result
    assert messages(events) == ["Done."]


@pytest.mark.usefixtures("no_catalogue")
def test_sub_agent_gets_its_task_and_its_answer_comes_back(codex, upstream):
    task = {"task_name": "survey", "message": "Count the islands.", "fork_turns": "none"}

    def reply(request):
        history = json.dumps(request.body["contents"])
        if "Do it." not in history:
            return says("Seven islands." if "Count the islands." in history else "I have no task.")
        if "collaboration__spawn_agent" not in history:
            return says(call("collaboration__spawn_agent", task, new_signature()))
        if "Seven islands." in history:
            return says("There are seven.")
        if '"name": "collaboration__wait_agent"' not in history:
            return says(call("collaboration__wait_agent", {"timeout_ms": 10_000}, new_signature()))
        return says("No answer came.")

    upstream.will(reply)

    assert messages(codex("gpt-6.2-sol"))[-1] == "There are seven."
    assert {request.fault for request in upstream.requests} == {None}


def test_work_goes_on_from_a_compaction(codex, gateway, upstream):
    """Only Codex's built-in provider leaves compaction to the server."""
    settings = [
        'model_provider="openai"',
        f'openai_base_url="{gateway.url}/v1"',
        "model_auto_compact_token_limit=50000",
    ]
    full = COUNTS | {"promptTokenCount": 90_000, "totalTokenCount": 90_003}
    made = call("exec_command", COMMAND, new_signature())
    upstream.will(says(made, counts=full), says("The note holds the answer."), says("Done."))

    events = codex("gpt-5.5", *settings, CODEX_API_KEY=CLIENT_KEY)

    assert messages(events)[-1] == "Done."
    assert [request.fault for request in upstream.requests] == [None, None, None]
    assert "The note holds the answer." in json.dumps(upstream.body)
    assert upstream.parts("functionCall") == []


def test_a_stream_that_fails_midway_is_retried(codex, upstream):
    upstream.will(BROKEN, says("Done."))

    events = codex("gemini-4-hydrogen")

    assert "The model is overloaded." in json.dumps(events)
    assert messages(events)[-1] == "Done."
    assert len(upstream.requests) == 2


def test_a_retry_does_not_build_on_the_failed_reply(codex, upstream):
    """Codex keeps every item that is reported as done, and would take the rest of the reply for all of it."""
    upstream.will(BROKEN, says("Done."))

    codex("gemini-4-hydrogen")

    first, second = (request.body["contents"] for request in upstream.requests)
    assert second[len(first) :] == []


def test_a_stream_that_is_refused_midway_is_not_retried(codex, upstream):
    upstream.will(Raw([sse(event("Half ")), sse(google_error(400, "That cannot be done."))], delay=0.1))

    events = codex("gemini-4-hydrogen", status=1)

    assert "That cannot be done." in events[-1]["error"]["message"]
    assert len(upstream.requests) == 1


def test_command_on_the_page(run, gateway, upstream):
    upstream.will(says("It is empty."))

    assert run("sh", "-ec", example("Codex", "sh", gateway)) == "It is empty.\n"
    assert upstream.requests[0].model == "gemini-4-hydrogen"
