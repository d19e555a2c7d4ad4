"""Shared timers, time limits, and taking turns on the event loop."""

import asyncio
import weakref
from contextvars import ContextVar
from functools import partial

import pytest

from providers.scheduling import TimeLimit, let_others_go_first, timers_of


async def test_each_timer_rings_in_turn_and_never_early_unless_it_is_cancelled():
    loop = asyncio.get_running_loop()
    timers = timers_of(0.05)
    waited = {}

    def ring(name, started):
        waited[name] = loop.time() - started

    for name in "abcd":
        callback = partial(ring, name, loop.time())
        timers.start(callback)
        if name in "ac":
            timers.cancel(callback)
        await asyncio.sleep(0.01)
    while "d" not in waited:
        await asyncio.sleep(0.01)
    assert list(waited) == ["b", "d"] and min(waited.values()) >= 0.048


async def test_a_timer_outlives_the_older_one_that_set_the_alarm():
    timers = timers_of(0.03)
    rang = asyncio.Event()
    timers.start(print)
    await asyncio.sleep(0.01)
    timers.start(rang.set)
    timers.cancel(print)
    assert await asyncio.wait_for(rang.wait(), 10)


async def test_a_callback_does_not_run_in_the_context_of_another_request():
    request = ContextVar("request", default=None)
    request.set("first")
    seen = asyncio.get_running_loop().create_future()
    timers_of(0.01).start(lambda: seen.set_result(request.get()))
    assert await seen is None


@pytest.mark.parametrize(("outer", "inner", "caught_by"), [(60, 0.01, "inner"), (0.01, 60, "outer")])
async def test_nested_limits_each_claim_only_their_own_time(outer, inner, caught_by):
    caught = []
    try:
        with TimeLimit(outer):
            try:
                with TimeLimit(inner):
                    await asyncio.sleep(60)
            except TimeoutError:
                caught.append("inner")
    except TimeoutError:
        caught.append("outer")
    assert caught[0] == caught_by and not asyncio.current_task().cancelling()


async def test_a_cancellation_is_not_taken_for_a_timeout():
    async def work():
        with TimeLimit(60):
            await asyncio.sleep(60)

    task = asyncio.create_task(work())
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


async def test_a_limit_that_was_kept_cancels_nothing_later_and_holds_no_task():
    async def work():
        with TimeLimit(0.01):
            pass
        await asyncio.sleep(0.03)
        return "done"

    task = asyncio.create_task(work())
    assert await task == "done"
    ended = weakref.ref(task)
    del task
    await asyncio.sleep(0)
    assert ended() is None


async def test_a_light_task_gets_a_turn_between_any_two_heavy_ones():
    order = []

    async def heavy():
        await let_others_go_first()
        order.append("heavy")

    together = asyncio.gather(*(heavy() for _ in range(4)))
    while not together.done():
        order.append("light")
        await asyncio.sleep(0)
    assert order.count("heavy") == 4 and "heavy heavy" not in " ".join(order)
