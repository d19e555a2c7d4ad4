"""Compaction, the tools that run at the client, pictures and search, as a Responses client sees them."""

import json

import pytest
from openai.types.responses import CompactedResponse, Response, ResponseStreamEvent
from pydantic import TypeAdapter

from tests.support.gateway import HI, MODEL, adjustments, events
from tests.support.gemini_rules import declarations
from tests.support.replies import PNG, call, new_signature, openai_says, picture, says

EVENTS = TypeAdapter(list[ResponseStreamEvent])
PAINTER = "gemini-3-pro-image"
TIDE = {"type": "function", "name": "tide"}
SEARCH = {"type": "web_search"}
TALK = [{"role": "developer", "content": "Be brief."}, *HI, {"role": "assistant", "content": "Long ago."}]
GROUNDING = {"webSearchQueries": ["tides"], "groundingChunks": [{"web": {"uri": "https://tides.example/"}}]}


async def post(app, path="", **fields):
    return await app.post(f"/v1/responses{path}", json={"model": MODEL, "input": "hi"} | fields)


async def respond(app, stream=False, **fields):
    """The response, once it and its events have been checked against OpenAI's own types."""
    reply = await post(app, stream=stream, **fields)
    assert reply.status_code == 200, reply.text
    response = events(reply)[-1]["response"] if stream else reply.json()
    if stream:
        done = [
            event.item.id
            for event in EVENTS.validate_python(events(reply))
            if event.type == "response.output_item.done"
        ]
        assert done == [item["id"] for item in response["output"]]
    assert Response.model_validate(response).status == "completed"
    return response


def kinds(response):
    return [item["type"] for item in response["output"]]


async def test_a_compaction_works_on_a_replica_that_shares_nothing(app_in_process, upstream, stream):
    upstream.will(says({"text": "Hm.", "thought": True}, "The ", "gist."))
    [item] = (
        await respond(
            app_in_process(), stream, input=[*TALK, {"type": "compaction_trigger"}], tools=[TIDE], store=False
        )
    )["output"]
    assert upstream.body["toolConfig"]["functionCallingConfig"] == {"mode": "NONE"}
    await respond(app_in_process(), input=[item, *HI], store=False)
    assert upstream.parts("text")[0]["text"].endswith("The gist.") and "Long ago" not in json.dumps(upstream.body)
    assert upstream.body["systemInstruction"] == {"parts": [{"text": "Be brief."}]}
    await respond(app_in_process(), input=[{"role": "developer", "content": "Be kind."}, item, *HI])
    assert "Be brief" not in json.dumps(upstream.body)


async def test_the_compact_route_takes_a_stored_conversation(app_in_process, upstream):
    app = app_in_process()
    upstream.will(says("Long ago."), says("The gist."))
    first = await respond(app)
    compacted = CompactedResponse.model_validate(
        (await post(app, "/compact", input=None, previous_response_id=first["id"])).json()
    )
    assert [item.type for item in compacted.output] == ["compaction"] and "Long ago." in json.dumps(upstream.body)


async def test_a_chain_goes_on_from_its_compaction(app_in_process, upstream):
    app = app_in_process()
    upstream.will(says("The gist."))
    compacted = await respond(app, input=[*TALK, {"type": "compaction_trigger"}])
    assert kinds(await respond(app, previous_response_id=compacted["id"])) == ["message"]
    assert "The gist." in json.dumps(upstream.body) and "Long ago" not in json.dumps(upstream.body)


@pytest.mark.parametrize("reply", [says("Half a", finish="MAX_TOKENS"), says(), says("No", finish="SAFETY")])
async def test_a_poor_summary_is_a_failure(app_in_process, upstream, reply):
    upstream.will(reply)
    assert (await post(app_in_process(), "/compact", input=TALK)).status_code == 502


@pytest.mark.parametrize(
    ("tool", "arguments", "result", "heard"),
    [
        (
            "apply_patch",
            {"type": "update_file", "path": "a.py", "diff": "@@\n-a\n+b"},
            {"status": "failed", "output": "No match"},
            "failed\nNo match",
        ),
        (
            "shell",
            {"commands": ["ls"], "timeout_ms": 50},
            {"output": [{"stdout": "a.py", "outcome": {"type": "exit"}}]},
            "a.py",
        ),
        ("local_shell", {"command": ["ls", "-l"]}, {"output": "a.py"}, "a.py"),
    ],
)
async def test_a_tool_that_runs_at_the_client_makes_a_whole_loop(
    app_in_process, upstream, stream, tool, arguments, result, heard
):
    app = app_in_process()
    made = call(tool, arguments, new_signature())
    upstream.will(says(made), says("Done."))
    [item] = (await respond(app, stream, tools=[{"type": tool}], tool_choice="required"))["output"]
    assert (item["type"], declarations(upstream.body)[0]["name"]) == (f"{tool}_call", tool)
    result = result | {"type": f"{tool}_call_output", "id" if tool == "local_shell" else "call_id": item["call_id"]}
    await respond(app, input=[*HI, item, result], tools=[{"type": tool}])
    assert upstream.parts("functionCall") == [made]
    assert heard in upstream.parts("functionResponse")[0]["functionResponse"]["response"]["output"]


async def test_a_call_that_does_not_fit_its_tool_is_not_handed_over(app_in_process, upstream):
    upstream.will(says(call("shell", {"script": "ls"}, new_signature())))
    assert (await post(app_in_process(), tools=[{"type": "shell"}])).json()["error"][
        "code"
    ] == "malformed_function_call"


async def test_an_image_model_serves_the_image_tool(app_in_process, upstream, stream):
    upstream.will(says(picture()))
    tools = [{"type": "image_generation", "size": "1536x1024"}]
    response = await respond(
        app_in_process(), stream, model=PAINTER, tools=tools, tool_choice={"type": "image_generation"}
    )
    config = upstream.body["generationConfig"]
    assert (config["responseModalities"], config["imageConfig"]["aspectRatio"]) == (["TEXT", "IMAGE"], "3:2")
    assert response["output"][0]["result"] == PNG and "tools" not in upstream.body


@pytest.mark.parametrize(
    ("others", "choice", "status"),
    [([], "auto", 200), ([TIDE], "required", 200), ([], "required", 400), ([TIDE], {"type": "image_generation"}, 400)],
)
async def test_elsewhere_the_image_tool_stops_a_turn_only_when_it_is_forced(app_in_process, others, choice, status):
    reply = await post(app_in_process(), tools=[*others, {"type": "image_generation"}], tool_choice=choice)
    assert (reply.status_code, "tools.image_generation=dropped" in adjustments(reply)) == (status, status == 200)


async def test_a_picture_named_by_its_id_is_found_or_missed_aloud(app_in_process, upstream):
    app = app_in_process()
    upstream.will(says(picture()))
    named = {"type": "image_generation_call", "id": (await respond(app, model=PAINTER))["output"][0]["id"]}
    await respond(app, model=PAINTER, input=[*HI, named])
    assert upstream.body["contents"][-1] == {"role": "user", "parts": [picture()]}
    lost = [*HI, named | {"id": "ig_elsewhere"}]
    assert (await post(app, model=PAINTER, input=lost)).json()["error"]["param"] == "input[1]"
    assert adjustments(await post(app, input=lost)) == ["input.image_generation_call=dropped"]


@pytest.mark.parametrize("others", [[], [TIDE]])
async def test_a_search_comes_before_its_message_with_its_sources(app_in_process, upstream, stream, others):
    upstream.will(says("High", " tide.", groundingMetadata=GROUNDING))
    response = await respond(
        app_in_process(), stream, tools=[SEARCH, *others], include=["web_search_call.action.sources"]
    )
    assert kinds(response) == ["web_search_call", "message"]
    assert response["output"][0]["action"]["sources"] == [{"type": "url", "url": "https://tides.example/"}]


async def test_beside_functions_a_search_is_announced_and_no_text_is_held(app_in_process, upstream):
    search = {"toolCall": {"toolType": "GOOGLE_SEARCH_WEB", "args": {"queries": ["tides"]}}}
    upstream.will(says(search, "High.", groundingMetadata=GROUNDING))
    reply = await post(app_in_process(), stream=True, tools=[SEARCH, TIDE], tool_choice="auto")
    assert kinds(events(reply)[-1]["response"]) == ["web_search_call", "message"] and adjustments(reply) == [""]
    assert upstream.body["toolConfig"]["functionCallingConfig"] == {"mode": "VALIDATED"}


@pytest.mark.parametrize(
    ("allowed", "searches", "mode"),
    [([TIDE], False, "VALIDATED"), ([SEARCH], True, "NONE"), ([SEARCH, TIDE], True, "VALIDATED")],
)
async def test_allowed_tools_govern_search(app_in_process, upstream, allowed, searches, mode):
    await respond(
        app_in_process(), tools=[SEARCH, TIDE], tool_choice={"type": "allowed_tools", "mode": "auto", "tools": allowed}
    )
    assert ({"googleSearch": {}} in upstream.body["tools"]) == searches
    assert upstream.body["toolConfig"]["functionCallingConfig"]["mode"] == mode


@pytest.mark.parametrize("model", [MODEL, "local/llama"])
async def test_a_tool_search_is_run_by_the_client_and_loads_its_tools(app_in_process, upstream, stream, model):
    app = app_in_process()
    tools = [{"type": "tool_search", "execution": "client"}]
    if model == MODEL:
        upstream.will(says(call("tool_search", {"query": "tides"}, new_signature())), says("Found."))
    else:
        upstream.will(openai_says(calls=[("c1", "tool_search", '{"query": "tides"}')]), openai_says("Found."))

    first = await respond(app, stream, model=model, tools=tools, tool_choice="required")
    [search] = first["output"]
    loaded = [{"type": "namespace", "name": "sea", "description": "The sea.", "tools": [TIDE]}]
    found = {"type": "tool_search_output", "call_id": search["call_id"], "execution": "client", "tools": loaded}
    await respond(app, stream, model=model, tools=tools, input=[found], previous_response_id=first["id"])

    assert {
        "type": "tool_search_call",
        "execution": "client",
        "arguments": {"query": "tides"},
    }.items() <= search.items()
    assert [request.fault for request in upstream.requests] == [None, None]
    assert "sea__tide" in json.dumps(upstream.body["tools"])
    *_, asked, answered = map(json.dumps, upstream.body.get("contents") or upstream.body["messages"])
    assert "tides" in asked and "sea__tide" in answered


async def test_replayed_items_count_once_in_this_turn_and_the_next(app_in_process, upstream):
    app = app_in_process()
    upstream.will(says("Looking.", call("tide", {}, new_signature())), says("High."))
    first = await respond(app, tools=[TIDE])
    result = {"type": "function_call_output", "call_id": first["output"][-1]["call_id"], "output": "2 m"}

    second = await post(app, tools=[TIDE], input=[*first["output"], result], previous_response_id=first["id"])
    await respond(app, tools=[TIDE], previous_response_id=second.json()["id"])

    assert "input=replayed_items_counted_once" in adjustments(second)
    assert [part["functionResponse"]["response"] for part in upstream.parts("functionResponse")] == [{"output": "2 m"}]
    assert json.dumps(upstream.body).count("Looking.") == 1


async def test_log_probabilities_are_dropped_if_only_include_asks(app_in_process):
    app = app_in_process()
    include = ["message.output_text.logprobs"]
    assert adjustments(await post(app, include=include)) == ["include.message.output_text.logprobs=dropped"]
    assert (await post(app, include=include, top_logprobs=2)).status_code == 400


async def test_warming_the_cache_makes_no_output(app_in_process, upstream, stream):
    upstream.will(says("A", finish="MAX_TOKENS"))
    response = await respond(app_in_process(), stream, prompt_cache_options={"prewarm": True})
    assert response["output"] == [] and response["usage"]["input_tokens"] > 0
    assert upstream.body["generationConfig"]["maxOutputTokens"] == 1
