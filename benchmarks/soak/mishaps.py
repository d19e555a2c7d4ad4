"""Clients whose large bodies fail, and clients that stall."""

import asyncio
import random
import socket
from contextlib import suppress
from urllib.parse import urlsplit

import orjson

from benchmarks.harness import bodies
from benchmarks.harness.bodies import CHAT
from benchmarks.harness.process import MB
from benchmarks.soak import answers, formats
from benchmarks.soak.accounts import key_of
from benchmarks.soak.ledger import CUT_OFF, ERROR, FAULT_STATUSES, Expectation
from benchmarks.soak.scenarios import prompt
from benchmarks.soak.visit import Visit

MAX_BODY_BYTES, CLIENT_TIMEOUT = 3 * MB, 3  # the gateway's
# On a busy machine it takes seconds to fill a socket, and only then does the gateway's timeout begin.
PATIENCE = 6 * CLIENT_TIMEOUT
_PICTURE = b"data:image/png;base64," + bodies.pictures(1, MB)[0]


async def large_body(visit: Visit) -> None:
    """Each fails at a different depth. An error that kept hold of its body would soon show in the memory."""
    kind, words, pictures, refusal = random.choice(
        [
            ("over the limit", "", 4, 413),
            ("cut short", "", 2, 400),
            ("refused upstream", answers.REFUSE, 2, 400),
            ("failing at every attempt", answers.FAIL, 1, 503),
        ]
    )
    parts = [{"type": "image_url", "image_url": {"url": "PICTURE"}}] * pictures
    body = orjson.dumps(prompt(visit, [{"type": "text", "text": f"{words} {visit.nonce()}"}, *parts]))
    body = (body[:-3] if kind == "cut short" else body).replace(b"PICTURE", _PICTURE)
    await visit.ask(f"large body, {kind}", CHAT, body, Expectation(formats.read_nothing, refusal=refusal))


async def stall(visit: Visit) -> None:
    """The gateway must hang up on each. Plain sockets, because an HTTP client would read ahead."""
    await visit.pace.turn()
    visit.model = answers.PRIMARY  # on Vertex, the tokens of the flood would be estimated from its length
    body = orjson.dumps(prompt(visit, f"{answers.FLOOD} {visit.nonce()}") | {"stream": True})
    head = f"POST {CHAT} HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {key_of(visit.account)}\r\n"
    request = f"{head}content-length: {len(body)}\r\n\r\n".encode() + body
    stage, sent = random.choice(
        [("in its headers", head.encode()), ("in its body", request[:-9]), ("reading", request)]
    )
    kind = f"stalled {stage}"
    try:
        received = await _until_closed(visit.replicas[0].url, sent, PATIENCE if stage == "reading" else 0)
    except OSError as error:
        visit.ledger.enter_wrong(kind, f"the gateway did not hang up: {error!r}")
        return
    if outcome := stall_outcome(stage, received, visit.nonces):
        visit.ledger.outcomes[kind][outcome] += 1
    else:
        visit.ledger.enter_wrong(kind, f"it got {received[:100]!r}, ending {received[-200:]!r}")


def stall_outcome(stage: str, received: bytes, nonces: list[str]) -> str | None:
    status = int(received[9:12] or 0)
    if stage != "reading":
        return CUT_OFF if status == (408 if stage == "in its body" else 0) else None
    if status in FAULT_STATUSES:
        return ERROR
    is_cut = status == 200 and not received.endswith(b"\r\n0\r\n\r\n")
    return CUT_OFF if is_cut and answers.nonces_in(received) == nonces else None


async def _until_closed(url: str, request: bytes, pause: float) -> bytes:
    loop, address, received = asyncio.get_running_loop(), urlsplit(url), bytearray()
    with socket.socket() as connection:
        connection.setblocking(False)
        await loop.sock_connect(connection, (address.hostname, address.port))
        await loop.sock_sendall(connection, request)
        await asyncio.sleep(pause)
        with suppress(ConnectionResetError):
            async with asyncio.timeout(PATIENCE):
                # An error's connection may stay open for the next request.
                while not received.startswith((b"HTTP/1.1 429", b"HTTP/1.1 5")) and (
                    piece := await loop.sock_recv(connection, MB)
                ):
                    received += piece
    return bytes(received)
