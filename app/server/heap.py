"""Gives the system back the memory that requests took. glibc would keep its highest peak for ever."""

import asyncio
from collections.abc import Callable
from functools import cache

from app.load import Load

TRIM_SECONDS = 2.0


async def keep_trimming(load: Load) -> None:
    """Not after each request, because the next one would have to ask the system for the same pages again."""
    trimmed_at = 0
    while True:
        await asyncio.sleep(TRIM_SECONDS)
        if load.served > trimmed_at and (trim := malloc_trim()):
            trimmed_at = load.served
            trim(0)


@cache
def malloc_trim() -> Callable[[int], int] | None:
    """None where the C library is another."""
    try:
        import ctypes

        trim = ctypes.CDLL(None).malloc_trim
    except (ImportError, OSError, TypeError, AttributeError):
        return None
    trim.argtypes = [ctypes.c_size_t]
    return trim
