"""Keeps work on large bodies from holding up the streams beside it."""

import asyncio
from functools import lru_cache

# A mere turn of the loop would not let a waiting chunk through, because that takes several.
_PAUSE_SECONDS = 0.003


async def let_others_go_first() -> None:
    """Precedes a long stretch of work. Those who wait here leave one by one, each after a pause."""
    async with _queue_of(asyncio.get_running_loop()):
        await asyncio.sleep(_PAUSE_SECONDS)


@lru_cache(maxsize=1)
def _queue_of(loop: asyncio.AbstractEventLoop) -> asyncio.Lock:
    return asyncio.Lock()
