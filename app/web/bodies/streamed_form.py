"""Reads a multipart form with one file, and hands the file on as it arrives."""

from collections.abc import AsyncIterator

from app.flows.resources.files import IncomingFile, too_large
from app.web.bodies.multipart import Part, PartReader
from app.web.exchange import Exchange
from converters.errors import InvalidRequest
from converters.resources.files import LONGEST_NAME

_HEAD_BYTES = 64 * 1024
_MOST_PARTS = 32
_LONGEST_FIELD = 4096
_ROOM_FOR_FIELDS = 2**20


class StreamedForm:
    """Reads a form with one file, without holding the file in memory.

    Call `file`, read its pieces, then call `finish`. `fields` holds those that have arrived so far.
    """

    def __init__(self, exchange: Exchange, max_bytes: int) -> None:
        self.fields: dict[str, str] = {}
        self.size = 0
        self._max_bytes = max_bytes
        body = exchange.stream_body(max_bytes + _ROOM_FOR_FIELDS, too_large(max_bytes))
        self._reader = PartReader(exchange.headers, body, _MOST_PARTS)

    async def file(self) -> IncomingFile:
        """Reads up to the file's first bytes, and returns it with the rest still to come."""
        part = await self._read_fields()
        if part is None:
            raise InvalidRequest("Missing required parameter 'file'.", param="file")
        head = await self._reader.peek(part, _HEAD_BYTES)
        if not head:
            raise InvalidRequest("The file is empty.", param="file")
        name = (part.option(b"filename") or "upload")[:LONGEST_NAME]
        return IncomingFile(name, part.header(b"content-type"), head, self._file_pieces(part))

    async def finish(self) -> None:
        """Reads the fields that follow the file."""
        if await self._read_fields():
            raise InvalidRequest("The form may hold only one 'file'.", param="file")

    async def _read_fields(self) -> Part | None:
        """Reads up to the next file, or to the end."""
        while part := await self._reader.next_part():
            name = part.option(b"name") or ""
            if name == "file":
                if part.option(b"filename") is None and not part.header(b"content-type"):
                    raise InvalidRequest("'file' must be a file, as in 'curl -F file=@PATH'.", param="file")
                return part
            self.fields[name] = await self._reader.text(part, _LONGEST_FIELD)
        return None

    async def _file_pieces(self, part: Part) -> AsyncIterator[bytes]:
        async for piece in self._reader.pieces(part):
            self.size += len(piece)
            if self.size > self._max_bytes:
                raise too_large(self._max_bytes)
            yield piece
