"""Each value of the SDKs' enums means here what its vendor says."""

from typing import get_args

import pytest
from google.genai import types
from openai.types.shared import ReasoningEffort

from converters.finish_reasons import Ending
from tests.support.gateway import adjustments
from tests.support.replies import says

CONTENTS = [{"role": "user", "parts": [{"text": "hi"}]}]
TOOLS = [{"functionDeclarations": [{"name": "depth", "behavior": "BLOCKING"}]}]


@pytest.fixture
def on_server(app_in_process):
    app = app_in_process()
    return lambda **body: app.post("/v1beta/models/local/llama:generateContent", json={"contents": CONTENTS, **body})


@pytest.mark.parametrize("mode", types.FunctionCallingConfigMode)
async def test_calling_modes_on_a_server(on_server, upstream, mode):
    response = await on_server(tools=TOOLS, toolConfig={"functionCallingConfig": {"mode": mode.value}})
    meant = {"MODE_UNSPECIFIED": None, "AUTO": None, "VALIDATED": None, "ANY": "required", "NONE": "none"}
    assert upstream.body.get("tool_choice") == meant[mode.value]
    is_reported = "toolConfig.functionCallingConfig.mode=validated_sent_as_auto" in adjustments(response)
    assert is_reported == (mode.value == "VALIDATED")


@pytest.mark.parametrize("level", types.ThinkingLevel)
async def test_thinking_levels_on_a_server(on_server, upstream, level):
    await on_server(generationConfig={"thinkingConfig": {"thinkingLevel": level.value}})
    assert upstream.body.get("reasoning_effort", "thinking_level_unspecified") == level.value.lower()


@pytest.mark.parametrize("tier", [*(tier.value for tier in types.ServiceTier), "SERVICE_TIER_FLEX"])
async def test_tiers_on_a_server(on_server, upstream, tier):
    await on_server(serviceTier=tier)
    meant = {"unspecified": None, "standard": "default", "flex": "flex", "priority": "priority"}
    assert upstream.body.get("service_tier") == (meant | {"SERVICE_TIER_FLEX": "flex"})[tier]


@pytest.mark.parametrize(
    ("config", "status"),
    [
        ({"responseModalities": ["MODALITY_UNSPECIFIED"]}, 200),
        ({"responseFormat": {"text": {"mimeType": "MIME_TYPE_UNSPECIFIED"}}}, 200),
        ({"responseModalities": ["VIDEO"]}, 400),
        ({"thinkingConfig": {"thinkingLevel": "DEEPEST"}}, 400),
    ],
)
async def test_unspecified_is_the_default_and_an_unknown_value_is_refused(on_server, config, status):
    assert (await on_server(generationConfig=config)).status_code == status


async def test_an_unknown_calling_mode_is_refused(on_server, app_in_process):
    assert (await on_server(tools=TOOLS, toolConfig={"functionCallingConfig": {"mode": "NEVER"}})).status_code == 400
    tool = {"type": "function", "function": {"name": "depth"}}
    choice = {"type": "allowed_tools", "allowed_tools": {"mode": "never", "tools": [tool]}}
    response = await app_in_process().chat(tools=[tool], tool_choice=choice)
    assert response.json()["error"]["param"] == "tool_choice.allowed_tools.mode"


async def test_more_effort_never_means_less_thinking(app_in_process, upstream):
    app = app_in_process()
    levels = []
    for effort in get_args(get_args(ReasoningEffort)[0]):
        await app.chat(reasoning_effort=effort)
        levels.append(upstream.body["generationConfig"]["thinkingConfig"]["thinkingLevel"])
    assert levels == sorted(levels, key=[level.value for level in types.ThinkingLevel].index)
    assert levels[0] != levels[-1]


@pytest.mark.parametrize("reason", types.BlockedReason)
def test_only_a_real_block_reason_filters_a_reply(reason):
    ending = Ending("STOP")
    ending.read_feedback({"blockReason": reason.value})
    assert ending.finish_reason(True) == ("stop" if reason.value.endswith("UNSPECIFIED") else "content_filter")


def test_only_the_vague_finish_reasons_have_no_meaning_of_their_own():
    doubtful = {reason.value for reason in types.FinishReason if Ending(reason.value).is_doubtful}
    failures = {"MALFORMED_FUNCTION_CALL", "MALFORMED_RESPONSE", "UNEXPECTED_TOOL_CALL", "TOO_MANY_TOOL_CALLS"}
    failures |= {"MISSING_THOUGHT_SIGNATURE", "PUP_LIMITED_DISABLED"}
    assert doubtful - failures == {"FINISH_REASON_UNSPECIFIED", "OTHER", "IMAGE_OTHER", "NO_IMAGE"}


async def test_an_unspecified_finish_reason_does_not_end_a_reply(app_in_process, upstream):
    upstream.will(*[says("Half", finish="FINISH_REASON_UNSPECIFIED")] * 3)
    assert (await app_in_process().chat()).status_code == 502
