import asyncio

import psutil
import pytest

from app.load import WorkerLoad
from app.server import heap

MEGABYTE = 2**20


@pytest.mark.skipif(heap.glibc() is None, reason="needs glibc")
async def test_memory_that_bodies_took_goes_back_to_the_system(monkeypatch):
    monkeypatch.setattr(heap, "TRIM_SECONDS", 0.01)
    pieces = [b"x" * (MEGABYTE // 10 + number) for number in range(1000)]
    # What stays in use between them keeps the heap from shrinking by itself.
    pieces = pieces[9::10]
    held = psutil.Process().memory_info().rss
    load = WorkerLoad()
    trimming = asyncio.create_task(heap.keep_trimming(load))
    load.served += 1
    await asyncio.sleep(0.1)
    trimming.cancel()
    assert psutil.Process().memory_info().rss < held - 50 * MEGABYTE
