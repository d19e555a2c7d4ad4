"""Tool loops and media: the parts that need the store, the fetcher or a second try."""

import base64

from tests.support.chat import complete
from tests.support.gateway import HI, OTHER_CLIENT_KEY, adjustments
from tests.support.gemini_rules import PLACEHOLDER, declarations
from tests.support.replies import PNG, Raw, call, fails, new_signature, says

TOOLS = [{"type": "function", "function": {"name": "tide", "parameters": {"type": "object", "properties": {}}}}]


def answered(message):
    """The turn as a client that drops unknown fields sends it back, with a result for each call."""
    calls = [
        {"id": c.id, "function": {"name": c.function.name, "arguments": c.function.arguments}}
        for c in message.tool_calls
    ]
    results = [{"role": "tool", "tool_call_id": made["id"], "content": "high"} for made in calls]
    return [*HI, {"role": "assistant", "tool_calls": calls}, *results]


def first_turn(gateway, upstream, *parts, stream=False):
    upstream.will(says(*parts), says("done"))
    return answered(complete(gateway, stream, tools=TOOLS).choices[0].message)


def test_signature_id_and_built_in_parts_come_back_in_place(gateway, upstream, stream):
    search = {"toolCall": {"toolType": "GOOGLE_SEARCH_WEB"}, "thoughtSignature": new_signature()}
    found = {"toolResponse": {"toolType": "GOOGLE_SEARCH_WEB"}, "thoughtSignature": new_signature()}
    parts = [search, call("tide", {"at": 1}, new_signature(), "g1"), call("tide", {"at": 2}, id="g2"), found]
    response = gateway.chat(first_turn(gateway, upstream, *parts, stream=stream), tools=TOOLS)
    assert upstream.body["contents"][1]["parts"] == parts and adjustments(response) == [""]


def test_another_client_cannot_reach_a_signature(gateway, upstream):
    history = first_turn(gateway, upstream, call("tide", signature=new_signature()))
    response = gateway.chat(history, tools=TOOLS, headers={"authorization": f"Bearer {OTHER_CLIENT_KEY}"})
    assert upstream.parts("functionCall")[0]["thoughtSignature"] == PLACEHOLDER
    assert adjustments(response) == ["thought_signature=placeholder"]


def test_refused_signature_is_tried_once_more_with_the_placeholder(gateway, upstream, stream):
    signature = new_signature()
    history = first_turn(gateway, upstream, call("tide", signature=signature))
    upstream.signatures.remove(signature)
    assert complete(gateway, stream, history, tools=TOOLS).choices[0].message.content == "done"
    upstream.strict = False
    upstream.will(fails(400, "Corrupted thought signature."))
    assert (gateway.chat(history, tools=TOOLS).status_code, len(upstream.requests)) == (400, 2)


def test_legacy_function_loop_keeps_its_signature(gateway, upstream, stream):
    signature, functions = new_signature(), [TOOLS[0]["function"]]
    upstream.will(says(call("tide", signature=signature)), says("done"))
    choice = complete(gateway, stream, functions=functions).choices[0]
    made = {"role": "assistant", "function_call": {"name": choice.message.function_call.name, "arguments": "{}"}}
    gateway.chat([*HI, made, {"role": "function", "name": "tide", "content": "high"}], functions=functions)
    assert (choice.finish_reason, upstream.parts("functionCall")[0]["thoughtSignature"]) == ("function_call", signature)


def test_json_beside_tools_is_emulated_where_the_pair_is_refused(gateway, upstream, stream):
    upstream.will(lambda request: says(call(declarations(request.body)[-1]["name"], {"height": 3})))
    schema = {"name": "s", "schema": {"type": "object", "properties": {"height": {"type": "number"}}}}
    fields = {"tools": TOOLS, "response_format": {"type": "json_schema", "json_schema": schema}}
    choice = complete(gateway, stream, model="gemini-2.5-flash-lite", **fields).choices[0]
    assert (choice.message.content, choice.finish_reason, choice.message.tool_calls) == ('{"height":3}', "stop", None)


def picture(url):
    return [{"role": "user", "content": [{"type": "image_url", "image_url": {"url": url}}]}]


def test_plain_http_link_is_fetched_and_typed_from_its_bytes(gateway, upstream):
    upstream.files["a.jpg"] = Raw([base64.b64decode(PNG)])
    response = gateway.chat(picture(f"{upstream.url}/files/a.jpg"))
    assert upstream.parts("inlineData") == [{"inlineData": {"mimeType": "image/png", "data": PNG}}]
    assert "messages[0].content[0]=fetched" in adjustments(response)


def test_https_link_goes_by_reference_and_is_fetched_only_when_gemini_cannot(gateway, upstream):
    url = f"https://localhost:{upstream.port}/files/a.png"
    upstream.will(fails(400, "Cannot fetch content from the provided URL."))
    error = gateway.chat(picture(url)).json()["error"]
    assert upstream.parts("fileData")[0]["fileData"]["fileUri"] == url
    assert error["param"] == "messages[0].content[0]" and "not public" in error["message"]
