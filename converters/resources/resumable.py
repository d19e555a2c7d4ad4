"""Reads the requests of Google's resumable upload protocol."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from converters.adjustments import Adjustments
from converters.errors import InvalidRequest
from converters.jsonio import Json, parse_request
from converters.resources.names import own_file_name
from converters.wire.files import CreateFileRequest
from converters.wire.gemini import canonical
from converters.wire.validation import validate

Headers = Mapping[bytes, bytes]
_COMMANDS = ("upload", "upload, finalize", "finalize", "query", "cancel")
_FILE_ID = re.compile(r"[a-z0-9]([a-z0-9-]{0,38}[a-z0-9])?")
_MEDIA_TYPE = re.compile(r"[\w.+-]{1,100}/[ -~]{1,150}", re.ASCII)


@dataclass(frozen=True)
class Start:
    """What the request that starts an upload says about its file."""

    file: Json
    """Gemini's `File`, with a `mimeType` and no `name`."""
    size: int | None
    chosen_name: str | None


@dataclass(frozen=True)
class Step:
    """A later request of an upload, which sends bytes, finalizes, asks for the status or cancels."""

    command: str
    offset: int | None

    @property
    def sends_bytes(self) -> bool:
        return self.command.startswith("upload")

    @property
    def finalizes(self) -> bool:
        return self.command.endswith("finalize")


def require_start(headers: Headers) -> None:
    """Refuses a request whose headers do not start a resumable upload."""
    if _header(headers, "protocol").lower() != "resumable" or _command(headers) != "start":
        raise InvalidRequest(
            "The gateway takes resumable uploads only. Send 'X-Goog-Upload-Protocol: resumable' and "
            "'X-Goog-Upload-Command: start', then send the bytes to the reply's 'x-goog-upload-url'."
        )


def read_start(headers: Headers, body: bytes | bytearray, adjustments: Adjustments) -> Start:
    """Reads the file's type, size and name from the request that starts an upload."""
    # Google's own curl examples write this JSON with single quotes.
    text = body if b'"' in body else body.replace(b"'", b'"')
    request = canonical(parse_request(text, adjustments)) if text.strip() else {}
    validate(CreateFileRequest, request)
    adjustments.drop_others(request, ("file",))
    file = request.get("file", {})
    media_type = file.get("mimeType") or _header(headers, "header-content-type")
    if not _MEDIA_TYPE.fullmatch(media_type):
        message = "Give the file's media type in 'X-Goog-Upload-Header-Content-Type' or in 'file.mimeType'."
        raise InvalidRequest(message, param="file.mimeType")
    size = _header(headers, "header-content-length") or str(file.get("sizeBytes", ""))
    chosen = file.pop("name", None)
    return Start(
        file=file | {"mimeType": media_type},
        size=_byte_count(size, "X-Goog-Upload-Header-Content-Length") if size else None,
        chosen_name=_chosen_name(chosen) if chosen else None,
    )


def read_step(headers: Headers) -> Step:
    """Reads the command and the offset of a request to an upload's own URL."""
    command = _command(headers)
    if command not in _COMMANDS:
        raise InvalidRequest(f"'X-Goog-Upload-Command' must be one of {', '.join(map(repr, _COMMANDS))}.")
    offset = _header(headers, "offset")
    if offset or command.startswith("upload"):
        return Step(command, _byte_count(offset, "X-Goog-Upload-Offset"))
    return Step(command, offset=None)


def _chosen_name(name: str) -> str:
    """Checks a file name that the client chose, and returns it with `files/` in front."""
    file_id = name.removeprefix("files/")
    if not _FILE_ID.fullmatch(file_id):
        message = "'file.name' may have up to 40 lower-case letters, digits and dashes, with no dash at either end."
        raise InvalidRequest(message, param="file.name")
    if own_file_name(file_id):
        raise InvalidRequest("'file.name' has the form of the gateway's own names. Choose another.", param="file.name")
    return f"files/{file_id}"


def _command(headers: Headers) -> str:
    """Returns the upload command, with its words spelled and ordered as in `_COMMANDS`."""
    words = {word.strip() for word in _header(headers, "command").lower().split(",")}
    return ", ".join(sorted(words, reverse=True))


def _header(headers: Headers, name: str) -> str:
    return headers.get(f"x-goog-upload-{name}".encode(), b"").decode("latin-1").strip()


def _byte_count(text: str, name: str) -> int:
    if not re.fullmatch("[0-9]{1,18}", text):
        raise InvalidRequest(f"'{name}' must be a number of bytes.")
    return int(text)
