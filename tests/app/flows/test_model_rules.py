"""A model's rules hold for every client format: its output limit, its log probabilities, and a named cache."""

import pytest

from converters.model_rules import OutputLimit, output_limit_in
from tests.support.files import cached
from tests.support.gateway import HI, MODEL, adjustments
from tests.support.replies import fails, openai_refuses, openai_says, says
from tests.support.translation import tool

TURN = [{"role": "user", "parts": [{"text": "hi"}]}]
# For each route: its address, its body with a cap of 128,000, and its name for the cap.
CAPPED = {
    "chat": ("/v1/chat/completions", {"messages": HI, "max_tokens": 128_000}, "max_tokens"),
    "new-chat": ("/v1/chat/completions", {"messages": HI, "max_completion_tokens": 128_000}, "max_completion_tokens"),
    "completions": ("/v1/completions", {"prompt": "hi", "max_tokens": 128_000}, "max_tokens"),
    "responses": ("/v1/responses", {"input": "hi", "max_output_tokens": 128_000}, "max_output_tokens"),
    "messages": ("/v1/messages", {"messages": HI, "max_tokens": 128_000}, "max_tokens"),
    "gemini-on-chat": (
        "/v1/chat/completions",
        {"contents": TURN, "generationConfig": {"maxOutputTokens": 128_000}},
        "generationConfig.maxOutputTokens",
    ),
    "gemini": (
        "/v1beta/models/{}:generateContent",
        {"contents": TURN, "generationConfig": {"maxOutputTokens": 128_000}},
        "generationConfig.maxOutputTokens",
    ),
}
TOO_HIGH = "It has a maxOutputTokens value of 128000 but the supported range is from 1 (inclusive) to 9001 (exclusive)."
SYSTEM = {"role": "system", "content": "You know the tides."}
HELD = {
    "systemInstruction": {"parts": [{"text": SYSTEM["content"]}]},
    "tools": [{"functionDeclarations": [{"name": "f"}, {"name": "g"}]}],
}


def post(app, route, model):
    path, body, _ = CAPPED[route]
    return app.post(path.format(model), json=body if "{}" in path else body | {"model": model})


def sent_cap(upstream):
    config = upstream.body.get("generationConfig") or upstream.body
    [cap] = [value for name, value in config.items() if name.startswith("max")]
    return cap


@pytest.mark.parametrize("route", CAPPED)
@pytest.mark.parametrize(
    ("model", "limit"), [(MODEL, 65536), ("gemini-flash-latest", 65536), ("gemini-nano-banana-2.1", 32768)]
)
async def test_a_cap_above_the_models_limit_is_lowered(app_in_process, upstream, route, model, limit):
    response = await post(app_in_process(), route, model)
    assert response.status_code == 200 and sent_cap(upstream) == limit
    assert f"{CAPPED[route][2]}={limit}" in adjustments(response)


@pytest.mark.parametrize("route", CAPPED)
async def test_a_range_is_learned_from_a_refusal_once(app_in_process, upstream, route):
    app = app_in_process()
    upstream.will(fails(400, TOO_HIGH), says("one"), says("two"))
    for calls in (2, 3):
        response = await post(app, route, "gemini-4-hydrogen")
        assert (response.status_code, len(upstream.requests), sent_cap(upstream)) == (200, calls, 9000)
        assert f"{CAPPED[route][2]}=9000" in adjustments(response)


async def test_any_spelling_of_geminis_cap_is_lowered(app_in_process, upstream):
    upstream.strict = False
    body = {"contents": TURN, "generation_config": {"max_output_tokens": "128000"}}
    await app_in_process().post(f"/v1beta/models/{MODEL}:generateContent", json=body)
    assert upstream.body["generation_config"] == {"max_output_tokens": 65536}


async def test_the_room_that_one_prompt_leaves_is_not_remembered(app_in_process, upstream):
    app = app_in_process()
    words = "'max_tokens' is too large. This model's maximum context length is 8192 tokens and it has 192 input tokens"
    upstream.will(openai_refuses(words), openai_says("one"), openai_says("two"))
    assert (await post(app, "messages", "local/m")).status_code == 200 and sent_cap(upstream) == 8000
    assert (await post(app, "messages", "local/m")).status_code == 200 and sent_cap(upstream) == 128_000


@pytest.mark.parametrize(
    ("message", "limit"),
    [
        ("max_tokens is too large: 99999. This model supports at most 16384 completion tokens", OutputLimit(16384)),
        ("`max_tokens` must be less than or equal to `32768`", OutputLimit(32768)),
        ("Invalid max_tokens value, the valid range of max_tokens is [1, 8192]", OutputLimit(8192)),
        ("max_tokens: 128000 > 64000, which is the maximum", OutputLimit(64000)),
        (
            "maximum context length is 8192 tokens. You asked for 9000 (8000 in the messages, 1000 in the completion)",
            None,
        ),
        ("temperature must be less than or equal to 2", None),
        ("max_tokens must be at least 1", None),
    ],
)
def test_the_limit_that_a_refusal_states(message, limit):
    assert output_limit_in(message) == limit


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/chat/completions", {"model": "m", "messages": HI, "logprobs": True, "top_logprobs": 2}),
        ("/v1/completions", {"model": "m", "prompt": "hi", "logprobs": 2}),
        ("/v1/responses", {"model": "m", "input": "hi", "top_logprobs": 2}),
        ("/v1beta/models/m:generateContent", {"contents": TURN, "generationConfig": {"responseLogprobs": True}}),
    ],
)
@pytest.mark.parametrize("provider", ["gemini", "local"])
async def test_a_profile_can_drop_log_probabilities(app_in_process, upstream, path, body, provider):
    app = app_in_process(models={"m": {"provider": provider, "model": MODEL, "profile": {"refused": ["logprobs"]}}})
    response = await app.post(path, json=body)
    assert response.status_code == 200 and "logprobs" not in str(upstream.body).lower()
    assert any(entry.endswith("logprobs=dropped") for entry in adjustments(response))


async def test_what_a_cache_holds_is_not_sent_beside_it(app_in_process, upstream):
    app = app_in_process()
    name = await cached(app, **HELD)
    await app.patch(f"/v1beta/{name}", json={"ttl": "60s"})
    response = await app.chat([SYSTEM, *HI], tools=[tool("f")], google={"cached_content": name})
    assert upstream.body == {"contents": TURN, "cachedContent": name}
    assert {"system=held_by_cache", "tools=held_by_cache"} <= set(adjustments(response))
    native = await app.post(
        f"/v1beta/models/{MODEL}:generateContent", json=HELD | {"contents": TURN, "cachedContent": name}
    )
    assert native.status_code == 200 and upstream.body == {"contents": TURN, "cachedContent": name}


async def test_a_system_prompt_that_the_cache_lacks_still_reaches_the_model(app_in_process, upstream):
    app = app_in_process()
    response = await app.chat([SYSTEM, *HI], google={"cached_content": await cached(app)})
    assert SYSTEM["content"] in str(upstream.body["contents"]) and "systemInstruction" not in upstream.body
    assert "system=sent_beside_cache" in adjustments(response)


@pytest.mark.parametrize(
    ("fields", "param"),
    [({"tools": [tool("other")]}, "tools"), ({"tools": [tool("f")], "tool_choice": "required"}, "tool_choice")],
)
async def test_tools_that_a_cache_cannot_honour_are_refused_by_name(app_in_process, fields, param):
    app = app_in_process()
    response = await app.chat(google={"cached_content": await cached(app, **HELD)}, **fields)
    assert (response.status_code, response.json()["error"]["param"]) == (400, param)
