"""Files at Gemini, for clients of either format."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

from app.archives.resources import Resource, ResourceIndex
from app.context import Home, RequestContext
from app.dispatch.homes import Homes, Operation
from app.flows.resources.ownership import not_found, remember
from app.load import MemoryClaim
from converters.errors import (
    Forbidden,
    GatewayError,
    GatewayUnavailable,
    InvalidRequest,
    KeyUnusable,
    NotFound,
    TooLarge,
    reading_reply,
)
from converters.jsonio import Json
from converters.resources import names
from converters.resources.files import LIFETIME_SECONDS, LONGEST_NAME, file_status, rfc3339, timestamp, upload_type
from providers.resources import CHUNK_BYTES, ResourceApi, upload_all

KINDS = ("file", "batch_file")
"""What /v1/files shows. Each has `filename`, `purpose` and `bytes` in its fields."""
_TIDYING_SECONDS = 5


@dataclass
class IncomingFile:
    name: str
    label: str | None
    head: bytes
    """Its first bytes, which `pieces` gives too."""
    pieces: AsyncIterator[bytes]


class BatchFiles(Protocol):
    """The files of batches. They are resources of the kind `batch_file`, with names from `new_file_name`."""

    async def take(self, context: RequestContext, file: IncomingFile) -> Resource:
        """Reads an input file to its end. The caller saves the record, or calls `discard`."""

    def content(self, context: RequestContext, resource: Resource) -> AsyncGenerator[bytes, None]: ...

    async def discard(self, context: RequestContext, resource: Resource) -> None:
        """Removes whatever is at Gemini for this file. The caller removes the record."""


@dataclass
class FileFlow:
    resource_index: ResourceIndex
    homes: Homes
    max_bytes: int
    batches: BatchFiles | None = None

    async def take(self, context: RequestContext, file: IncomingFile, is_batch: bool) -> Resource:
        """Sends an upload on. It is nobody's until `keep` is called."""
        if is_batch:
            return await self._batches().take(context, file)
        name = names.new_file_name()
        media_type = upload_type(file.head, file.label, file.name)
        described = {"name": name, "displayName": file.name[:LONGEST_NAME], "mimeType": media_type}
        home, made = await self.send(context, described, file.pieces)
        started = Resource("upload", name, context.caller.scope, home, 0, created=names.named_at(name))
        return as_file(started, made)

    async def send(
        self, context: RequestContext, file: Json, pieces: AsyncIterable[bytes], provider: str | None = None
    ) -> tuple[Home, Json]:
        """Streams bytes into a new file at Gemini, and makes no record. `file` has its `name` and `mimeType`."""
        home, session = await self.homes.create(context, lambda api, key: api.start_upload(file, None, key), provider)

        async def transfer(api: ResourceApi, _: str | None) -> Json:
            try:
                with MemoryClaim(context.share) as buffer:
                    return await upload_all(api, session, _counted(pieces, buffer))
            except BaseException:
                with suppress(GatewayError, TimeoutError):
                    async with asyncio.timeout(_TIDYING_SECONDS):
                        await api.continue_upload(session, "cancel", None, None)
                raise

        return home, await self.homes.run(context, home, transfer, repeatable=False, timed=False)

    async def keep(self, context: RequestContext, resource: Resource) -> None:
        """Records a new resource. One that cannot be recorded is taken back, since nobody could use or delete it."""
        try:
            await self.resource_index.save(resource)
        except BaseException:
            await self.take_back(context, resource)
            raise

    async def take_back(self, context: RequestContext, resource: Resource) -> None:
        """Tries to remove a resource that has no record. Failing that, it expires by itself."""
        with suppress(GatewayError, TimeoutError):
            async with asyncio.timeout(_TIDYING_SECONDS):
                await self._discard(context, resource)

    async def find(self, context: RequestContext, reference: str, kinds: tuple[str, ...] = KINDS) -> Resource:
        """The caller's file with this id or name."""
        scope = context.caller.scope
        chosen = "files/" + reference.removeprefix("files/")
        name = names.own_file_name(reference) or names.private_file_name(scope, chosen)
        [resource] = await self.resource_index.find(scope, [name])
        if resource is None or resource.kind not in kinds:
            raise not_found("file", reference)
        return resource

    async def refreshed(self, context: RequestContext, resource: Resource) -> Resource:
        """The resource with what Gemini says of it now."""
        if resource.kind == "batch_file":
            return resource
        remote = await self.ask(context, resource, lambda api, key: api.request("GET", resource.name, key))
        return await remember(self.resource_index, resource, remote)

    async def ask(self, context: RequestContext, resource: Resource, operation: Operation[Json]) -> Json:
        """Runs a call about a resource at its home. A resource that Gemini no longer has loses its record."""
        try:
            return await self.homes.run(context, resource.home, operation)
        except GatewayError as error:
            if not is_gone(error):
                raise
        with suppress(GatewayUnavailable):
            await self.resource_index.forget(resource)
        raise not_found(resource.kind, resource.name)

    async def settled(self, context: RequestContext, page: list[Resource]) -> list[Resource]:
        """A list in which the files that were being processed are asked about again."""
        page = list(page)
        with suppress(TimeoutError):
            async with asyncio.timeout(_TIDYING_SECONDS):
                for index, resource in enumerate(page):
                    if resource.fields.get("gemini", {}).get("state") == "PROCESSING":
                        with suppress(GatewayError):
                            page[index] = await self.refreshed(context, resource)
        return page

    async def delete(self, context: RequestContext, resource: Resource) -> None:
        await self._discard(context, resource)
        await self.resource_index.forget(resource)

    def content(self, context: RequestContext, resource: Resource) -> AsyncGenerator[bytes, None]:
        if resource.kind == "batch_file":
            return self._batches().content(context, resource)
        raise no_content()

    async def _discard(self, context: RequestContext, resource: Resource) -> None:
        if resource.kind == "batch_file":
            await self._batches().discard(context, resource)
            return
        try:
            await self.homes.run(context, resource.home, lambda api, key: api.request("DELETE", resource.name, key))
        except GatewayError as error:
            if not is_gone(error):
                raise

    def _batches(self) -> BatchFiles:
        if self.batches is None:
            raise InvalidRequest("This gateway takes no batch files.", param="purpose")
        return self.batches


def as_file(started: Resource, made: Json) -> Resource:
    """The record of a finished upload."""
    with reading_reply():
        if made["name"] != started.name or not made["uri"] or not made["mimeType"]:
            raise ValueError
        ends = made.get("expirationTime")
        fields = {
            "filename": made.get("displayName") or started.fields.get("chosen_name", started.name),
            "purpose": "user_data",
            "gemini": made,
        }
        fields["bytes"] = int(made.get("sizeBytes", 0))
        expires = timestamp(ends) if ends else time.time() + LIFETIME_SECONDS
    return replace(started, kind="file", expires=expires, fields=started.fields | fields)


def file_object(resource: Resource) -> Json:
    return {
        "id": names.openai_file_id(resource.name),
        "object": "file",
        "created_at": int(resource.created),
        "expires_at": int(resource.expires),
        **{name: resource.fields[name] for name in ("bytes", "filename", "purpose")},
        **file_status(resource.fields.get("gemini", {})),
    }


def gemini_file(resource: Resource) -> Json:
    """Gemini's `File`, with the name and the earlier end that its owner may have asked for."""
    file: Json = resource.fields["gemini"] | {"name": resource.fields.get("chosen_name", resource.name)}
    ends = file.get("expirationTime")
    if not ends or resource.expires < timestamp(ends):
        file["expirationTime"] = rfc3339(resource.expires)
    return file


def too_large(limit: int) -> TooLarge:
    return TooLarge(f"The file is larger than the limit of {limit} bytes (files.max_bytes).")


def no_content() -> InvalidRequest:
    message = "An upload cannot be downloaded: Gemini does not give it back, and the gateway keeps no file bodies."
    return InvalidRequest(message, code="file_not_downloadable")


def is_gone(error: GatewayError) -> bool:
    """Gemini answers 403 for a file or cache that does not exist. A proxy's 403 says nothing about it."""
    is_denial = isinstance(error, Forbidden) and not isinstance(error, KeyUnusable)
    says_so = "may not exist" in error.message or "not found" in error.message
    return (is_denial and says_so) or (isinstance(error, NotFound) and "base_url" not in error.message)


async def _counted(pieces: AsyncIterable[bytes], buffer: MemoryClaim) -> AsyncIterator[bytes]:
    """Only the chunk that is being gathered counts as in flight."""
    size = 0
    async for piece in pieces:
        size += len(piece)
        buffer.grow_to(min(size, CHUNK_BYTES))
        yield piece
