"""Reads a multipart form into the shape that the same request has as JSON."""

import io
from collections.abc import AsyncIterator, Container
from dataclasses import dataclass, field

import orjson

from app.web.bodies.multipart import PartReader
from app.web.exchange import Exchange
from converters.adjustments import Adjustments
from converters.jsonio import Json

_LISTS = (
    "timestamp_granularities",
    "languages",
    "keywords",
    "include",
    "known_speaker_names",
    "known_speaker_references",
)
_NOT_TEXT = ("n", "temperature", "stream", "partial_images", "output_compression")
_MOST_PARTS = 288
_LONGEST_FIELD = 2**20


@dataclass
class UploadedFile:
    """A file from a form. `label` is the content type that the client gave it."""

    data: bytes
    name: str | None
    label: str | None


@dataclass
class Form:
    """A whole multipart form: its fields as JSON values, and its files by field name."""

    fields: Json = field(default_factory=dict)
    files: dict[str, list[UploadedFile]] = field(default_factory=dict)

    def described(self) -> Json:
        """Returns the fields, with a description in place of each file."""
        files = {
            name: [{"filename": file.name, "content_type": file.label, "bytes": len(file.data)} for file in uploads]
            for name, uploads in self.files.items()
        }
        return self.fields | files

    def drop_other_files(self, adjustments: Adjustments, single: Container[str], several: Container[str] = ()) -> None:
        """Reports each upload that goes unused: one of another name, or a second where only one is read."""
        for name, uploads in self.files.items():
            if name in single:
                for index in range(1, len(uploads)):
                    adjustments.drop(f"{name}[{index}]")
            elif name not in several:
                adjustments.drop(name)


async def read_form(exchange: Exchange) -> Form:
    """Reads the request's whole multipart form into memory."""
    reader = PartReader(exchange.headers, exchange.body_pieces(), _MOST_PARTS)
    form = Form()
    while part := await reader.next_part():
        name = (part.option(b"name") or "").removesuffix("[]")
        if (filename := part.option(b"filename")) is not None:
            upload = UploadedFile(await _joined(reader.pieces(part)), filename, part.header(b"content-type") or None)
            form.files.setdefault(name, []).append(upload)
            continue
        value = await reader.text(part, _LONGEST_FIELD)
        if name in _LISTS:
            form.fields.setdefault(name, []).append(value)
        elif value:
            form.fields[name] = _typed(value) if name in _NOT_TEXT else value
    if exchange.capture:
        exchange.capture.request(form.described())
    exchange.measure(form.fields)
    exchange.apply_deployment(form.fields)
    return form


async def _joined(pieces: AsyncIterator[bytes]) -> bytes:
    """Joins the pieces without ever holding the data twice, as `bytes.join` would."""
    whole = io.BytesIO()
    async for piece in pieces:
        whole.write(piece)
    return whole.getvalue()


def _typed(value: str) -> object:
    """Reads a field as a number or a boolean where it can. Validation reports one that is neither."""
    try:
        return orjson.loads(value.lower())
    except orjson.JSONDecodeError:
        return value
