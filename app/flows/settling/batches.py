"""Batches as a kind of work for the settler."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from app.archives.batch_basics import ID_PREFIX
from app.archives.resources import ResourceIndex
from app.context import RequestContext
from app.flows.settling.settler import WorkKind


@dataclass
class BatchWork:
    """Passes the settler's questions to the tracker of batches, which is loaded only if the store has a batch."""

    resource_index: ResourceIndex
    tracker: Callable[[], WorkKind]

    async def has_ended(self, context: RequestContext, name: str) -> bool:
        return await self.tracker().has_ended(context, name)

    async def settle(self, context: RequestContext, name: str) -> bool:
        return await self.tracker().settle(context, name)

    async def unlisted(self, since: float) -> AsyncIterator[tuple[str, str]]:
        if await self.resource_index.claimed(ID_PREFIX, expiring_after=since):
            async for work in self.tracker().unlisted(since):
                yield work
