"""Requests in Anthropic's Messages format, and a strict reader of its streams."""

import json

from tests.support.gateway import HI, MODEL
from tests.support.replies import PNG

VERSION = {"anthropic-version": "2023-06-01"}
TOOL = {"name": "depth", "input_schema": {"type": "object", "properties": {"lake": {"type": "string"}}}}
SEARCH = {"type": "web_search_20250305", "name": "web_search"}
THINKS = {"type": "adaptive"}
IMAGE = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PNG}}
GROUNDING = {
    "webSearchQueries": ["lake depth"],
    "groundingChunks": [{"web": {"uri": "https://a.test/", "title": "A"}}, {"web": {"uri": "https://b.test/"}}],
    "groundingSupports": [
        {"segment": {"startIndex": 6, "endIndex": 10, "text": "12 m"}, "groundingChunkIndices": [0]},
        {"segment": {"startIndex": 9, "endIndex": 15, "text": "m deep"}, "groundingChunkIndices": [1]},
    ],
}
_DELTAS = {
    "text_delta": ("text", "text"),
    "thinking_delta": ("thinking", "thinking"),
    "signature_delta": ("thinking", "signature"),
}


def post(app, messages=HI, path="/v1/messages", **fields):
    return app.post(path, json={"model": MODEL, "max_tokens": 500, "messages": messages, **fields}, headers=VERSION)


async def ask(app, messages=HI, **fields):
    """The message, whether it came whole or as a stream."""
    response = await post(app, messages, **fields)
    assert response.status_code == 200, response.text
    return accumulated(named_events(response)) if fields.get("stream") else response.json()


def named_events(response):
    events = []
    for frame in response.text.removesuffix("\n\n").split("\n\n"):
        name, data = (line for line in frame.split("\n") if not line.startswith(":"))
        events.append(json.loads(data.removeprefix("data: ")))
        assert name == f"event: {events[-1]['type']}"
    return events


def accumulated(events):
    start, *middle, delta, stop = (event for event in events if event["type"] != "ping")
    assert [start["type"], delta["type"], stop["type"]] == ["message_start", "message_delta", "message_stop"]
    assert start["message"]["content"] == [] and start["message"]["usage"]["input_tokens"] == 0
    content = []
    block = None
    for event in middle:
        assert event["index"] == len(content) and (block is None) == (event["type"] == "content_block_start")
        if event["type"] == "content_block_start":
            block = event["content_block"]
        elif event["type"] == "content_block_stop":
            content.append(block)
            block = None
        else:
            _apply(event["delta"], block)
    assert block is None
    usage = {name: count for name, count in delta["usage"].items() if name != "cost"}
    return start["message"] | delta["delta"] | {"content": content, "usage": usage}


def _apply(delta, block):
    if delta["type"] == "input_json_delta":
        assert block["input"] == {}
        block["input"] = json.loads(delta["partial_json"])
    elif delta["type"] == "citations_delta":
        block["citations"] = [*(block["citations"] or ()), delta["citation"]]
    else:
        kind, field = _DELTAS[delta["type"]]
        assert block["type"] == kind
        block[field] += delta[field]


def user(*blocks):
    return {"role": "user", "content": list(blocks)}


def assistant(*blocks):
    return {"role": "assistant", "content": list(blocks)}


def text(words):
    return {"type": "text", "text": words}


def result(call_id="toolu_1", content="12 m", **more):
    return {"type": "tool_result", "tool_use_id": call_id, "content": content, **more}


def after_call(*blocks):
    return [*HI, assistant({"type": "tool_use", "id": "toolu_1", "name": "depth", "input": {}}), user(*blocks)]
