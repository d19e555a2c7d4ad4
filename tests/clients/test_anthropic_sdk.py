import json
import re

import pytest

from tests.clients.harness import DRIVERS, PYTHON, returned_results
from tests.support.gateway import HI
from tests.support.messages import GROUNDING, IMAGE, SEARCH, THINKS, TOOL
from tests.support.replies import PNG, Raw, call, event, fails, google_error, new_signature, says, sse

pytestmark = pytest.mark.clients

THOUGHT = {"text": "Hmm.", "thought": True}
CALLS = [call("depth", {"lake": "Zürich"}, new_signature()), call("depth", {"lake": "Biwa"})]


@pytest.fixture
def talk(run, gateway):
    def run_driver(stream, **fields):
        mode = "streamed" if stream else "whole"
        request = json.dumps({"messages": HI} | fields)
        return json.loads(run(PYTHON, DRIVERS / "anthropic_sdk.py", gateway.url, mode, request))

    return run_driver


def test_tool_loop_with_a_picture(talk, upstream, stream):
    upstream.will(says(THOUGHT, "Let me look.", *CALLS), says("Deep."))

    _, last = talk(stream, messages=[{"role": "user", "content": [IMAGE]}], tools=[TOOL], thinking=THINKS)

    assert last["content"] == [{"type": "text", "text": "Deep."}]
    first, second = returned_results(upstream, *CALLS)
    assert "Zürich" in first and "Biwa" in second
    assert upstream.parts("inlineData") == [{"inlineData": {"mimeType": "image/png", "data": PNG}}]


@pytest.mark.parametrize(
    ("replies", "fields"),
    [
        ([says(THOUGHT, "a", "b", *CALLS), says("c")], {"tools": [TOOL], "thinking": THINKS}),
        ([says("It is 12 m", " deep.", groundingMetadata=GROUNDING)], {"tools": [SEARCH]}),
        ([says("one E", "ND two")], {"stop_sequences": ["END"]}),
        ([says(THOUGHT, "a", THOUGHT, "b")], {"thinking": THINKS}),
    ],
    ids=["calls", "search", "stop", "thoughts between texts"],
)
def test_the_accumulated_message_equals_the_whole_one(talk, upstream, replies, fields):
    seen = []
    for stream in (False, True):
        upstream.will(*replies)
        text = json.dumps(talk(stream, **fields), sort_keys=True)
        seen.append(re.sub(r'"(id|tool_use_id|signature)": "[^"]+"', r"\1", text))
    assert seen[0] == seen[1] and "raised" not in seen[0]


def test_failures_are_raised(talk, upstream):
    upstream.will(Raw([sse(event("Half")), sse(google_error(503, "Busy."))], delay=0.1))
    assert talk(True)[0]["message"] == "Busy."
    upstream.will(fails(400, "The input token count exceeds the maximum."))
    [refused] = talk(False)
    assert refused["raised"] == "BadRequestError" and refused["message"].startswith("prompt is too long")


def test_counts_and_pages_of_models(run, gateway):
    code = f"""
import os, anthropic
client = anthropic.Anthropic(base_url="{gateway.url}", auth_token=os.environ["GATEWAY_API_KEY"])
print(client.messages.count_tokens(model="claude-opus-5-5", messages={HI}).input_tokens)
print(*[model.id for model in client.models.list(limit=2) if "claude" in model.id])
print(client.models.retrieve("claude-haiku-4-5").type)
"""
    listed = ["claude-opus-5-5", "claude-sonnet-5-5", "claude-haiku-5-5", "claude-opus-5-6", "claude-sonnet-5-6"]
    assert run(PYTHON, "-c", code).split() == ["17", *listed, "model"]
