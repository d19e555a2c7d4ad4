"""Holds the records of files, caches and batches to their shares of the store, so that entries keep theirs."""

from collections.abc import Awaitable, Callable

from app.store.records import Records
from converters.errors import GatewayError, GatewayUnavailable, InvalidRequest

_TABLE = "index:bytes"
_ALL = "*"
_MOST_PRUNINGS = 64


class RecordShares:
    """Gives those records a quarter of `retention.max_bytes`, and one client's records an eighth."""

    def __init__(self, records: Records, max_bytes: int) -> None:
        self.pruners: list[Callable[[], Awaitable[bool]]] = []
        """Each removes some expired records, and tells whether it found any."""
        self._records = records
        self._for_all = max_bytes // 4
        self._for_one = max_bytes // 8

    async def require_room(self, owner: str, size: int = 0) -> None:
        """Raises if `size` more bytes would not fit in the owner's share, or in that of all."""
        for _ in range(_MOST_PRUNINGS):
            refusal = await self._refusal(owner, size)
            if refusal is None or not any([await prune() for prune in self.pruners]):
                break
        if refusal:
            raise refusal

    async def _refusal(self, owner: str, size: int) -> GatewayError | None:
        own, total = (int(used or 0) for used in await self._records.get(_TABLE, [owner, _ALL]))
        if own + size > self._for_one:
            return InvalidRequest(
                f"A client's files, caches and batches, with the notes on its batch files, may take {self._for_one:,} "
                f"bytes of the gateway's store (an eighth of retention.max_bytes). This one would bring yours to "
                f"{own + size:,}. Delete some, send a smaller batch file, or wait until some expire.",
                code="too_many_files",
            )
        if total + size > self._for_all:
            share = f"{self._for_all:,} bytes, a quarter of retention.max_bytes"
            return GatewayUnavailable(f"Files, caches and batches have filled their share of the store ({share}).")
        return None


def share_amounts(owner: str, size: int) -> list[tuple[str, str, int]]:
    """Returns the amounts of an index entry that count a record's bytes towards its shares."""
    return [(_TABLE, owner, size), (_TABLE, _ALL, size)]
