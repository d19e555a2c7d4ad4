"""Gives the system back the memory that requests took. glibc would keep its highest peak for ever."""

import asyncio
from typing import Any

from app.load import WorkerLoad

TRIM_SECONDS = 2.0
_M_ARENA_MAX = -8


async def keep_trimming(load: WorkerLoad) -> None:
    """Returns free memory to the system every few seconds, if any request has ended since the last time.

    After each request would be too often: the next one would have to ask the system for the same pages again.
    """
    library = glibc()
    if not library:
        return
    # Keep one heap for all threads. `malloc_trim` does not shrink the extra ones that glibc would make.
    library.mallopt(_M_ARENA_MAX, 1)
    served_at_last_trim = 0
    while True:
        await asyncio.sleep(TRIM_SECONDS)
        if load.served > served_at_last_trim:
            served_at_last_trim = load.served
            library.malloc_trim(0)


def glibc() -> Any:
    """Returns the C library if it is glibc, and otherwise None."""
    try:
        import ctypes

        library = ctypes.CDLL(None)
        library.malloc_trim.argtypes = [ctypes.c_size_t]
    except (ImportError, OSError, TypeError, AttributeError):
        return None
    return library
