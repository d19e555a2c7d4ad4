"""The records of batches, which are resources of the kind `batch`."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace

from app.archives.resources import Resource, ResourceIndex
from app.store.base import StoreError
from converters.batches.jobs import Batch, Job
from converters.errors import GatewayUnavailable, NotFound

_LONGEST_ID = 100


@dataclass(frozen=True)
class BatchRecord:
    """A stored batch: what its client sees (`batch`), and what the gateway needs to run it (`job`)."""

    resource: Resource
    """As it was read. A change is made to `batch` and `job` of a copy, and saved by `BatchArchive.update`."""
    batch: Batch
    job: Job

    @classmethod
    def read(cls, resource: Resource) -> "BatchRecord":
        """Parses the batch and the job out of a stored resource."""
        return cls(resource, Batch(**resource.fields["batch"]), Job(**resource.fields["job"]))

    def copy(self) -> "BatchRecord":
        """Returns a copy whose `batch` and `job` can be changed without touching this one."""
        return BatchRecord(self.resource, copy.deepcopy(self.batch), copy.deepcopy(self.job))

    def as_resource(self) -> Resource:
        """Returns the resource to store, with `batch` and `job` as they stand."""
        return replace(self.resource, fields={"batch": asdict(self.batch), "job": asdict(self.job)})


@dataclass
class BatchArchive:
    """Saves and finds each client's batches, in the index of resources."""

    resource_index: ResourceIndex

    async def find(self, owner: str, batch_id: str) -> BatchRecord:
        """Returns the owner's batch with this id, or raises NotFound."""
        batch_id = batch_id[:_LONGEST_ID]
        [resource] = await self.resource_index.find(owner, [batch_id])
        if resource is None or resource.kind != "batch":
            message = f"The batch '{batch_id}' was not found. It may have expired, or be another client's."
            raise NotFound(message, quoting=batch_id)
        return BatchRecord.read(resource)

    async def owned_by(self, owner: str) -> list[BatchRecord]:
        """Returns an owner's batches, newest first."""
        return [BatchRecord.read(resource) for resource in await self.resource_index.owned_by(owner, ("batch",))]

    async def add(self, record: BatchRecord) -> BatchRecord:
        """Saves a new batch, and returns it as it is stored."""
        resource = record.as_resource()
        await self.resource_index.save(resource)
        return BatchRecord.read(resource)

    async def update(self, old: BatchRecord, new: BatchRecord) -> BatchRecord:
        """Saves a change, and returns the record as it stands: `new`, unless another request changed it first."""
        resource = new.as_resource()
        if resource == old.resource or await self.resource_index.replace(old.resource, resource):
            return BatchRecord.read(resource)
        return await self.find(resource.owner, resource.name)


@contextmanager
def needing_store() -> Iterator[None]:
    """Turns a failure of the store inside the block into a 503 that may be retried."""
    try:
        yield
    except StoreError:
        message = "The gateway's store is down or refuses writes, and batches need it."
        raise GatewayUnavailable(message, retry_after=2) from None
