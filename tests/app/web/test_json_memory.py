import asyncio

from converters.jsonio import weight as json_weight
from tests.support.replies import says

MANY = [{"role": role, "content": "a"} for _ in range(5000) for role in ("assistant", "user")]
ONE = [{"role": "user", "content": "a" * 400_000}]


async def test_many_small_objects_take_more_of_the_budget_than_their_bytes(app_in_process, upstream, until):
    app = app_in_process(server={"max_bytes_in_flight": "1MiB"})
    upstream.will(says("slow", delay=1), says("quick"))
    holding = asyncio.create_task(app.chat(ONE))
    await until(lambda: upstream.requests)
    assert [(await app.chat(messages)).status_code for messages in (MANY, ONE)] == [503, 200]
    await holding


async def test_body_that_alone_would_weigh_too_much_is_refused_unparsed(app_in_process, monkeypatch):
    monkeypatch.setattr(json_weight, "MOST_WEIGHT", 2**20)
    app = app_in_process()
    refused = await app.chat(MANY)
    assert refused.status_code == 413 and "about 4,096 objects" in refused.text
    assert (await app.chat(ONE)).status_code == 200
