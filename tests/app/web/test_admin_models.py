"""/admin/models: where each name goes."""

import pytest

from tests.support.admin import ADMIN, ADMIN_KEY
from tests.support.gateway import MODEL, provider

LITE = "gemini-3.5-flash-lite"
MODELS = {
    "gemini-*": {"provider": "gemini", "fallbacks": [LITE]},
    "gpt-*": {"provider": "gemini", "model": MODEL, "defaults": {"max_tokens": 99}},
    "gpt-4*": {"provider": "local", "model": "llama", "price": {"input": 1, "output": 2}},
    "alone": {"provider": "gemini", "model": MODEL, "fallbacks": []},
}


@pytest.fixture
def app(app_in_process):
    return app_in_process(admin_key=ADMIN_KEY, models=MODELS, model_prefixes=["google/"], default_model="alone")


async def route(app, name):
    return (await app.get("/admin/models/route", params={"name": name}, headers=ADMIN)).json()


@pytest.mark.parametrize(
    ("name", "read_as", "entry", "fallbacks_from", "models"),
    [
        ("gpt-4o", "gpt-4o", "gpt-*", "gemini-*", [MODEL, LITE]),
        (f"google/{MODEL}", MODEL, "gemini-*", None, [MODEL, LITE]),
        (f"models/{LITE}", LITE, "gemini-*", None, [LITE]),
        ("", "alone", "alone", None, [MODEL]),
    ],
)
async def test_a_name_is_followed_as_a_request_is(app, upstream, name, read_as, entry, fallbacks_from, models):
    found = await route(app, name)
    assert (found["read_as"], found["entry"], found["fallbacks_from"]) == (read_as, entry, fallbacks_from)
    assert [target["model"] for target in found["targets"]] == models
    assert [target.model for target in app.gateway.registry.resolve(read_as)] == models


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("GPT-4o", "Did you mean 'gpt-4o'?"),
        ("openai/gpt-4o", "Did you mean 'gpt-4o'?"),
        ("alnoe", "Did you mean 'alone'?"),
        ("zzz", "matches it."),
        ("gpt-" + "x" * 256, "at most 256 characters."),
    ],
)
async def test_a_name_that_goes_nowhere_says_why(app, name, problem):
    found = await route(app, name)
    assert found["problem"].endswith(problem) and found["targets"] == []
    assert (await app.chat(model=name)).status_code == 404


async def test_the_list_has_each_entry_with_its_own_target_and_what_patterns_let_through(app):
    assert (await app.get("/admin/models")).status_code in (401, 403)
    listed = {
        each["name"]: each["targets"][0] for each in (await app.get("/admin/models", headers=ADMIN)).json()["data"]
    }
    assert list(listed)[:4] == list(MODELS)
    assert (listed["gemini-*"]["model"], listed["gemini-*"]["price"]) == ("gemini-*", None)
    assert (listed["gpt-4*"]["price"]["source"], listed["gpt-4*"]["price"]["output"]) == ("config", 2)
    assert listed["gpt-*"]["defaults"] == {"max_tokens": 99}
    assert listed[MODEL]["price"]["source"] == "list" and listed[MODEL]["context_window"] > 0


async def test_a_target_that_is_likely_to_fail_has_a_warning(app, app_in_process, upstream):
    assert (await route(app, MODEL))["targets"][0]["warning"] is None
    assert "does not list" in (await route(app, "gemini-3.8-flsh"))["targets"][0]["warning"]
    keyless = {"gemini": provider(upstream, keys=()), "local": provider(upstream, "openai")}
    without_key = app_in_process(admin_key=ADMIN_KEY, providers=keyless)
    assert "has no key" in (await route(without_key, MODEL))["targets"][0]["warning"]
