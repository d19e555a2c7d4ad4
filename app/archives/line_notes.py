"""Stores the line notes of batch files: what is needed to translate each line's result.

`converters.batches.notes` writes and reads them. They are kept as records, so a full store does not evict them.
"""

import math
import time
from typing import NamedTuple

import orjson

from app.archives.batches import needing_store
from app.store.records import Records
from converters.errors import GatewayError, GatewayUnavailable, InvalidRequest, NotFound

MAX_OWNER_BYTES = 256 * 2**20
MAX_BYTES = 2**30
MAX_FILES = 20_000
_INDEX = "notebooks"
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

    def __init__(self, records: Records) -> None:
        self._records = records

    async def save(self, name: str, owner: str, data: bytes, expires: float) -> None:
        """Stores a file's notes. Raises if its owner or the gateway has no room for them."""
        with needing_store():
            _require_room(await self._live_entries(), owner, len(data))
            # The entry comes first, so that the pieces of a save that is cut short are cleared away too.
            await self._records.swap(_INDEX, name, None, orjson.dumps([owner, len(data), expires]))
            for number, start in enumerate(range(0, len(data), _PIECE_BYTES)):
                await self._records.swap(_table(name), str(number), None, data[start : start + _PIECE_BYTES])

    async def keep_until(self, name: str, expires: float) -> None:
        """Puts off the expiry of a file's notes. It never brings it forward."""
        with needing_store():
            # Each failed swap is another request's success, and expiries only rise.
            while True:
                stored, entry = await self._entry(name)
                longer = orjson.dumps([entry.owner, entry.size, expires])
                if entry.expires >= expires or await self._records.swap(_INDEX, name, stored, longer):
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

    async def remove(self, name: str) -> None:
        with needing_store():
            [stored] = await self._records.get(_INDEX, [name])
            await self._remove(name, stored)

    async def _remove(self, name: str, stored: bytes | None) -> None:
        await self._records.drop(_table(name))
        await self._records.swap(_INDEX, name, stored, None)

    async def _entry(self, name: str) -> tuple[bytes, _Entry]:
        """Returns a file's row in the index, both as stored and parsed."""
        [stored] = await self._records.get(_INDEX, [name])
        if stored is None:
            raise _missing()
        return stored, _Entry(*orjson.loads(stored))

    async def _live_entries(self) -> list[_Entry]:
        """Returns the index's rows that have not expired, and removes the notes of some that have."""
        [index] = await self._records.read([_INDEX])
        entries = {name: _Entry(*orjson.loads(stored)) for name, stored in index.items()}
        now = time.time()
        expired = [name for name, entry in entries.items() if entry.expires < now]
        for name in expired[:_MOST_PRUNED_AT_ONCE]:
            await self._remove(name, index[name])
        return [entry for entry in entries.values() if entry.expires >= now]


def _require_room(entries: list[_Entry], owner: str, size: int) -> None:
    if size + sum(entry.size for entry in entries if entry.owner == owner) > MAX_OWNER_BYTES:
        message = (
            f"The notes on a client's batch files may take {MAX_OWNER_BYTES // 2**20} MiB. Wait until some expire."
        )
        raise InvalidRequest(message, code="too_many_files")
    if size + sum(entry.size for entry in entries) > MAX_BYTES or len(entries) >= MAX_FILES:
        limits = f"{MAX_FILES:,} batch files, with {MAX_BYTES // 2**20} MiB of notes"
        raise GatewayUnavailable(f"The gateway is at its limit of {limits}.")


def _table(name: str) -> str:
    return f"notebook:{name}"


def _missing() -> GatewayError:
    return NotFound("The gateway's store no longer has its notes on the lines of this batch file.")
