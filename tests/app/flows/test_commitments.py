import asyncio

import pytest

from app.flows.resources import commitments


@pytest.mark.parametrize(("seconds", "expected"), [(0.01, ["recorded", "left"]), (60, ["left"])])
async def test_shutdown_waits_for_a_cancelled_requests_work_within_a_bound(monkeypatch, seconds, expected):
    monkeypatch.setattr(commitments, "_SECONDS_AT_SHUTDOWN", 1)
    running = commitments.Commitments()
    steps = []

    async def work():
        await asyncio.sleep(seconds)
        steps.append("recorded")

    async def request():
        try:
            await running.carry_out(work())
        finally:
            steps.append("left")

    task = asyncio.create_task(request())
    await asyncio.sleep(0)
    task.cancel()
    await running.close()
    assert steps == expected and task.cancelled()
