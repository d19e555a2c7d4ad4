"""Gemini's resumable upload. Each step may come to any replica, and only the first one brings a key."""

import hmac
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, replace

from app.access.callers import Access
from app.access.digests import secret_digest
from app.archives.resources import Resource, ResourceIndex
from app.context import RequestContext
from app.dispatch.homes import Homes
from app.flows.resources.files import as_file, gemini_file, too_large
from converters.errors import Conflict, GatewayError, HomeKeyRemoved, NotFound, UpstreamError, UpstreamRefusal
from converters.jsonio import without_none
from converters.resources import names
from converters.resources.resumable import Start, Step
from providers.http.bodies import Upload
from providers.resources import ResourceApi, UploadProgress

_OPEN_SECONDS = 24 * 3600


@dataclass
class UploadFlow:
    """Relays the steps of a resumable upload to Gemini.

    An open upload is a resource of the kind `upload`. It becomes the record of its file.
    """

    resource_index: ResourceIndex
    homes: Homes
    access: Access
    max_bytes: int
    public_url: str | None

    async def start(self, context: RequestContext, start: Start) -> tuple[str, str]:
        """Opens an upload at Gemini.

        Returns the new file's name, and the ticket that lets its holder send the bytes.
        """
        if (start.size or 0) > self.max_bytes:
            raise too_large(self.max_bytes)
        scope = context.caller.scope
        if start.chosen_name:
            name = await self._free_name(scope, start.chosen_name)
            created = time.time()
        else:
            name = names.new_file_name()
            created = names.named_at(name)
        file = start.file | {"name": name}
        home, session = await self.homes.create(context, lambda api, key: api.start_upload(file, start.size, key))
        ticket = secrets.token_urlsafe(32)
        fields = {"ticket": secret_digest(ticket), "session": session, "client": context.caller.name}
        fields |= without_none({"chosen_name": start.chosen_name})
        await self.resource_index.save(Resource("upload", name, scope, home, created + _OPEN_SECONDS, fields, created))
        return name, ticket

    async def find(self, context: RequestContext, file_id: str, ticket: str) -> Resource:
        """Returns the upload that a ticket is for, or raises NotFound. The request then counts as its owner's.

        A ticket works only for as long as its owner's key does.
        """
        resource = await self._record_of(file_id)
        if resource is None or not hmac.compare_digest(resource.fields.get("ticket", ""), secret_digest(ticket)):
            raise NotFound("There is no such upload. It may have expired, been cancelled, or been started again.")
        context.caller = await self.access.active_caller_of(resource.owner)
        context.provider = resource.home.provider
        return resource

    async def advance(
        self, context: RequestContext, upload: Resource, step: Step, body: Upload | None
    ) -> UploadProgress:
        """Sends one step to Gemini, and returns the upload's progress.

        The last step records the file, and a cancellation removes the record.
        """
        if upload.kind == "file":
            # The client missed the last reply, and is asking again.
            return UploadProgress("final", upload.fields["bytes"], gemini_file(upload))
        if step.finalizes:
            self.resource_index.require_writes()
        try:
            api = self.homes.api_at(upload.home)
        except HomeKeyRemoved:
            if step.command != "cancel":
                raise
            context.adjustments.note("upload", "left_at_google")
            await self.resource_index.forget(upload)
            return UploadProgress("cancelled")
        progress = await _send_step(api, upload.fields["session"], step, body)
        if progress.file:
            fields = {name: value for name, value in upload.fields.items() if name != "session"}
            file = as_file(replace(upload, fields=fields), progress.file)
            await self.resource_index.save(file)
            return UploadProgress("final", file.fields["bytes"], gemini_file(file))
        if step.finalizes:
            raise UpstreamError("The upstream took the whole upload, but made no file of it.")
        if step.command == "cancel":
            await self.resource_index.forget(upload)
        return progress

    async def _record_of(self, file_id: str) -> Resource | None:
        """Returns the record of a file or upload, whoever owns it."""
        name = names.own_file_name(file_id)
        if not name:
            return None
        [owner] = await self.resource_index.owners([name])
        if not owner:
            return None
        [resource] = await self.resource_index.find(owner, [name])
        return resource

    async def _free_name(self, scope: str, chosen: str) -> str:
        """Returns the name at Gemini for one that a client chose, or raises Conflict if it has such a file.

        An upload that was never finished gives way to a new one.
        """
        name = names.private_file_name(scope, chosen)
        [existing] = await self.resource_index.find(scope, [name])
        if existing and existing.kind != "upload":
            raise Conflict(f"You already have a file named '{chosen}'.", param="file.name", quoting=chosen)
        return name


async def _send_step(api: ResourceApi, session: str, step: Step, body: Upload | None) -> UploadProgress:
    """Sends a step. If Gemini refuses the last one, it asks whether the file is already finished."""
    try:
        return await api.continue_upload(session, step.command, step.offset, body)
    except UpstreamRefusal:
        # An earlier try may have finished the file without the gateway recording it.
        if step.finalizes:
            with suppress(GatewayError):
                progress = await api.continue_upload(session, "query", None, None)
                if progress.file:
                    return progress
        raise
