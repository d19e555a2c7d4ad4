"""Splits a multipart form into its parts while it arrives."""

import logging
from collections import deque
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field

from python_multipart.multipart import MultipartParser, parse_options_header

from converters.errors import InvalidRequest

# The parser logs each fault that it raises, which would let any client add lines to the log.
logging.getLogger("python_multipart").setLevel(logging.ERROR)


@dataclass
class Part:
    """One field or file of a form, as far as it has arrived."""

    headers: list[list[bytes]] = field(default_factory=list)
    pieces: deque[bytes] = field(default_factory=deque)
    has_headers: bool = False
    is_whole: bool = False

    def header(self, name: bytes) -> str:
        """Returns the value of the header with this lower-case name, or an empty string."""
        return next((value.decode("latin-1") for given, value in self.headers if given.lower() == name), "")

    def option(self, name: bytes) -> str | None:
        """Returns a parameter of the part's Content-Disposition, such as its `name` or `filename`."""
        value = parse_options_header(self.header(b"content-disposition"))[1].get(name)
        return None if value is None else _text(value)


def is_form(headers: Mapping[bytes, bytes]) -> bool:
    """Whether a request's Content-Type is multipart/form-data."""
    return headers.get(b"content-type", b"").lower().startswith(b"multipart/form-data")


class PartReader:
    """Reads a form's parts in order as the body arrives. Read each part to its end before asking for the next."""

    def __init__(self, headers: Mapping[bytes, bytes], body: AsyncIterator[bytes], most_parts: int) -> None:
        if not is_form(headers):
            raise InvalidRequest("This request must be sent as multipart/form-data, as 'curl -F' does.")
        options = parse_options_header(headers[b"content-type"])[1]
        if not (boundary := options.get(b"boundary")):
            raise _malformed("its Content-Type names no boundary.")
        self._charset = options.get(b"charset", b"utf-8").decode("latin-1")
        self._body = body
        self._most_parts = most_parts
        self._parts: list[Part] = []
        self._taken = 0
        try:
            self._parser = self._new_parser(boundary)
        except ValueError as error:
            raise _malformed(str(error)) from None

    async def next_part(self) -> Part | None:
        """Returns the next part once its headers have arrived, or None at the body's end."""
        while self._taken == len(self._parts) or not self._parts[self._taken].has_headers:
            if not await self._feed():
                if self._is_incomplete():
                    raise _cut_off()
                return None
        part = self._parts[self._taken]
        self._taken += 1
        if part.option(b"name") is None:
            raise _malformed("a part has no name in its Content-Disposition.")
        return part

    async def peek(self, part: Part, size: int) -> bytes:
        """Returns a part's first bytes, which `pieces` will still give."""
        while not part.is_whole and sum(map(len, part.pieces)) < size:
            if not await self._feed():
                raise _cut_off()
        return b"".join(part.pieces)[:size]

    async def pieces(self, part: Part) -> AsyncIterator[bytes]:
        """Yields a part's content as it arrives, and keeps none of it."""
        while part.pieces or not part.is_whole:
            if part.pieces:
                yield part.pieces.popleft()
            elif not await self._feed():
                raise _cut_off()

    async def text(self, part: Part, most_bytes: int) -> str:
        """Reads a part's whole content as text."""
        value = bytearray()
        async for piece in self.pieces(part):
            value += piece
            if len(value) > most_bytes:
                name = (part.option(b"name") or "")[:100]
                raise InvalidRequest(f"A field that is no file may have at most {most_bytes} bytes.", param=name)
        return _text(value, self._charset)

    def _is_incomplete(self) -> bool:
        """Whether the form has no part yet, or its last one has begun and not ended."""
        if not self._parts:
            return True
        last = self._parts[-1]
        return bool(last.headers) and not last.is_whole

    async def _feed(self) -> bool:
        """Gives the parser the body's next piece. False if there is none."""
        data = await anext(self._body, None)
        if data is None:
            return False
        try:
            self._parser.write(data)
        except ValueError as error:
            raise _malformed(str(error)) from None
        return True

    def _new_parser(self, boundary: bytes) -> MultipartParser:
        # The callbacks must not refer to this reader: a cycle would keep unread pieces in memory.
        parts, most_parts = self._parts, self._most_parts

        def begin_part() -> None:
            if len(parts) == most_parts:
                raise ValueError(f"it has more than {most_parts} parts.")
            parts.append(Part())

        def add_to_header(index: int, data: bytes) -> None:
            parts[-1].headers[-1][index] += data

        return MultipartParser(
            boundary,
            {
                "on_part_begin": begin_part,
                "on_header_begin": lambda: parts[-1].headers.append([b"", b""]),
                "on_header_field": lambda data, start, end: add_to_header(0, data[start:end]),
                "on_header_value": lambda data, start, end: add_to_header(1, data[start:end]),
                "on_headers_finished": lambda: setattr(parts[-1], "has_headers", True),
                "on_part_data": lambda data, start, end: parts[-1].pieces.append(bytes(data[start:end])),
                "on_part_end": lambda: setattr(parts[-1], "is_whole", True),
            },
        )


def _text(value: bytes | bytearray, charset: str = "utf-8") -> str:
    try:
        return value.decode(charset)
    except (UnicodeError, LookupError):
        return value.decode("latin-1")


def _cut_off() -> InvalidRequest:
    return _malformed("it ends before its closing boundary.")


def _malformed(why: str) -> InvalidRequest:
    return InvalidRequest(f"The multipart form is malformed: {why}", quoting=why)
