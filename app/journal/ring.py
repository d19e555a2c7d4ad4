"""A fixed number of slots in the store, which every worker and replica writes in turn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import orjson

from app.store.base import Store
from converters.jsonio import Json

_COUNTER_SECONDS = 365 * 86400
_MOST_AT_ONCE = 500
_POLLS_FOR_A_LATE_ITEM = 10


@dataclass(frozen=True)
class Ring:
    """A ring buffer in the store. Each item has a number, and takes the slot of the one that came `size` before it."""

    store: Store
    name: str
    size: int
    seconds: float

    async def append(self, items: Sequence[Json]) -> None:
        """Numbers the items and writes them over the oldest slots."""
        items = items[-self.size :]
        if items:
            first = await self._reserve(len(items)) - len(items) + 1
            slots = {self._slot(number): orjson.dumps([number, item]) for number, item in enumerate(items, first)}
            await self.store.put(slots, self.seconds)

    async def last_number(self) -> int:
        """Returns the highest number that any writer has reserved."""
        return await self._reserve(0)

    async def read(self, numbers: Iterable[int]) -> dict[int, Json]:
        """Returns the items in these numbers' slots, each under its own number, which may be earlier or later."""
        stored = await self.store.get([self._slot(number) for number in numbers])
        return dict(orjson.loads(value) for value in stored if value)

    async def everything(self) -> list[Json]:
        """Returns every item, in no set order. It reads all slots, because the store may have lost the counter."""
        stored = await self.store.get([self._slot(number) for number in range(self.size)])
        return [orjson.loads(value)[1] for value in stored if value]

    async def find(self, request_id: str) -> Json | None:
        """Returns the item with this request id, if the ring still has it."""
        # In steps, and parsing only what may match, because slots that hold bodies are large.
        step = max(self.size // 10, 1)
        wanted = request_id.encode(errors="replace")
        for start in range(0, self.size, step):
            stored = await self.store.get([self._slot(number) for number in range(start, start + step)])
            for item in (orjson.loads(value)[1] for value in stored if value and wanted in value):
                if item["id"] == request_id:
                    return dict(item)
        return None

    async def _reserve(self, count: int) -> int:
        """Reserves `count` numbers, and returns the last of them."""
        return (await self.store.add(f"journal:{self.name}", count, _COUNTER_SECONDS)).total

    def _slot(self, number: int) -> str:
        return f"journal:{self.name}:{number % self.size}"


class RingReader:
    """Reads what is added to a ring after a given number."""

    def __init__(self, ring: Ring, last: int) -> None:
        self._ring = ring
        self._last = last
        self._awaited: dict[int, int] = {}
        """For each number that a writer has reserved and not yet filled, how many more polls will look for it."""

    async def poll(self) -> list[Json]:
        """Returns the items added since the last poll, and any earlier ones that were written late."""
        last = await self._ring.last_number()
        first = max(self._last, last - min(self._ring.size, _MOST_AT_ONCE)) + 1
        self._last = last
        awaited = self._awaited | dict.fromkeys(range(first, last + 1), _POLLS_FOR_A_LATE_ITEM)
        if not awaited:
            return []
        found = await self._ring.read(awaited)
        self._awaited = {number: polls - 1 for number, polls in awaited.items() if polls and number not in found}
        return [found[number] for number in awaited if number in found]
