"""Gives the system back the memory that requests took. glibc would keep its highest peak for ever."""

import asyncio
from typing import Any

from app.load import WorkerLoad

TRIM_SECONDS = 2.0
_M_ARENA_MAX = -8


async def keep_trimming(load: WorkerLoad) -> None:
    """Not after each request, because the next one would have to ask the system for the same pages again."""
    if not (library := glibc()):
        return
    # Each thread would get a heap of its own, whose free end no trim reaches.
    library.mallopt(_M_ARENA_MAX, 1)
    trimmed_at = 0
    while True:
        await asyncio.sleep(TRIM_SECONDS)
        if load.served > trimmed_at:
            trimmed_at = load.served
            library.malloc_trim(0)


def glibc() -> Any:
    """None where the C library is another."""
    try:
        import ctypes

        library = ctypes.CDLL(None)
        library.malloc_trim.argtypes = [ctypes.c_size_t]
    except (ImportError, OSError, TypeError, AttributeError):
        return None
    return library
