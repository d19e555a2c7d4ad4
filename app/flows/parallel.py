"""Runs a request's upstream calls side by side."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from converters.jsonio import Json
from converters.jsonio.pieces import request_size

T = TypeVar("T")
R = TypeVar("R")
AT_ONCE = 8


def copies_at_once(copies: int, body: Json, max_bytes: int) -> int:
    """Returns how many calls with the same body may run side by side. Each holds a written copy of the body."""
    if copies == 1:
        return 1
    return max(1, min(AT_ONCE, max_bytes // request_size(body)))


async def in_parallel(work: Callable[[T], Awaitable[R]], items: Sequence[T], at_once: int = AT_ONCE) -> list[R]:
    """Runs the work on each item, and returns the results in order. The first failure cancels the rest."""
    if len(items) == 1:
        return [await work(items[0])]
    waiting = iter(enumerate(items))
    results: dict[int, R] = {}

    async def worker() -> None:
        for index, item in waiting:
            results[index] = await work(item)

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(min(at_once, len(items))):
                group.create_task(worker())
    except ExceptionGroup as failures:
        # Nobody will handle these. Their tracebacks lead back to them, and would keep the request in memory.
        for unraised in (failures, *failures.exceptions[1:]):
            unraised.__traceback__ = None
        raise failures.exceptions[0] from None
    return [results[index] for index in range(len(items))]
