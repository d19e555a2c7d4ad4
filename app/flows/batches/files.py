"""The files of batches, as /v1/files serves them."""

import time
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing
from dataclasses import asdict, dataclass

from app.archives.batches import BatchArchive
from app.archives.line_notes import LineNotesStore
from app.archives.resources import Resource
from app.context import RequestContext
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.homes import Homes
from app.flows.batches.results import Results
from app.flows.batches.translating import LineTranslator
from app.flows.batches.upload import BatchUpload, UploadRules
from app.flows.resources.files import IncomingFile, no_content, send_file, tidy_up
from app.load import MemoryClaim
from converters.batches.jobs import INPUT_TYPE, Source
from converters.batches.lines import on_line
from converters.errors import InvalidRequest
from converters.resources import names
from converters.resources.files import LIFETIME_SECONDS, LONGEST_NAME
from providers.resources import CHUNK_BYTES


@dataclass
class BatchFileFlow:
    """Takes in a batch's input file, serves its result files, and deletes both."""

    homes: Homes
    dispatcher: Dispatcher
    rules: UploadRules
    translator: LineTranslator
    notes_store: LineNotesStore
    batches: BatchArchive
    results: Results

    async def take(self, context: RequestContext, file: IncomingFile) -> Resource:
        """Translates an input file as it passes. Gemini gets the requests, and the store a note on each line."""
        name = names.new_file_name()
        expires = time.time() + LIFETIME_SECONDS
        described = {"name": name, "displayName": file.name[:LONGEST_NAME], "mimeType": INPUT_TYPE}
        upload = BatchUpload(context, self.dispatcher, self.translator, self.rules)
        async with aclosing(upload.translated(file.pieces)) as pieces:
            head = await _first_chunk(context, pieces)
            home, _ = await send_file(self.homes, context, described, _joined(head, pieces), upload.target.provider)
        source = Source(upload.endpoint, upload.model, upload.target.model, upload.notes.count, upload.refused)
        size = {"requests": upload.requests, "characters": upload.characters}
        fields = {"purpose": "batch", "source": asdict(source), "size": size, "batches": []}
        resource = Resource("batch_file", name, context.caller.scope, home, expires, fields, names.named_at(name))
        try:
            if context.home and context.home.key != home.key:
                raise on_line(upload.first_to_name or 1, _named_too_late())
            await self.notes_store.save(name, resource.owner, upload.notes.finish(), expires)
        except BaseException:
            await tidy_up(self.discard(context, resource))
            raise
        return resource

    def content(self, context: RequestContext, resource: Resource) -> AsyncGenerator[bytes, None]:
        if "source" in resource.fields:
            raise no_content()
        return self.results.content(context, resource)

    async def discard(self, context: RequestContext, resource: Resource) -> None:
        """Deletes an input file at Gemini, unless a running batch may yet read it. Results cannot be deleted there."""
        if "source" not in resource.fields:
            return
        if not await self._is_being_read(resource):
            await self.homes.delete(context, resource)
        # The notes of a file that any batch has used are kept for longer than an upload lives.
        await self.notes_store.remove(resource.name, unless_kept_past=time.time() + LIFETIME_SECONDS)

    async def _is_being_read(self, file: Resource) -> bool:
        async for record in self.batches.made_from(file):
            if not record.batch.has_ended:
                return True
        return False


async def _first_chunk(context: RequestContext, pieces: AsyncIterator[bytes]) -> deque[bytes]:
    """Reads ahead, because the files that the lines name decide which key the upload must go to."""
    head: deque[bytes] = deque()
    with MemoryClaim(context.share) as held:
        while held.size < CHUNK_BYTES and (piece := await anext(pieces, None)) is not None:
            held.grow_to(held.size + len(piece))
            head.append(piece)
    return head


async def _joined(head: deque[bytes], rest: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    while head:
        yield head.popleft()
    async for piece in rest:
        yield piece


def _named_too_late() -> InvalidRequest:
    message = (
        "It names a file or cache on another provider key than the one that the lines before it were sent to. "
        "Move this line to the top, and the batch will run on that key."
    )
    return InvalidRequest(message, param="file", code="mixed_keys")
