"""Clients that make one tool call and send its signature back, each in its own way."""

import base64

from tests.support.gateway import HI, events

TURN = {"role": "user", "parts": [{"text": "hi"}]}
TOOLS = [{"type": "function", "function": {"name": "f"}}]


async def gemini_client(app, model, history):
    """It respells signatures, as Google's SDK does."""
    body = {"contents": history or [TURN], "tools": [{"functionDeclarations": [{"name": "f"}]}]}
    response = await app.post(f"/v1beta/models/{model}:streamGenerateContent?alt=sse", json=body)
    part = events(response)[0]["candidates"][0]["content"]["parts"][0]
    respelled = base64.urlsafe_b64encode(base64.b64decode(part.pop("thoughtSignature"))).decode()
    said = {"role": "model", "parts": [part | {"thoughtSignature": respelled}]}
    return [*body["contents"], said, {"role": "user", "parts": [{"functionResponse": {"name": "f", "response": {}}}]}]


async def renaming_client(app, model, history):
    """It keeps `extra_content`, but makes up its own ids."""
    message = (await app.chat(history or HI, model=model, tools=TOOLS)).json()["choices"][0]["message"]
    message["tool_calls"][0]["id"] = name = f"own{len(history)}"
    return [*(history or HI), message, {"role": "tool", "tool_call_id": name, "content": "done"}]
