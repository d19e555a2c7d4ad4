"""Against the real service, at a small cost. Run with `GEMINI_API_KEY=... make test-live`."""

import math
import os

import pytest

from tests.support.gateway import CLIENT_KEY, HI

KEY = os.environ.get("GEMINI_API_KEY")
MODEL = os.environ.get("LIVE_MODEL", "gemini-3.5-flash-lite")
pytestmark = [pytest.mark.live, pytest.mark.skipif(not KEY, reason="GEMINI_API_KEY is not set")]


@pytest.fixture
def live(start):
    return start(GEMINI_API_KEY=KEY, GATEWAY_API_KEY=CLIENT_KEY, GEMINI_BASE_URL=os.environ.get("GEMINI_BASE_URL", ""))


def test_stream(live):
    with live.sdk.chat.completions.stream(model=MODEL, messages=HI, stream_options={"include_usage": True}) as chunks:
        reply = chunks.get_final_completion()
    assert reply.choices[0].message.content and reply.usage.completion_tokens > 0


def test_tool_loop_returns_the_real_signature(live):
    tools = [{"type": "function", "function": {"name": "time_now"}}]
    made = live.chat(model=MODEL, tools=tools, tool_choice="required").json()["choices"][0]["message"]["tool_calls"][0]
    made.pop("extra_content")
    turn = [
        {"role": "assistant", "tool_calls": [made]},
        {"role": "tool", "tool_call_id": made["id"], "content": "noon"},
    ]
    response = live.chat([*HI, *turn], model=MODEL, tools=tools)
    assert response.status_code == 200 and "placeholder" not in response.headers.get("x-gateway-adjustments", "")


def test_embedding(live):
    vector = live.sdk.embeddings.create(model="text-embedding-3-small", input="hi").data[0].embedding
    assert (len(vector), math.hypot(*vector)) == (1536, pytest.approx(1, abs=1e-3))
