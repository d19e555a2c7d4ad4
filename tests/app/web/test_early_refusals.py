"""A request that is refused before dispatch is recorded under the model that it named."""

import json

import pytest

from tests.support.gateway import HI, MODEL

NAMED = {"model": MODEL}


def logged_model(capsys):
    return json.loads(capsys.readouterr().out.splitlines()[-1]).get("requested_model")


@pytest.mark.parametrize(
    ("path", "sent"),
    [
        ("/v1/messages", {"json": NAMED | {"messages": HI, "max_tokens": 9, "container": "box"}}),
        ("/v1/messages/count_tokens", {"json": NAMED}),
        ("/v1/chat/completions", {"json": NAMED}),
        ("/v1/responses", {"json": NAMED | {"input": 5}}),
        ("/v1/completions", {"json": NAMED | {"prompt": {}}}),
        ("/v1/embeddings", {"json": {"model": f"models/{MODEL}"}}),
        ("/v1/images/generations", {"json": NAMED}),
        ("/v1/audio/speech", {"json": NAMED}),
        ("/v1/audio/transcriptions", {"data": NAMED, "files": {"other": b"x"}}),
        (f"/v1beta/models/{MODEL}:generateContent", {"content": b"{"}),
    ],
)
async def test_on_every_model_route(app_in_process, capsys, path, sent):
    assert (await app_in_process().post(path, **sent)).status_code == 400
    assert logged_model(capsys) == MODEL


async def test_a_caller_without_a_key_names_no_model(app_in_process, capsys):
    path = f"/v1beta/models/{MODEL}:generateContent"
    assert (await app_in_process().post(path, json={}, headers={"authorization": "Bearer no"})).status_code == 401
    assert logged_model(capsys) is None
