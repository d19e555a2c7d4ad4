"""A model's default `google` options, beside what a request in each format asks for."""

import pytest

from tests.support.gateway import HI, MODEL

SAFETY = [{"category": "HARM_CATEGORY_HARASSMENT", "threshold": "OFF"}]
DEFAULTS = {"google": {"thinking_config": {"thinking_level": "high"}, "safety_settings": SAFETY}}
CHAT = ("/v1/chat/completions", {"messages": HI})
MESSAGES = ("/v1/messages", {"messages": HI, "max_tokens": 500})
RESPONSES = ("/v1/responses", {"input": HI})


@pytest.fixture
def app(app_in_process):
    return app_in_process(models={MODEL: {"provider": "gemini", "defaults": DEFAULTS}})


@pytest.mark.parametrize(
    ("route", "fields", "level", "is_shown"),
    [
        (CHAT, {}, "HIGH", False),
        (CHAT, {"reasoning_effort": "low"}, "LOW", True),
        (CHAT, {"extra_body": {"google": {"thinking_config": {"thinking_level": "low"}}}}, "LOW", False),
        (MESSAGES, {}, "HIGH", False),
        (MESSAGES, {"thinking": {"type": "adaptive"}}, "HIGH", True),
        (MESSAGES, {"thinking": {"type": "enabled", "budget_tokens": 1024}}, "LOW", True),
        (MESSAGES, {"thinking": {"type": "disabled"}}, "LOW", False),
        (MESSAGES, {"output_config": {"effort": "medium"}}, "MEDIUM", False),
        (RESPONSES, {"reasoning": {"summary": "auto"}}, "HIGH", True),
        (RESPONSES, {"reasoning": {"effort": "low"}}, "LOW", True),
    ],
)
async def test_a_request_overrides_the_thinking_and_keeps_the_rest(app, upstream, route, fields, level, is_shown):
    path, body = route
    await app.post(path, json={"model": MODEL, **body, **fields})
    thinking = upstream.body["generationConfig"]["thinkingConfig"]
    assert (thinking["thinkingLevel"], thinking.get("includeThoughts", False)) == (level, is_shown)
    assert upstream.body["safetySettings"] == SAFETY


async def test_a_request_overrides_another_option_however_it_is_given(app, upstream):
    stricter = [SAFETY[0] | {"threshold": "BLOCK_LOW_AND_ABOVE"}]
    option = {"safety_settings": stricter}
    for fields in (option, {"google": option}, {"extra_body": {"google": option}}):
        await app.chat(**fields)
        assert upstream.body["safetySettings"] == stricter


async def test_a_pictures_size_keeps_the_other_options(app_in_process, upstream):
    app = app_in_process(
        models={"painter": {"provider": "gemini", "model": "gemini-3.1-flash-image", "defaults": DEFAULTS}}
    )
    tool = {"type": "image_generation", "size": "1536x1024"}
    await app.post("/v1/responses", json={"model": "painter", "input": HI, "tools": [tool]})
    assert upstream.body["generationConfig"]["imageConfig"]["aspectRatio"] == "3:2"
    assert upstream.body["safetySettings"] == SAFETY


@pytest.mark.parametrize("extra_body", [1, {"google": 1}, {"google": {"thinking_config": 1}}])
@pytest.mark.parametrize(("route", "fields"), [(CHAT, {}), (RESPONSES, {"reasoning": {"summary": "auto"}})])
async def test_misshapen_options_are_still_refused(app, route, fields, extra_body):
    path, body = route
    assert (await app.post(path, json={"model": MODEL, **body, **fields, "extra_body": extra_body})).status_code == 400
