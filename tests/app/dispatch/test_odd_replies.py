"""A reply with an impossible value is the upstream's failure, and never the gateway's."""

import pytest

from converters.billing.usage import Usage
from tests.support.gateway import HI, MODEL
from tests.support.replies import says, whole

ROUTES = {"/v1/chat/completions": {"messages": HI}, "/v1/responses": {"input": "hi"}}
ODD = {
    "huge count": says("a", counts={"promptTokenCount": 1e300}),
    "counts whose sum overflows": says("a", counts={"promptTokenCount": 2**64 - 1, "candidatesTokenCount": 1}),
    "thought that is a list": says({"text": ["a"], "thought": True}, "b"),
}


@pytest.mark.parametrize("odd", ODD)
@pytest.mark.parametrize("route", ROUTES)
async def test_odd_reply_from_gemini_is_a_502(app_in_process, upstream, route, odd):
    upstream.will(ODD[odd])
    assert (await app_in_process().post(route, json={"model": MODEL, **ROUTES[route]})).status_code == 502


async def test_huge_count_from_another_server_is_a_502(app_in_process, upstream):
    upstream.will(whole({"choices": [{"message": {"content": "a"}}], "usage": {"completion_tokens": 1e300}}))
    assert (await app_in_process().chat(model="local/m")).status_code == 502


def test_negative_count_gives_no_tokens_back():
    assert Usage.from_openai({"prompt_tokens": -1, "completion_tokens": 2}) == Usage(0, 2)
