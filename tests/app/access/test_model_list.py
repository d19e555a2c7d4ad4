"""What a client's list of models would allow."""

import pytest

from tests.support.admin import ADMIN, ADMIN_KEY, bearer
from tests.support.gateway import HI, MODEL

DEFAULT = "gemini-4-hydrogen"
MODELS = {
    "gemini-*": {"provider": "gemini"},
    "gpt-*": {"provider": "gemini", "model": MODEL},
    "local/*": {"provider": "local", "model": "*"},
}


@pytest.fixture
def app(app_in_process):
    return app_in_process(admin_key=ADMIN_KEY, models=MODELS, model_prefixes=["google/"], default_model=DEFAULT)


async def check(app, models):
    return (await app.post("/admin/model-lists/check", json={"models": models}, headers=ADMIN)).json()


@pytest.mark.parametrize(
    ("models", "chat_model"),
    [
        (["*"], DEFAULT),
        (["gemini-embedding-2", "gemini-*-flash"], MODEL),
        (["google/gemini-*-flash"], MODEL),
        ([f"models/{MODEL}"], MODEL),
        (["gpt-5*"], "gpt-5"),
        (["local/llama"], "local/llama"),
    ],
)
async def test_the_chat_model_answers_a_client_with_that_list(app, models, chat_model):
    assert await check(app, models) == {"chat_model": chat_model, "warnings": []}
    key = (await app.post("/admin/clients", json={"name": "new", "models": models}, headers=ADMIN)).json()["key"]
    reply = await app.post("/v1/chat/completions", json={"model": chat_model, "messages": HI}, headers=bearer(key))
    assert reply.status_code == 200


@pytest.mark.parametrize("models", [[], ["gemini-embedding-*"]])
async def test_a_sound_list_may_have_no_chat_model(app, models):
    assert await check(app, models) == {"chat_model": None, "warnings": []}


@pytest.mark.parametrize(
    ("entry", "ending"),
    [
        (f"gpt-4o {MODEL}", "Put commas between names."),
        (f"gpt-4o;{MODEL}", "Put commas between names."),
        ("gemini-*-Flash", "Did you mean 'gemini-*-flash'?"),
        ("gemini-3.8-flsh", "serves."),
        ("claude-*", "serves."),
    ],
)
async def test_an_entry_that_allows_nothing_gets_a_warning(app, entry, ending):
    found = await check(app, [entry])
    [warning] = found["warnings"]
    assert entry in warning and warning.endswith(ending)
    assert found["chat_model"] is None
