"""The records of batches, which are resources of the kind `batch`."""

import copy
from collections.abc import AsyncIterator
from dataclasses import asdict, dataclass, replace

from app.archives.batch_basics import BATCH_KIND, ID_PREFIX, needing_store
from app.archives.resources import Resource, ResourceIndex
from app.archives.unsettled import UnsettledIndex
from converters.batches.jobs import KEPT_SECONDS, Batch, Job
from converters.errors import NotFound
from converters.profiles import Kind

_LONGEST_ID = 100
_NOTED_ON_A_FILE = 10


@dataclass
class Tracking:
    """What reserving and settling need to know of a batch. These names are part of the store's format.

    They stand apart from the job's, because version 0.1.0 may share the store, and refuses a job with other fields.
    """

    requests: int = 0
    """How many requests Gemini was given. It is 0 for a batch of version 0.1.0, whose size is not known."""
    characters: int = 0
    model_kind: Kind | None = None
    estimate: float = 0
    """The dollars to hold for it."""
    was_retrieved: bool = False
    """Whether its client has shown that it knows the batch's id."""
    results_found: int | None = None
    """How many results its file had at the last reading that reached the file's end."""


@dataclass(frozen=True)
class BatchRecord:
    """A stored batch: what its client sees (`batch`), and what the gateway needs to run it (`job`)."""

    resource: Resource
    """As it was read. A change is made to the other fields of a copy, and saved by `BatchArchive.update`."""
    batch: Batch
    job: Job
    tracking: Tracking

    @classmethod
    def read(cls, resource: Resource) -> "BatchRecord":
        """Parses the batch and the job out of a stored resource."""
        fields = resource.fields
        batch = Batch(**fields["batch"])
        # In version 0.1.0 only a client's poll moves a batch on.
        tracking = fields.get("tracking") or {"was_retrieved": batch.status != "validating"}
        return cls(resource, batch, Job(**fields["job"]), Tracking(**tracking))

    def copy(self) -> "BatchRecord":
        """Returns a copy whose parts can be changed without touching this one."""
        return BatchRecord(self.resource, copy.deepcopy(self.batch), copy.deepcopy(self.job), copy.copy(self.tracking))

    def renamed(self, batch_id: str) -> "BatchRecord":
        """Returns a copy with another id."""
        return replace(
            self.copy(), resource=replace(self.resource, name=batch_id), batch=replace(self.batch, id=batch_id)
        )

    def as_resource(self) -> Resource:
        """Returns the resource to store, with the parts as they stand."""
        fields = {"batch": asdict(self.batch), "job": asdict(self.job), "tracking": asdict(self.tracking)}
        return replace(self.resource, fields=fields)


@dataclass
class BatchArchive:
    """Saves and finds each client's batches, in the index of resources."""

    resource_index: ResourceIndex
    unsettled: UnsettledIndex

    async def find(self, owner: str, batch_id: str) -> BatchRecord:
        """Returns the owner's batch with this id, or raises NotFound."""
        batch_id = batch_id[:_LONGEST_ID]
        record = await self.get(owner, batch_id)
        if record is None:
            message = f"The batch '{batch_id}' was not found. It may have expired, or be another client's."
            raise NotFound(message, quoting=batch_id)
        return record

    async def get(self, owner: str, batch_id: str) -> BatchRecord | None:
        """Returns the owner's batch with this id, or None."""
        [resource] = await self.resource_index.find(owner, [batch_id])
        if resource is None or resource.kind != BATCH_KIND:
            return None
        return BatchRecord.read(resource)

    async def made_since(self, since: float) -> AsyncIterator[BatchRecord]:
        """Yields every owner's batches that were made after this time."""
        claimed = await self.resource_index.claimed(ID_PREFIX, expiring_after=since + KEPT_SECONDS)
        for batch_id, owner in claimed.items():
            record = await self.get(owner, batch_id)
            if record:
                yield record

    async def made_from(self, file: Resource) -> AsyncIterator[BatchRecord]:
        """Yields the latest batches of an input file, newest first, and then any others that are unsettled."""
        noted = file.fields.get("batches", [])
        for batch_id in filter(None, noted):
            record = await self.get(file.owner, batch_id)
            if record:
                yield record
        # A file of version 0.1.0 has no list, and a full one may have lost some.
        if "batches" in file.fields and len(noted) < _NOTED_ON_A_FILE:
            return
        with needing_store():
            unsettled = await self.unsettled.all()
        for work in unsettled:
            if work.owner == file.owner and work.name not in noted:
                record = await self.get(file.owner, work.name)
                if record and record.job.file == file.name:
                    yield record

    async def note_on_file(self, file: Resource, batch_id: str) -> None:
        """Adds a batch to the list on its input file's record, by which `made_from` finds it."""
        latest: Resource | None = file
        while latest:
            # Nothing is known of the earlier batches of a file with no list, so its list starts out full.
            earlier = latest.fields.get("batches", [""] * _NOTED_ON_A_FILE)
            noted = [batch_id, *earlier][:_NOTED_ON_A_FILE]
            if await self.resource_index.replace(latest, replace(latest, fields=latest.fields | {"batches": noted})):
                return
            [latest] = await self.resource_index.find(file.owner, [file.name])
        raise NotFound("The input file has just been deleted.", param="input_file_id")

    async def add(self, record: BatchRecord) -> BatchRecord:
        """Saves a new batch, and returns it as it is stored."""
        resource = record.as_resource()
        await self.resource_index.save(resource)
        return BatchRecord.read(resource)

    async def update(self, old: BatchRecord, new: BatchRecord) -> BatchRecord:
        """Saves a change, and returns the record as it stands: `new`, unless another request changed it first."""
        resource = new.as_resource()
        if resource == old.as_resource():
            return old
        if await self.resource_index.replace(old.resource, resource):
            return BatchRecord.read(resource)
        return await self.find(resource.owner, resource.name)
