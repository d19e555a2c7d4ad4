"""JSON in, JSON or a stream of JSON events out: what the HTTP providers share."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Iterator, Mapping
from contextlib import closing

from converters import upstream_errors
from converters.errors import GatewayError, Timeout, UpstreamError, UpstreamUnusable
from converters.framing import MAX_EVENT_BYTES, EventReader
from converters.jsonio import Json, dumps, parse_object
from converters.jsonio.pieces import MediaRequest, with_media_apart
from providers.http.bodies import Upload
from providers.http.statuses import note_status
from providers.scheduling import let_others_go_first
from providers.transport import HttpTransport, Reply, Transport

JSON_HEADERS = {"content-type": "application/json", "user-agent": "gemini-gateway"}
MAX_REPLY_BYTES = MAX_EVENT_BYTES
"""For a whole reply or a whole stream, once unpacked."""
MAX_ERROR_BYTES = 2**20
_SLOW_TO_PARSE_BYTES = 2 * 2**20


async def fetch_json(transport: Transport, url: str, headers: Mapping[str, str], body: Json | None = None) -> Json:
    """Makes one call and returns its JSON reply. It is a POST if there is a body, and otherwise a GET."""
    if body is None:
        reply = await get(transport, url, headers)
    else:
        reply = await post(transport, url, headers, body)
    try:
        data = await read_whole(reply)
    finally:
        reply.close()
    if len(data) > _SLOW_TO_PARSE_BYTES:
        await let_others_go_first()
    return parse_reply(200, data)


def post(transport: Transport, url: str, headers: Mapping[str, str], body: Json) -> Awaitable[Reply]:
    """Sends a JSON body. One with large media goes in pieces if the transport can, to avoid a whole copy."""
    apart = with_media_apart(body)
    if apart and isinstance(transport, HttpTransport):
        return _post_in_pieces(transport, url, headers, apart)
    return transport.send(url, headers, dumps(body))


async def _post_in_pieces(transport: HttpTransport, url: str, headers: Mapping[str, str], body: MediaRequest) -> Reply:
    """Goes through the body twice: once to learn its length, and once to send it."""
    size = 0
    async for piece in _in_turns(body.pieces()):
        size += len(piece)
    return await transport.request("POST", url, headers, Upload(_in_turns(body.pieces()), size))


async def _in_turns(pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
    """Yields the pieces, and lets other tasks run after each.

    An upstream that reads quickly never makes the sender wait, and other requests must still get their turn.
    """
    for piece in pieces:
        yield piece
        await asyncio.sleep(0)


async def get(transport: Transport, url: str, headers: Mapping[str, str]) -> Reply:
    """Sends a GET, and sends it once more if the connection fails. That is safe because a GET changes nothing."""
    try:
        return await transport.send(url, headers, None)
    except UpstreamError as error:
        if isinstance(error, Timeout | UpstreamUnusable):
            raise
    return await transport.send(url, headers, None)


def parse_reply(status: int, data: bytes, retry_after: str | None = None) -> Json:
    """Returns a reply's JSON object. Raises the upstream's error if the status or the body holds one."""
    if status != 200:
        raise upstream_errors.from_reply(status, data, retry_after)
    value = parse_object(data)
    if value is None:
        raise UpstreamError("The upstream's reply is not a JSON object.", cause="unreadable_reply")
    if value.get("error"):
        raise upstream_errors.from_json(value)
    return value


async def stream_json(
    transport: Transport, url: str, headers: Mapping[str, str], body: Json
) -> AsyncGenerator[list[Json], None]:
    """Posts a body, and yields the reply's events as they arrive, in a list for each read.

    An error is raised once the events before it have been yielded. Closing the generator closes the reply.
    """
    with closing(await post(transport, url, headers, body)) as reply:
        if reply.status != 200:
            raise await read_error(reply)
        note_status(200)
        reader = EventReader()
        size = 0
        while True:
            data = await reply.read()
            size += len(data)
            if size > MAX_REPLY_BYTES:
                raise too_large()
            events = reader.feed(data) if data else reader.finish()
            if len(events) == 1 and "error" not in events[0]:
                yield events  # The usual case, which needs no search for an error.
            else:
                for before_error in until_error(events):
                    yield before_error
            if not data:
                return


def until_error(events: list[Json]) -> Iterator[list[Json]]:
    """Yields the events that come before any error event, then raises that error."""
    for position, event in enumerate(events):
        if event.get("error"):
            if position:
                yield events[:position]
            raise upstream_errors.from_json(event)
    if events:
        yield events


async def read_whole(reply: Reply) -> bytes:
    """Returns the body of a successful reply. Any other reply is raised as its error."""
    if reply.status != 200:
        raise await read_error(reply)
    note_status(200)
    data = await _read_up_to(reply, MAX_REPLY_BYTES)
    if data is None:
        raise too_large()
    return data


async def read_error(reply: Reply) -> GatewayError:
    """Reads a failed reply, and returns it as an error.

    A body that is too large is left out whole, because a cut could split a key and hide it from the scrubber.
    """
    note_status(reply.status)
    data = await _read_up_to(reply, MAX_ERROR_BYTES)
    if data is None:
        data = b"Its body is left out, because it is larger than %d MiB." % (MAX_ERROR_BYTES // 2**20)
    return upstream_errors.from_reply(reply.status, data, reply.retry_after)


def too_large() -> GatewayError:
    """Returns the error for a reply that is larger than `MAX_REPLY_BYTES`."""
    return UpstreamUnusable(f"The upstream's reply is too large: the limit is {MAX_REPLY_BYTES // 2**20} MiB.")


async def _read_up_to(reply: Reply, limit: int) -> bytes | None:
    """Returns a reply's body, or None if it is longer than `limit`."""
    pieces: list[bytes] = []
    size = 0
    try:
        while data := await reply.read():
            pieces.append(data)
            size += len(data)
            if size > limit:
                return None
        return b"".join(pieces)
    finally:
        pieces.clear()  # An error's traceback holds this frame.
