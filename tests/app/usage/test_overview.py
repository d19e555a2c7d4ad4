"""/admin/overview: latency, causes and cache savings for the whole gateway."""

import math
import random
import time
from collections import Counter

import pytest

from app.usage.latency import bucket_of, percentile_ms
from app.usage.tables import GRAINS, INDEX
from tests.support.admin import ADMIN, WITH_ADMIN, bearer
from tests.support.gateway import MODEL
from tests.support.replies import fails, says


async def overview(app, **params):
    return (await app.get("/admin/overview", params=params, headers=ADMIN)).json()


@pytest.mark.parametrize("size", [1, 2, 20, 5000])
def test_percentiles_are_within_five_percent(size):
    draw = random.Random(size)
    seconds = sorted(10 ** draw.uniform(-3.9, 3.5) for _ in range(size))
    counts = Counter(map(bucket_of, seconds))
    for percent in (50, 95):
        exact = seconds[math.ceil(size * percent / 100) - 1]
        assert percentile_ms(counts, percent) == pytest.approx(exact * 1000, rel=0.05)


async def test_every_failure_counts_under_its_cause_on_all_replicas(app_in_process, upstream, tmp_path):
    one, other = (app_in_process(**WITH_ADMIN, store=f"sqlite:///{tmp_path}/store.db") for _ in range(2))
    upstream.will(fails(400), says("", finish="SAFETY"))
    await one.chat()
    await one.chat()
    for app in (one, other):
        await app.chat(headers=bearer("wrong"))
    await other.get("/v1/nothing")
    await other.get("/v1/models")
    await overview(other)

    for by in GRAINS:
        found = await overview(one, by=by)
        assert (found["total"]["requests"], found["total"]["errors"]) == (5, 4)
        causes = {each["cause"]: (each["requests"], each["is_error"]) for each in found["causes"]}
        errors = {"bad_client_key": (2, True), "not_found": (1, True), "upstream_refused": (1, True)}
        assert causes == errors | {"filtered": (1, False)}
    usage = (await one.get("/admin/usage", headers=ADMIN)).json()["data"]
    assert [(row["client"], row["requests"]) for row in usage] == [("tests", 2)]


async def test_latency_is_that_of_answered_requests(app_in_process, upstream):
    app = app_in_process(**WITH_ADMIN)
    await app.chat(model="unknown")
    assert (await overview(app))["total"]["median_ms"] is None
    upstream.will(says("slow", delay=0.05))
    await app.chat(stream=True)
    await app.chat(model="unknown")
    total = (await overview(app))["total"]
    assert total["median_ms"] == total["p95_ms"] >= total["median_first_token_ms"] > 45


async def test_the_saving_is_what_cached_input_would_have_cost_more(app_in_process, upstream):
    price = {"input": 10, "cached": 1, "audio_input": 30, "cached_audio": 3, "output": 5}
    models = {"priced": {"provider": "gemini", "model": MODEL, "price": price}, "gemini-*": {"provider": "gemini"}}
    app = app_in_process(**WITH_ADMIN | {"models": models})
    audio = [{"modality": "AUDIO", "tokenCount": 200}]
    counts = {"promptTokenCount": 1000, "cachedContentTokenCount": 600, "candidatesTokenCount": 1}
    counts |= {"totalTokenCount": 1001, "promptTokensDetails": audio, "cacheTokensDetails": audio}
    upstream.will(says("a", counts=counts), says("b", counts=counts))

    await app.chat(model="gemini-helium")
    total = (await overview(app))["total"]
    assert (total["cost"], total["cache_saving"]) == (None, None)
    await app.chat(model="priced")
    total = (await overview(app))["total"]
    assert total["cache_saving"] == pytest.approx((400 * 9 + 200 * 27) / 1e6)
    assert (total["cached_tokens"], total["is_saving_partial"]) == (1200, True)


async def test_totals_from_the_first_releases_have_no_latency_and_no_saving(app_in_process):
    app = app_in_process(**WITH_ADMIN)
    table = GRAINS["day"].table(time.time())
    stored = {f'["old","{MODEL}","{name}"]': 7 for name in ("requests", "errors", "cached_tokens", "duration_ms")}
    await app.gateway.store.records.add("old", 1, {table: stored, INDEX: {table: 1}})
    found = await overview(app)
    [today] = found["periods"]
    assert (today["errors"], today["median_ms"], today["cache_saving"], found["causes"]) == (7, None, None, [])
