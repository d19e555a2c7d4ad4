"""When the next target is tried, and which failure the client hears of."""

import pytest

from app.dispatch import health
from tests.support.gateway import MODEL, adjustments, events, provider
from tests.support.replies import Raw, bad_key, event, fails, openai_says, over_quota, says, sse

SECOND = "gemini-4-hydrogen"
SILENCE = Raw([b" "], hangs=True)


@pytest.fixture
def chain(app_in_process, upstream):
    def build(**timeout):
        settings = {"retry": {"attempts": 1}, "timeout": timeout}
        providers = {"gemini": provider(upstream, **settings), "local": provider(upstream, "openai", (), **settings)}
        first = {"provider": "gemini", "fallbacks": [SECOND, "llama"], "defaults": {"max_tokens": 7}}
        models = {MODEL: first, SECOND: {"provider": "gemini"}, "llama": {"provider": "local"}}
        return app_in_process(providers=providers, models=models)

    return build


def will(upstream, first, second):
    upstream.will(lambda request: {MODEL: first, SECOND: second}.get(request.model) or openai_says("fine")(request))


def tried(upstream):
    return [request.model for request in upstream.requests]


@pytest.mark.parametrize("trouble", [fails(503), fails(504), fails(404), fails(402), over_quota(), over_quota("Day")])
async def test_each_target_gets_its_own_translation(chain, upstream, stream, trouble):
    will(upstream, trouble, trouble)
    response = await chain().chat(stream=stream)
    assert (events(response)[0] if stream else response.json())["model"] == "llama"
    assert tried(upstream) == [MODEL, SECOND, "llama"] and "model=fallback:llama" in adjustments(response)
    assert upstream.requests[1].body["generationConfig"]["maxOutputTokens"] == upstream.body["max_tokens"] == 7


async def test_silent_target_gives_way(chain, upstream):
    will(upstream, SILENCE, says("fine"))
    assert (await chain(idle=1).chat()).json()["model"] == SECOND


async def test_one_deadline_covers_every_target(chain, upstream):
    will(upstream, fails(503), SILENCE)
    response = await chain(total=1.5).chat()
    assert "did not finish within 1.5 seconds" in response.text and "llama" not in tried(upstream)


async def test_bad_request_goes_no_further(chain, upstream):
    app = chain()
    will(upstream, fails(400), says("fine"))
    assert (await app.chat()).status_code == 400 and tried(upstream) == [MODEL]
    will(upstream, fails(503), fails(400))
    assert (await app.chat()).status_code == 503 and tried(upstream) == [MODEL, SECOND]


async def test_nothing_follows_output(chain, upstream):
    will(upstream, Raw([sse(event("half"))]), says("fine"))
    assert "error" in events(await chain().chat(stream=True))[-1] and tried(upstream) == [MODEL]


async def test_fallback_with_a_bad_key_is_passed_over(chain, upstream):
    will(upstream, fails(503), bad_key())
    assert (await chain().chat()).json()["model"] == "llama"


async def test_client_hears_of_every_failure_and_not_first_of_a_retired_model(chain, upstream):
    upstream.will(fails(404, "Retired."), fails(503, "Busy."), fails(500, "Broken."))
    response = await chain().chat()
    assert response.status_code == 503 and all(word in response.text for word in ("Retired", "Busy", "Broken"))


@pytest.fixture
async def skipping_first(chain, upstream):
    app = chain()
    will(upstream, fails(503), says("fine"))
    for _ in range(5):
        await app.chat()
    assert tried(upstream).count(MODEL) == 3
    return app


async def test_failing_target_returns_after_a_while(skipping_first, upstream, monkeypatch):
    monkeypatch.setattr(health, "_SKIP_SECONDS", 0)
    will(upstream, says("fine"), says("fine"))
    assert (await skipping_first.chat()).json()["model"] == MODEL


async def test_skipped_target_is_tried_when_its_fallback_refuses(skipping_first, upstream):
    will(upstream, says("fine"), fails(400))
    assert (await skipping_first.chat()).status_code == 200 and tried(upstream) == [SECOND, MODEL]
