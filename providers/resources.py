"""Gemini's resource APIs: files, cached contents and batches. A provider may offer them, and none has to."""

import asyncio
import re
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import parse_qsl, urlencode, urlsplit

from converters.errors import (
    EntityNotFound,
    GatewayError,
    InvalidRequest,
    ModelNotFound,
    NotFound,
    ResourceNotFound,
    UpstreamError,
    UpstreamUnusable,
)
from converters.jsonio import Json, dumps, parse_object, without_none
from providers.base import Capability, Provider
from providers.http.bodies import Upload
from providers.json_api import JSON_HEADERS, parse_reply, read_error, read_whole
from providers.transport import HttpReply, HttpTransport

CHUNK_BYTES = 8 * 2**20
"""Every chunk of an upload but the last must be a multiple of this."""
RESOURCE_CAPABILITIES: frozenset[Capability] = frozenset({"files", "caches", "batches"})
_PATH = re.compile(r"[A-Za-z]+(/[A-Za-z0-9][\w.-]*)?(:[A-Za-z]+)?", re.ASCII)
_ONE_RESOURCE = re.compile(r"(files|cachedContents|batches)/[^:]+(:cancel)?")
_PAUSES_SECONDS = (0.1, 1)
_REDIRECTS = (301, 302, 303, 307, 308)


@dataclass(frozen=True)
class UploadProgress:
    """Where an upload stands."""

    status: str
    """`active`, `final` or `cancelled`."""
    received: int | None = None
    file: Json | None = None


class ResourceApi(Protocol):
    """A provider's calls for files, caches and batches. Every failure is a GatewayError, and nothing is retried."""

    async def request(
        self, method: str, path: str, key: str | None, body: Json | None = None, query: Mapping[str, str] | None = None
    ) -> Json:
        """Makes one JSON call. The path follows the API's version, as in `files/abc` or `batches/abc:cancel`."""

    async def start_upload(self, file: Json, size: int | None, key: str | None) -> str:
        """Opens a resumable upload of a `File` that has a `mimeType`. The session that it returns is a secret."""

    async def continue_upload(
        self, session: str, command: str, offset: int | None, body: Upload | None
    ) -> UploadProgress:
        """Sends one command of the resumable protocol. It needs no key."""

    def download(self, name: str, key: str | None) -> AsyncGenerator[bytes, None]:
        """Yields a generated file's bytes as they arrive. Closing the generator cancels the call."""


def resource_api_of(provider: Provider) -> ResourceApi | None:
    """Returns a provider's `resources` if it has the `files` capability, and otherwise None."""
    if "files" not in provider.capabilities:
        return None
    return getattr(provider, "resources", None)


async def upload_all(resources: ResourceApi, session: str, pieces: AsyncIterable[bytes]) -> Json:
    """Sends a body of any length, holding one chunk at a time, and returns the `File`."""
    offset = 0
    held: list[bytes] = []
    size = 0
    async for piece in pieces:
        # A full chunk waits for one more byte, because the last chunk must say that it is the last.
        while size + len(piece) > CHUNK_BYTES:
            room = CHUNK_BYTES - size
            held.append(piece[:room])
            piece = piece[room:]
            await _send_chunk(resources, session, "upload", offset, held)
            offset += CHUNK_BYTES
            held.clear()
            size = 0
        held.append(piece)
        size += len(piece)
    progress = await _send_chunk(resources, session, "upload, finalize", offset, held)
    if not progress.file:
        raise UpstreamError("The upstream took the whole upload, but made no file of it.")
    return progress.file


async def _send_chunk(
    resources: ResourceApi, session: str, command: str, offset: int, chunk: list[bytes]
) -> UploadProgress:
    """Sends one chunk of an upload.

    After a passing fault it asks what arrived and sends the rest, so that one fault does not cost a whole upload.
    """
    size = sum(map(len, chunk))

    async def send(skipped: int) -> UploadProgress:
        return await resources.continue_upload(
            session, command, offset + skipped, Upload(_after(chunk, skipped), size - skipped)
        )

    async def resume() -> UploadProgress:
        progress = await resources.continue_upload(session, "query", None, None)
        arrived = min(max((progress.received or 0) - offset, 0), size)
        if progress.file or (arrived == size and command == "upload"):
            return progress
        return await send(arrived)

    try:
        return await send(0)
    except GatewayError as fault:
        if not fault.retryable:
            raise
        for pause in _PAUSES_SECONDS:
            await asyncio.sleep(pause)
            # The first fault says more than what follows from it, such as a session that has ended.
            with suppress(GatewayError):
                return await resume()
        raise


async def _after(pieces: list[bytes], skipped: int) -> AsyncIterator[bytes]:
    """Yields the pieces without their first `skipped` bytes."""
    for piece in pieces:
        if len(piece) > skipped:
            yield piece[skipped:]
        skipped = max(skipped - len(piece), 0)


class GeminiResources:
    """The `ResourceApi` of the Gemini Developer API."""

    def __init__(self, root: str, version: str, transport: HttpTransport) -> None:
        self._root = root
        self._version = version
        self._transport = transport

    async def request(
        self, method: str, path: str, key: str | None, body: Json | None = None, query: Mapping[str, str] | None = None
    ) -> Json:
        url = self._url(path)
        if query:
            url += f"?{urlencode(query)}"
        data = None if body is None else dumps(body)
        with closing(await self._transport.request(method, url, _headers(key), data)) as reply:
            answer = await _read(reply)
        # A job that failed is an ordinary reply with an `error` in it, and so is a file.
        value = _object(answer)
        _require_shape(method, path, value)
        return value

    async def start_upload(self, file: Json, size: int | None, key: str | None) -> str:
        headers = _headers(key) | _upload_headers(
            protocol="resumable", command="start", header_content_type=file["mimeType"], header_content_length=size
        )
        url = f"{self._root}/upload/{self._version}/files"
        with closing(await self._transport.request("POST", url, headers, dumps({"file": file}))) as reply:
            await _read(reply)
            return _below_root(reply.headers.get("x-goog-upload-url"), "/upload/")

    async def continue_upload(
        self, session: str, command: str, offset: int | None, body: Upload | None
    ) -> UploadProgress:
        headers = {"user-agent": JSON_HEADERS["user-agent"]} | _upload_headers(command=command, offset=offset)
        try:
            with closing(await self._transport.request("POST", self._root + session, headers, body or b"")) as reply:
                answer = await _read(reply)
        except GatewayError as error:
            error.scrub([dict(parse_qsl(urlsplit(session).query)).get("upload_id", "")])
            raise
        file = _object(answer).get("file") if answer.strip() else None
        received = reply.headers.get("x-goog-upload-size-received", "")
        status = reply.headers.get("x-goog-upload-status")
        if not status:
            status = "final" if file else "active"
        return UploadProgress(status, int(received) if received.isdecimal() else None, file)

    async def download(self, name: str, key: str | None) -> AsyncGenerator[bytes, None]:
        reply = await self._transport.request("GET", self._url(f"{name}:download") + "?alt=media", _headers(key))
        if reply.status in _REDIRECTS:
            reply.close()
            url = self._root + _below_root(reply.headers.get("location"), "/download/")
            reply = await self._transport.request("GET", url, _headers(key))
        with closing(reply):
            if reply.status != 200:
                raise _as_resource_error(await read_error(reply))
            while data := await reply.read():
                yield data

    def _url(self, path: str) -> str:
        if not _PATH.fullmatch(path) or ".." in path:
            raise InvalidRequest(f"'{path[:200]}' is not the name of anything at Gemini.", quoting=path[:200])
        return f"{self._root}/{self._version}/{path}"


def _below_root(url: str | None, start: str) -> str:
    """Returns a URL's path from `start` on, and its query without any key.

    Its host is ignored, so keys and files go only to `base_url`.
    """
    address = urlsplit(url or "")
    if start not in address.path:
        raise UpstreamUnusable(f"The upstream's reply does not lead to an address under {start}.")
    query = [(name, value) for name, value in parse_qsl(address.query) if name != "key"]
    return f"{address.path[address.path.rindex(start) :]}?{urlencode(query)}"


async def _read(reply: HttpReply) -> bytes:
    if reply.status != 200:
        raise _as_resource_error(await read_error(reply))
    return await read_whole(reply)


def _object(data: bytes) -> Json:
    """Parses a reply. One with a `name` is a resource, so an `error` in it is not raised."""
    value = parse_object(data)
    if value and value.get("name"):
        return value
    return parse_reply(200, data)


def _require_shape(method: str, path: str, reply: Json) -> None:
    """Raises unless a reply about one resource is such as Gemini gives. A proxy's 200 must not change a record."""
    if not _ONE_RESOURCE.fullmatch(path):
        return
    if method == "DELETE" or path.endswith(":cancel"):
        is_geminis = reply == {}
    else:
        is_geminis = "name" in reply
    if not is_geminis:
        raise UpstreamError("The upstream's reply is not about what it was asked.", cause="unreadable_reply")


def _as_resource_error(error: GatewayError) -> GatewayError:
    """Turns a ModelNotFound into a NotFound, because on these paths a 404 is about a resource."""
    if not isinstance(error, ModelNotFound):
        return error
    kind = ResourceNotFound if isinstance(error, EntityNotFound) else NotFound
    missing = kind(error.message)
    missing.take_words_of(error)
    return missing


def _headers(key: str | None) -> dict[str, str]:
    return JSON_HEADERS | without_none({"x-goog-api-key": key})


def _upload_headers(**values: str | int | None) -> dict[str, str]:
    return {f"x-goog-upload-{name.replace('_', '-')}": str(value) for name, value in without_none(values).items()}
