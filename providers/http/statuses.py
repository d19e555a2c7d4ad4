"""Tells whoever makes an upstream call which HTTP status came back, however the call ends."""

from contextvars import ContextVar
from typing import Protocol


class StatusHolder(Protocol):
    """A record of one call."""

    upstream_status: int | None


_holder: ContextVar[StatusHolder | None] = ContextVar("status_holder", default=None)


def watch_status(holder: StatusHolder | None) -> None:
    """Has the status of each reply that this task reads written to `holder`. None ends that."""
    _holder.set(holder)


def note_status(status: int) -> None:
    """Reports the status of an upstream's reply."""
    holder = _holder.get()
    if holder:
        holder.upstream_status = status
