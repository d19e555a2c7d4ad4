"""The values and block types of a Messages request mean what Anthropic says that they do."""

import pytest

from tests.support.gateway import HI, MODEL, adjustments
from tests.support.gemini_rules import declarations
from tests.support.messages import IMAGE, THINKS, TOOL, VERSION, after_call, ask, assistant, post, result, text, user
from tests.support.replies import says


def summary(content, **more):
    return {"type": "compaction", "content": content, **more}


def turns(upstream):
    return [(turn["role"], *(part["text"] for part in turn["parts"])) for turn in upstream.body["contents"]]


@pytest.mark.parametrize("model", [MODEL, "local/llama"])
@pytest.mark.parametrize(("kind", "same_as"), [("between_tools", {"type": "disabled"}), ("new_2031", None)])
async def test_only_a_known_type_switches_thinking_on(app_in_process, upstream, model, kind, same_as):
    app = app_in_process()
    await ask(app, model=model, thinking=same_as)
    expected = upstream.body
    await ask(app, model=model, thinking={"type": kind})
    assert upstream.body == expected


@pytest.mark.parametrize("display", [None, "summarized", "omitted", "updates", "titles", "new_2031"])
async def test_only_summaries_show_reasoning(app_in_process, upstream, stream, display):
    upstream.will(says({"text": "Hmm.", "thought": True}, "a"))
    message = await ask(app_in_process(), stream=stream, thinking=THINKS | {"display": display})
    is_shown = display in (None, "summarized")
    assert ("Hmm." in str(message)) is is_shown
    assert ("includeThoughts" in str(upstream.body)) is is_shown


async def test_the_last_summary_replaces_what_came_before(app_in_process, upstream):
    last = assistant(text("before"), summary("second"), text("after"))
    history = [*HI, assistant(summary("first")), user(text("old")), last, user(text("new"))]
    response = await post(app_in_process(), history, system="Be brief.")
    assert turns(upstream) == [("user", "[compaction]\nsecond"), ("model", "after"), ("user", "new")]
    assert upstream.body["systemInstruction"] == {"parts": [{"text": "Be brief."}]}
    assert "messages=replaced_by_compaction" in adjustments(response)


async def test_a_turn_that_paused_after_its_summary_goes_on(app_in_process, upstream):
    await ask(app_in_process(), [*HI, assistant(summary("so far"))])
    assert turns(upstream) == [("user", "[compaction]\nso far")]


async def test_an_error_after_a_summary_names_the_clients_own_place(app_in_process):
    response = await post(app_in_process(), [*HI, assistant(summary("so far"), {"type": "container_upload"}), *HI])
    assert "'messages[1].content[1]'" in response.text


@pytest.mark.parametrize(
    "block",
    [
        summary(None, encrypted_content="x"),
        {"type": "fallback", "from": {"model": "one"}, "to": {"model": "two"}},
        {"type": "mcp_tool_listing", "mcp_server_name": "tides", "tools": [TOOL]},
    ],
)
async def test_bookkeeping_is_no_part_of_the_prompt(app_in_process, upstream, block):
    await ask(app_in_process(), [*HI, assistant(block, text("a")), *HI])
    assert turns(upstream) == [("user", "hi"), ("model", "a"), ("user", "hi")]


@pytest.mark.parametrize(
    "block",
    [
        summary("so far", tool_changes=[{"type": "tool_addition", "tool": {"name": "depth"}}]),
        {"type": "tool_search_tool_result", "content": {"tool_references": [{"tool_name": "depth"}]}},
    ],
)
async def test_a_block_can_load_a_deferred_tool(app_in_process, upstream, block):
    await ask(app_in_process(), [*HI, assistant(block), *HI], tools=[TOOL | {"defer_loading": True}])
    assert [function["name"] for function in declarations(upstream.body)] == ["depth"]


async def test_removing_an_mcp_tool_leaves_the_clients_own(app_in_process, upstream):
    removal = {"type": "tool_removal", "tool": {"type": "mcp_tool_reference", "server_name": "s", "name": "depth"}}
    await ask(app_in_process(), [*HI, {"role": "system", "content": [removal]}], tools=[TOOL])
    assert declarations(upstream.body)


@pytest.mark.parametrize(("tier", "sent"), [("auto", "priority"), ("standard_only", "standard")])
async def test_standard_only_overrides_a_configured_tier(app_in_process, upstream, tier, sent):
    app = app_in_process(models={MODEL: {"provider": "gemini", "defaults": {"service_tier": "priority"}}})
    await ask(app, service_tier=tier)
    assert upstream.body.get("serviceTier", "standard") == sent


@pytest.mark.parametrize(
    ("fields", "entry"),
    [
        ({"thinking": THINKS | {"display": "titles"}}, "thinking.display=thinking_not_shown"),
        ({"resumption": {"type": "disabled"}}, "resumption=unused"),
        ({"resumption": {"type": "enabled"}}, "resumption=dropped"),
        ({"messages": after_call(result(status="new_2031"))}, "content.tool_result.status=dropped"),
        ({"messages": [*HI, {"role": "system", "content": "a", "clear_at": "noon"}]}, "messages.clear_at=dropped"),
        (
            {"messages": [user(IMAGE | {"transformations": {"oversized_image": "error"}})]},
            "content.image.transformations=dropped",
        ),
    ],
)
async def test_a_value_that_is_not_honoured_is_reported(app_in_process, fields, entry):
    assert entry in adjustments(await post(app_in_process(), **fields))


@pytest.mark.parametrize(("stages", "is_listed"), [(["retired"], False), (["active", "retired"], True)])
async def test_models_are_listed_by_lifecycle(app_in_process, stages, is_listed):
    response = await app_in_process().get("/v1/models", params={"lifecycle[]": stages}, headers=VERSION)
    assert bool(response.json()["data"]) is is_listed
