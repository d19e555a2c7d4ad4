"""Opens the configured store, and keeps requests working while it is down or refuses writes."""

import asyncio
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Literal

from app.store.backlog import Backlog, Change, PendingCounters
from app.store.base import Counter, Store, StoreError, WriteRefused
from app.store.history import HistoryStore
from app.store.memory import MemoryStore
from app.store.records import Records
from app.store.sqlite import SqliteStore
from app.telemetry.log import warn

State = Literal["ok", "read_only", "down", "memory_only"]
_MEMORY_BYTES = 256 * 2**20
_PROBE_SECONDS = 1.0
# Many keys, to reach every shard of a cluster, and enough bytes not to fit in the last gap of a full disk.
_PROBE = {f"probe:{number}": bytes(512) for number in range(64)}
_REFUSED_ENTRY_SECONDS = 30
_SENT_AT_ONCE = 16
_CLOSING_SECONDS = 2


def default_path() -> Path:
    """Returns where the SQLite file goes when the config names no store: in the user's state folder."""
    state = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.local/state")
    return Path(state, "gemini-gateway", "store.db")


def open_store(url: str | None, max_bytes: int) -> "ResilientStore":
    """Opens the store that the `store` setting names. If an SQLite file cannot be opened, it warns and uses memory."""
    if url and url.startswith("redis"):
        from app.store.redis import RedisStore  # Optional.

        return ResilientStore(RedisStore(url, max_bytes), max_bytes=max_bytes)
    hides_records = False
    if url != "memory":
        path = _sqlite_path(url)
        try:
            return ResilientStore(SqliteStore(path, max_bytes), max_bytes=max_bytes)
        except StoreError as error:
            warn(
                f"The store cannot be opened ({error}). Using memory: nothing is shared or survives a restart. "
                "Mend or remove the file, or set 'store' to another."
            )
            # Where no store was asked for and none was ever made, as in a read-only container, nothing is out of sight.
            hides_records = bool(url) or os.path.lexists(path)
    max_bytes = min(max_bytes, _MEMORY_BYTES)
    return ResilientStore(MemoryStore(max_bytes), url != "memory", hides_records, max_bytes)


def _sqlite_path(url: str | None) -> Path:
    if not url:
        return default_path()
    return Path(os.path.expanduser(url.removeprefix("sqlite:///")))


class ResilientStore:
    """Wraps a store so that work on entries never fails.

    What the shared store cannot take is held here, stays readable, and is copied over later. `is_substitute` says that
    `shared` is memory standing in for a store that could not be opened.
    """

    def __init__(
        self, shared: Store, is_substitute: bool = False, hides_records: bool = False, max_bytes: int = _MEMORY_BYTES
    ) -> None:
        self.hides_records = hides_records
        """Whether this stands in for a store that may hold records, and that will take its place again."""
        self.max_bytes = max_bytes
        """The size of which the shares of the store are fractions."""
        self.problem: str | None = None
        """Why the state is `down` or `read_only`. It may name hosts and paths, so it is for the operator alone."""
        self._shared = shared
        self._is_substitute = is_substitute
        self._state: State = "ok"
        self._backlog = Backlog()
        self._counters = PendingCounters()
        self._recovery: asyncio.Task[None] | None = None
        self._check: asyncio.Task[None] | None = None
        self._next_check = 0.0

    @property
    def state(self) -> State:
        """The store's health, as the last call or `check` found it."""
        return "memory_only" if self._is_substitute else self._state

    @property
    def records(self) -> Records:
        """The shared store's records. These do fail, because only their users know what may wait and what may not."""
        return self._shared.records

    @property
    def history(self) -> HistoryStore:
        """The shared store's history, which fails as records do."""
        return self._shared.history

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """Returns each key's value, with this process's unsent changes laid over the shared store's."""
        if not self._backlog:
            return await self._get_shared(keys)
        values = {key: change.live_value() for key, change in self._unsent_changes(keys).items()}
        others = [key for key in keys if key not in values]
        if others:
            values.update(zip(others, await self._get_shared(others), strict=True))
        return [values[key] for key in keys]

    async def put(self, entries: Mapping[str, bytes], seconds: float) -> None:
        """Writes entries to the shared store, or to the backlog if it cannot take them."""
        if self._state == "ok":
            try:
                await self._shared.put(entries, seconds)
            except StoreError as error:
                self._failed(error)
            else:
                # An older change to one of these may be on its way, and must not be the last to arrive.
                entries = {key: value for key, value in entries.items() if self._backlog.get(key)}
        lost_before = self._backlog.lost
        for key, value in entries.items():
            self._backlog.put(key, value, seconds)
        if self._backlog.lost and not lost_before:
            warn("The memory for what the store could not take is full. Entries are being lost.")

    async def delete(self, key: str) -> None:
        """Deletes an entry from the shared store, or holds the deletion until it can be sent."""
        # A full Redis still deletes.
        if self._state != "down":
            try:
                await self._shared.delete(key)
                if not self._backlog.get(key):
                    return
            except StoreError as error:
                self._failed(error)
        self._backlog.delete(key)

    async def add(self, key: str, amount: int, seconds: float) -> Counter:
        """Adds to a counter. During an outage, it counts on from the last total that this process saw."""
        if self._state == "ok":
            try:
                return self._counters.note(key, await self._shared.add(key, amount, seconds))
            except StoreError as error:
                self._failed(error)
        if self._state == "read_only" and not self._counters.live(key):
            with suppress(StoreError):
                self._counters.note(key, await self._shared.add(key, 0, seconds))
        return self._counters.add(key, amount, seconds)

    async def check(self) -> None:
        """Brings `state` up to date with a trial write. Callers share one, and there is at most one a second."""
        if not self._check or (self._check.done() and time.monotonic() >= self._next_check):
            self._check = asyncio.create_task(self._try_writing())
        await asyncio.shield(self._check)

    async def close(self) -> None:
        """Makes a last, short try at sending the backlog, warns of what is lost, and closes the shared store."""
        for task in filter(None, (self._check, self._recovery)):
            task.cancel()
            await asyncio.wait([task])
        with suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_CLOSING_SECONDS):
                await self._send_backlog()
        lost = len(self._backlog) + self._backlog.lost
        if lost:
            warn(f"Changes that the store never took, and that are now lost: {lost}.")
        await self._shared.close()

    def _unsent_changes(self, keys: Sequence[str]) -> dict[str, Change]:
        changes = {}
        for key in keys:
            change = self._backlog.get(key)
            if change:
                changes[key] = change
        return changes

    async def _get_shared(self, keys: Sequence[str]) -> list[bytes | None]:
        if self._state != "down":
            try:
                return await self._shared.get(keys)
            except StoreError as error:
                self._failed(error)
        return [None] * len(keys)

    async def _try_writing(self) -> None:
        if self._state == "ok":
            try:
                await self._probe()
            except StoreError as error:
                self._failed(error)
        self._next_check = time.monotonic() + _PROBE_SECONDS

    def _failed(self, error: StoreError) -> None:
        """Sets the state from a failure, warns if it changed, and starts the recovery task."""
        state: State = "read_only" if isinstance(error, WriteRefused) else "down"
        if state != self._state:
            self._state = state
            self.problem = str(error)
            if state == "down":
                warn(f"The store is down ({error}). Using local state until it returns.")
            else:
                warn(f"The store refuses writes ({error}). It is still read, and new entries wait in memory.")
        if not self._recovery:
            self._recovery = asyncio.create_task(self._recover())

    async def _recover(self) -> None:
        """Keeps trying until the store works and has taken the whole backlog."""
        next_try = 0.0
        while self._state != "ok" or self._backlog:
            await asyncio.sleep(_PROBE_SECONDS)
            if self._state == "ok" and time.monotonic() < next_try:
                continue
            try:
                await self._catch_up()
                next_try = time.monotonic() + _REFUSED_ENTRY_SECONDS
            except StoreError as error:
                self._failed(error)
        self._recovery = None

    async def _catch_up(self) -> None:
        """Makes one attempt at ending the outage and sending the backlog. Raises if the store still fails."""
        if self._state != "ok":
            await self._probe()
            await self._send_backlog()
            lost = f" Changes lost meanwhile: {self._backlog.lost}." if self._backlog.lost else ""
            warn(f"The store is back.{lost}")
            self._state = "ok"
            self.problem = None
            self._backlog.lost = 0
        # Under steady traffic the backlog is never empty until writes go to the store again.
        refusal = await self._send_backlog()
        if refusal:
            warn(f"The store refuses some entries ({refusal}). They stay in memory, and will be offered again.")

    async def _probe(self) -> None:
        """Tries a read, a write and a count, and raises if one fails.

        A store that can do only some of them would otherwise come and go every second.
        """
        await self._shared.get(list(_PROBE))
        await self._shared.put(_PROBE, _PROBE_SECONDS)
        await self._shared.add("probe:count", 1, _PROBE_SECONDS)

    async def _send_backlog(self) -> StoreError | None:
        """Sends the unsent counts and changes to the shared store, and raises if it fails.

        Returns the error if the store works and refuses only some entries, such as huge ones.
        """
        for key, pending in self._counters.unsent().items():
            amount = pending.unsent
            pending.shared = (await self._shared.add(key, amount, pending.counter().resets_in)).total
            pending.unsent -= amount
        refusal = None
        # Few round trips, because each takes long on a busy event loop, and the outage lasts until they are over.
        groups = self._backlog.key_groups()
        for start in range(0, len(groups), _SENT_AT_ONCE):
            batch = groups[start : start + _SENT_AT_ONCE]
            errors = await asyncio.gather(*map(self._send, batch))
            # Some may have failed only because they queued behind another, or shared its group.
            failed_groups = [group for group, error in zip(batch, errors, strict=True) if error]
            for key in chain.from_iterable(failed_groups):
                error = await self._send([key])
                if error:
                    await self._probe()
                    refusal = error
        return refusal

    async def _send(self, group: list[str]) -> StoreError | None:
        """Sends the changes to a group of keys, and takes them off the backlog. Returns the error, if there is one."""
        changes = self._unsent_changes(group)
        values = {key: change.live_value() for key, change in changes.items()}
        entries = {key: value for key, value in values.items() if value is not None}
        try:
            for key in changes.keys() - entries.keys():
                await self._shared.delete(key)
            # Grouped again, since a key may have been written anew while the group waited.
            for second in {int(changes[key].expires) for key in entries}:
                alike = {key: value for key, value in entries.items() if int(changes[key].expires) == second}
                await self._shared.put(alike, max(changes[key].expires for key in alike) - time.time())
        except StoreError as error:
            return error
        for key, change in changes.items():
            if self._backlog.get(key) is change:
                self._backlog.forget(key)
        return None
