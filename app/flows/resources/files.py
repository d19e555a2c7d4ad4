"""Uploads, finds and deletes files at Gemini, for clients of any format."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Awaitable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

from app.archives.resources import Resource, ResourceIndex
from app.context import Home, RequestContext
from app.dispatch.homes import Homes, Operation
from app.flows.resources.ownership import not_found, update_record
from app.load import MemoryClaim
from converters.errors import (
    GatewayError,
    GatewayUnavailable,
    InvalidRequest,
    ResourceGone,
    TooLarge,
    reading_reply,
)
from converters.jsonio import Json
from converters.resources import names
from converters.resources.files import LIFETIME_SECONDS, LONGEST_NAME, file_status, rfc3339, timestamp, upload_type
from providers.resources import CHUNK_BYTES, ResourceApi, upload_all

KINDS = ("file", "batch_file")
"""What /v1/files shows. Each has `filename`, `purpose` and `bytes` in its fields."""
_BEST_EFFORT_SECONDS = 5


@dataclass
class IncomingFile:
    """A file that a client is uploading, whose bytes are still arriving."""

    name: str
    label: str | None
    """The media type that the client gave it."""
    head: bytes
    """Its first bytes, which `pieces` gives too."""
    pieces: AsyncIterator[bytes]


class BatchFiles(Protocol):
    """The files of batches. They are resources of the kind `batch_file`, with names from `new_file_name`."""

    async def take(self, context: RequestContext, file: IncomingFile) -> Resource:
        """Reads an input file to its end. The caller saves the record, or calls `discard`."""

    def content(self, context: RequestContext, resource: Resource) -> AsyncGenerator[bytes, None]:
        """Streams a batch file's bytes."""

    async def discard(self, context: RequestContext, resource: Resource) -> None:
        """Removes whatever is at Gemini for this file. The caller removes the record."""


@dataclass
class FileFlow:
    """Handles the calls about files, and keeps their records in step with Gemini.

    Files for batches are passed to `batches`.
    """

    resource_index: ResourceIndex
    homes: Homes
    max_bytes: int
    batches: BatchFiles

    async def take(self, context: RequestContext, file: IncomingFile, is_batch: bool) -> Resource:
        """Sends an upload on to Gemini, and returns its unsaved record. It has no owner until `keep` is called."""
        if is_batch:
            return await self.batches.take(context, file)
        name = names.new_file_name()
        media_type = upload_type(file.head, file.label, file.name)
        metadata = {"name": name, "displayName": file.name[:LONGEST_NAME], "mimeType": media_type}
        home, uploaded = await send_file(self.homes, context, metadata, file.pieces)
        started = Resource("upload", name, context.caller.scope, home, 0, created=names.named_at(name))
        return as_file(started, uploaded)

    async def keep(self, context: RequestContext, resource: Resource) -> None:
        """Records a new resource. One that cannot be recorded is taken back, since nobody could use or delete it."""
        try:
            await self.resource_index.save(resource)
        except BaseException:
            await self.take_back(context, resource)
            raise

    async def take_back(self, context: RequestContext, resource: Resource) -> None:
        """Tries to remove a resource that has no record. Failing that, it expires by itself."""
        await tidy_up(self._discard(context, resource))

    async def find(self, context: RequestContext, reference: str, kinds: tuple[str, ...] = KINDS) -> Resource:
        """Returns the record of the caller's file with this id or name, or raises NotFound."""
        scope = context.caller.scope
        chosen = "files/" + reference.removeprefix("files/")
        name = names.own_file_name(reference) or names.private_file_name(scope, chosen)
        [resource] = await self.resource_index.find(scope, [name])
        if resource is None or resource.kind not in kinds:
            raise not_found("file", reference)
        return resource

    async def refreshed(self, context: RequestContext, resource: Resource) -> Resource:
        """Asks Gemini about a file, and returns its record brought up to date."""
        if resource.kind == "batch_file":
            return resource
        latest = await self.ask(context, resource, lambda api, key: api.request("GET", resource.name, key))
        return await update_record(self.resource_index, resource, latest)

    async def ask(self, context: RequestContext, resource: Resource, operation: Operation[Json]) -> Json:
        """Runs a call about a resource at its home. A resource that Gemini no longer has loses its record."""
        with suppress(ResourceGone):
            return await self.homes.run(context, resource.home, operation)
        with suppress(GatewayUnavailable):
            await self.resource_index.forget(resource)
        raise not_found(resource.kind, resource.name)

    async def settled(self, context: RequestContext, page: list[Resource]) -> list[Resource]:
        """Returns a list of files in which those still marked as processing are refreshed, as far as time allows."""
        page = list(page)
        with suppress(TimeoutError):
            async with asyncio.timeout(_BEST_EFFORT_SECONDS):
                for index, resource in enumerate(page):
                    if resource.fields.get("gemini", {}).get("state") == "PROCESSING":
                        with suppress(GatewayError):
                            page[index] = await self.refreshed(context, resource)
        return page

    async def delete(self, context: RequestContext, resource: Resource) -> None:
        """Deletes a file or cache at Gemini, and then its record."""
        is_gone = await self._discard(context, resource)
        # A cache that is left at Google must not become anybody's, should its key return.
        await self.resource_index.forget(resource, keeps_claim=not is_gone)

    def content(self, context: RequestContext, resource: Resource) -> AsyncGenerator[bytes, None]:
        """Streams a batch file's bytes. Any other file raises, because Gemini does not give uploads back."""
        if resource.kind == "batch_file":
            return self.batches.content(context, resource)
        raise no_content()

    async def _discard(self, context: RequestContext, resource: Resource) -> bool:
        """Deletes a resource at Gemini, and leaves its record. Returns False if it is out of reach there."""
        if resource.kind == "batch_file":
            await self.batches.discard(context, resource)
            return True
        return await self.homes.delete(context, resource)


async def send_file(
    homes: Homes, context: RequestContext, file: Json, pieces: AsyncIterable[bytes], provider: str | None = None
) -> tuple[Home, Json]:
    """Streams bytes into a new file at Gemini, and makes no record. `file` has its `name` and `mimeType`."""
    home, session = await homes.create(context, lambda api, key: api.start_upload(file, None, key), provider)

    async def transfer(api: ResourceApi, _: str | None) -> Json:
        try:
            with MemoryClaim(context.share) as buffer:
                return await upload_all(api, session, _counted(pieces, buffer))
        except BaseException:
            await tidy_up(api.continue_upload(session, "cancel", None, None))
            raise

    return home, await homes.run(context, home, transfer, repeatable=False, timed=False)


async def tidy_up(step: Awaitable[object]) -> None:
    """Gives a clean-up a few seconds, and ignores its failure. What it leaves at Gemini expires by itself."""
    with suppress(GatewayError, TimeoutError):
        async with asyncio.timeout(_BEST_EFFORT_SECONDS):
            await step


def as_file(started: Resource, uploaded: Json) -> Resource:
    """Turns an upload's record into its file's, with the `File` that Gemini returned for it."""
    with reading_reply():
        if uploaded["name"] != started.name or not uploaded["uri"] or not uploaded["mimeType"]:
            raise ValueError
        ends = uploaded.get("expirationTime")
        fields = {
            "filename": uploaded.get("displayName") or started.fields.get("chosen_name", started.name),
            "purpose": "user_data",
            "gemini": uploaded,
        }
        fields["bytes"] = int(uploaded.get("sizeBytes", 0))
        expires = timestamp(ends) if ends else time.time() + LIFETIME_SECONDS
    return replace(started, kind="file", expires=expires, fields=started.fields | fields)


def file_object(resource: Resource) -> Json:
    """Returns a file's record as OpenAI's file object."""
    return {
        "id": names.openai_file_id(resource.name),
        "object": "file",
        "created_at": int(resource.created),
        "expires_at": int(resource.expires),
        **{name: resource.fields[name] for name in ("bytes", "filename", "purpose")},
        **file_status(resource.fields.get("gemini", {})),
    }


def gemini_file(resource: Resource) -> Json:
    """Returns a file's record as Gemini's `File`, with the name and earlier expiry that its owner may have chosen."""
    file: Json = resource.fields["gemini"] | {"name": resource.fields.get("chosen_name", resource.name)}
    ends = file.get("expirationTime")
    if not ends or resource.expires < timestamp(ends):
        file["expirationTime"] = rfc3339(resource.expires)
    return file


def too_large(limit: int) -> TooLarge:
    """Returns the error for an upload over `files.max_bytes`."""
    return TooLarge(f"The file is larger than the limit of {limit} bytes (files.max_bytes).")


def no_content() -> InvalidRequest:
    """Returns the error for an attempt to download an upload."""
    message = "An upload cannot be downloaded: Gemini does not give it back, and the gateway keeps no file bodies."
    return InvalidRequest(message, code="file_not_downloadable")


async def _counted(pieces: AsyncIterable[bytes], buffer: MemoryClaim) -> AsyncIterator[bytes]:
    """Passes an upload's pieces on, and claims memory for them: at most one chunk, which is all that is held."""
    size = 0
    async for piece in pieces:
        size += len(piece)
        buffer.grow_to(min(size, CHUNK_BYTES))
        yield piece
