"""Key pools and retries."""

from collections import Counter
from datetime import datetime

import pytest

from app.dispatch.keys import next_daily_reset
from tests.support.gateway import HI, provider
from tests.support.replies import Raw, bad_key, fails, over_quota, says


@pytest.fixture
def pool(app_in_process, upstream):
    def build(keys="ab", **settings):
        providers = {"gemini": provider(upstream, keys=[f"key-{key}" for key in keys], **settings)}
        return app_in_process(providers=providers, models={"gemini-*": {"provider": "gemini"}})

    return build


def by_key(**replies):
    return lambda request: replies.get(request.key[-1]) or says("fine")


def used(upstream):
    return Counter(request.key[-1] for request in upstream.requests)


async def statuses(app, count, **fields):
    return {(await app.chat(**fields)).status_code for _ in range(count)}


async def test_short_questions_are_spread(pool, upstream):
    assert await statuses(pool("abc"), 6) == {200} and used(upstream) == {"a": 2, "b": 2, "c": 2}


async def test_conversation_stays_on_one_key_and_conversations_differ(pool, upstream):
    app, keys = pool("abc"), set()
    for topic in range(8):
        upstream.will()
        history = [{"role": "user", "content": f"topic {topic}"}]
        for _ in range(3):
            await app.chat(history)
            history += [{"role": "assistant", "content": "fine"}, *HI]
        assert len(used(upstream)) == 1
        keys.update(used(upstream))
    assert len(keys) > 1


async def test_opening_with_tools_large_enough_to_be_cached_keeps_its_key(pool, upstream):
    tools = [{"type": "function", "function": {"name": "look", "description": "word " * 2000}}]
    assert await statuses(pool(), 3, tools=tools) == {200} and len(used(upstream)) == 1


async def test_too_deep_an_opening_is_still_a_400(pool):
    body = '{"model": "gemini-3.8-flash", "messages": [{"role": "user", "content": %s}]}' % ("[" * 300 + "]" * 300)
    assert (await pool().post("/v1/chat/completions", content=body)).status_code == 400


@pytest.mark.parametrize(
    ("trouble", "seconds"),
    [(over_quota(), 41), (over_quota("Day", "1s"), 601), (bad_key(), 301), (fails(402), 301)],
    ids=["minute", "day", "invalid", "unfunded"],
)
async def test_troubled_key_rests_and_is_probed_later(pool, upstream, skip_ahead, monkeypatch, trouble, seconds):
    monkeypatch.setattr("app.dispatch.keys.next_daily_reset", lambda now: now + 7200)
    app = pool(retry={"attempts": 1})
    upstream.will(by_key(a=trouble))
    assert await statuses(app, 3) == {200}
    skip_ahead(seconds / 4)
    assert await statuses(app, 3) == {200} and used(upstream) == {"a": 1, "b": 6}
    skip_ahead(seconds)
    upstream.will()
    assert await statuses(app, 4) == {200} and used(upstream) == {"a": 2, "b": 2}


@pytest.mark.parametrize("status", [400, 403, 500, 503, 504])
async def test_other_failures_do_not_count_against_a_key(pool, upstream, status):
    app = pool()
    upstream.will(by_key(a=fails(status)))
    await statuses(app, 2)
    upstream.will()
    assert await statuses(app, 4) == {200} and used(upstream) == {"a": 2, "b": 2}


async def test_all_resting_gives_the_soonest_time_for_that_model_with_no_call(pool, upstream, skip_ahead):
    app = pool()
    upstream.will(by_key(a=over_quota(delay="500s"), b=over_quota(delay="900s")))
    assert 470 < int((await app.chat()).headers["retry-after"]) <= 500
    upstream.will()
    skip_ahead(200)
    response = await app.chat()
    assert (response.status_code, upstream.requests) == (429, []) and 270 < int(response.headers["retry-after"]) <= 300
    assert (await app.chat(model="gemini-4-hydrogen")).status_code == 200


async def test_daily_quota_tells_the_client_not_to_retry(pool, upstream):
    upstream.will(over_quota("Day", "1s"))
    response = await pool().chat()
    assert (response.json()["error"]["code"], response.headers["x-should-retry"]) == ("insufficient_quota", "false")
    assert used(upstream) == {"a": 1, "b": 1}


@pytest.mark.parametrize(
    ("now", "reset"),
    [("2026-07-01T06:59Z", "2026-07-01T07:00Z"), ("2026-11-01T07:30Z", "2026-11-02T08:00Z")],
    ids=["summer", "clocks_go_back"],
)
def test_daily_reset_is_midnight_pacific(now, reset):
    assert next_daily_reset(datetime.fromisoformat(now).timestamp()) == datetime.fromisoformat(reset).timestamp()


async def test_sole_rejected_key_is_still_tried(pool, upstream):
    app = pool("a")
    upstream.will(bad_key(), says("fine"))
    response = await app.chat()
    assert response.status_code == 401 and "the gateway's key (gemini#1)" in response.text
    assert (await app.chat()).status_code == 200


@pytest.mark.parametrize("other", [bad_key(), over_quota("Day")], ids=["invalid", "spent"])
async def test_busy_key_is_retried_whatever_is_wrong_with_the_next(pool, upstream, other):
    upstream.will(fails(429), other, says("fine"))
    assert (await pool().chat()).status_code == 200
    assert upstream.requests[0].key == upstream.requests[2].key


@pytest.mark.parametrize(
    ("failure", "status"),
    [(fails(429), 429), (fails(500), 502), (fails(503), 503), (fails(504), 504), (Raw([b"{"], reset=True), 502)],
)
async def test_passing_failure_is_retried_as_often_as_allowed(pool, upstream, stream, failure, status):
    app = pool("a")
    upstream.will(failure, failure, says("fine"), failure)
    assert (await app.chat(stream=stream)).status_code == 200
    assert (await app.chat(stream=stream)).status_code == status and len(upstream.requests) == 6


async def test_short_stated_delay_is_waited_for(pool, upstream):
    upstream.will(over_quota(delay="0.2s"), says("fine"))
    assert (await pool("a").chat()).status_code == 200 and len(upstream.requests) == 2


async def test_delay_that_would_outlast_the_deadline_goes_to_the_client(pool, upstream):
    upstream.will(over_quota(delay="30s"))
    response = await pool("a", timeout={"total": 10}, retry={"max_delay": 60}).chat()
    assert response.status_code == 429 and int(response.headers["retry-after"]) > 10


@pytest.mark.parametrize("status", [500, 503, 504])
async def test_retry_after_overload_takes_the_next_key(pool, upstream, status):
    upstream.will(fails(status), fails(status), says("ok"))
    assert (await pool("abc").chat()).status_code == 200
    assert len({request.key for request in upstream.requests}) == 3
