"""A call that is given up is cancelled upstream, and its input is still charged."""

import asyncio

import pytest

from tests.support.admin import ADMIN, ADMIN_KEY, WITH_ADMIN
from tests.support.gateway import MODEL, provider
from tests.support.replies import Raw, fails, says

PROMPT = "tide " * 800
CHAT = {"messages": [{"role": "user", "content": PROMPT}]}
CONTENTS = {"contents": [{"role": "user", "parts": [{"text": PROMPT}]}]}
PRICE = {"input": 1000, "output": 0}
MODELS = {name: {"provider": name, "model": MODEL, "price": PRICE} for name in ("gemini", "local")}


async def abandon(app, upstream, until, path, body):
    request = asyncio.create_task(app.post(path, json=body))
    await until(lambda: upstream.requests)
    request.cancel()
    await asyncio.wait([request])
    return (await app.get("/admin/usage", headers=ADMIN)).json()["data"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/chat/completions", CHAT),
        ("/v1/chat/completions", CHAT | {"stream": True}),
        ("/v1/messages", CHAT | {"max_tokens": 9}),
        ("/v1/responses", {"input": PROMPT}),
        ("/v1beta/models/{}:generateContent", CONTENTS),
        ("/v1beta/models/{}:streamGenerateContent", CONTENTS),
    ],
)
async def test_the_estimated_input_is_charged(app_in_process, upstream, until, model, path, body):
    app = app_in_process(**WITH_ADMIN | {"models": MODELS})
    upstream.will(Raw([], hangs=True))
    [row] = await abandon(app, upstream, until, path.format(model), body if "{}" in path else body | {"model": model})
    assert row["cost"] == pytest.approx(1, rel=0.02) and row["completion_tokens"] == 0


async def test_a_name_that_never_answered_becomes_no_label(app_in_process, upstream, until):
    app = app_in_process(**WITH_ADMIN)
    upstream.will(says("late", delay=30))
    await abandon(app, upstream, until, "/v1/chat/completions", CHAT | {"model": "gemini-made-up"})
    assert "gemini-made-up" not in (await app.get("/metrics", headers=ADMIN)).text


@pytest.mark.parametrize("library", ["aiohttp", "httpx"])
async def test_each_try_that_times_out_is_charged(app_in_process, upstream, library, stream):
    impatient = provider(upstream, timeout={"idle": 0.3}, transport=library)
    app = app_in_process(providers={"gemini": impatient}, models={"gemini": MODELS["gemini"]}, admin_key=ADMIN_KEY)
    upstream.will(Raw([], hangs=True), fails(504, "Deadline exceeded."), Raw([], hangs=True))
    assert (await app.chat(**CHAT, model="gemini", stream=stream)).status_code == 504
    [row] = (await app.get("/admin/usage", headers=ADMIN)).json()["data"]
    assert row["cost"] == pytest.approx(2, rel=0.02)
