"""Stores the line notes of batch files: what is needed to translate each line's result.

`converters.batches.notes` writes and reads them. They are kept as records, so a full store does not evict them.
"""

import math
import time
from typing import NamedTuple

import orjson

from app.archives.batch_basics import needing_store
from app.archives.shares import RecordShares, share_amounts
from app.store.indexes import IndexedRecords, IndexEntry, member, name_in
from app.store.records import Records
from app.store.records.transaction import Swap
from converters.errors import GatewayError, GatewayUnavailable, NotFound

MAX_FILES = 20_000
_INDEX = "notebooks"
_BY_EXPIRY = "index:expiring:notebooks"
_PIECE_BYTES = 512 * 1024
_MOST_PRUNED_AT_ONCE = 32


class _Entry(NamedTuple):
    """One file's row in the index, which is stored as a JSON array."""

    owner: str
    size: int
    expires: float


class LineNotesStore:
    """Keeps each batch file's line notes in pieces, with an index of their owners, sizes and expiries.

    The notes outlive their file for as long as a batch needs them. Each upload clears away some that have expired.
    """

    def __init__(self, records: Records, shares: RecordShares) -> None:
        self._records = records
        self._shares = shares
        self._indexed = IndexedRecords(records, _index_entry)
        shares.pruners.append(self._prune)

    async def save(self, name: str, owner: str, data: bytes, expires: float) -> None:
        """Stores a file's notes. Raises if they do not fit in their share. After a failure, call `remove`."""
        with needing_store():
            await self._indexed.catch_up(_INDEX)
            await self._prune()
            [files] = await self._records.count([_INDEX])
            if files >= MAX_FILES:
                raise GatewayUnavailable(f"The gateway is at its limit of {MAX_FILES:,} batch files.")
            await self._shares.require_room(owner, len(data))
            # The entry comes first, so that the pieces of a save that is cut short are cleared away too.
            await self._indexed.swap([Swap(_INDEX, name, None, orjson.dumps([owner, len(data), expires]))])
            # Uploads that end at the same moment have all seen the same room.
            await self._shares.require_room(owner)
            for number, start in enumerate(range(0, len(data), _PIECE_BYTES)):
                await self._records.swap(_table(name), str(number), None, data[start : start + _PIECE_BYTES])

    async def keep_until(self, name: str, expires: float) -> None:
        """Puts off the expiry of a file's notes. It never brings it forward."""
        with needing_store():
            # Each failed swap is another request's success, and expiries only rise.
            while True:
                stored, entry = await self._entry(name)
                longer = orjson.dumps([entry.owner, entry.size, expires])
                if entry.expires >= expires or await self._indexed.swap([Swap(_INDEX, name, stored, longer)]):
                    return

    async def load(self, name: str) -> bytes:
        """Returns a file's notes, or raises NotFound if any piece is missing."""
        pieces = []
        with needing_store():
            _, entry = await self._entry(name)
            for number in range(math.ceil(entry.size / _PIECE_BYTES)):
                [piece] = await self._records.get(_table(name), [str(number)])
                if piece is None:
                    raise _missing()
                pieces.append(piece)
        return b"".join(pieces)

    async def remove(self, name: str, unless_kept_past: float = math.inf) -> None:
        """Removes a file's notes, unless `keep_until` has put their expiry off beyond the given time."""
        with needing_store():
            [stored] = await self._records.get(_INDEX, [name])
            if not stored or _Entry(*orjson.loads(stored)).expires <= unless_kept_past:
                await self._remove(name, stored)

    async def _remove(self, name: str, stored: bytes | None) -> None:
        await self._records.drop(_table(name))
        await self._indexed.swap([Swap(_INDEX, name, stored, None)])

    async def _entry(self, name: str) -> tuple[bytes, _Entry]:
        """Returns a file's row in the index, both as stored and parsed."""
        [stored] = await self._records.get(_INDEX, [name])
        if stored is None:
            raise _missing()
        return stored, _Entry(*orjson.loads(stored))

    async def _prune(self) -> bool:
        """Removes some notes that have expired, and tells whether there were any."""
        now = time.time()
        names = [
            name_in(text) for text in await self._records.members(_BY_EXPIRY, "", member(now), _MOST_PRUNED_AT_ONCE)
        ]
        for name, stored in zip(names, await self._records.get(_INDEX, names), strict=True):
            if stored and _Entry(*orjson.loads(stored)).expires > now:
                await self._indexed.rewrite(_INDEX, [name])  # A replica that keeps no index has put its expiry off.
            else:
                await self._remove(name, stored)
        return bool(names)


def _index_entry(_table: str, name: str, stored: bytes) -> IndexEntry:
    entry = _Entry(*orjson.loads(stored))
    return IndexEntry([(_BY_EXPIRY, member(entry.expires, name))], share_amounts(entry.owner, entry.size))


def _table(name: str) -> str:
    return f"notebook:{name}"


def _missing() -> GatewayError:
    return NotFound("The gateway's store no longer has its notes on the lines of this batch file.")
