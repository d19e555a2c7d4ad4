"""Runs a route's handler for a command, with no server and no socket."""

import asyncio

from starlette.types import Message

from app.config.schema import ServerConfig
from app.context import RequestContext
from app.parts import Parts
from app.web.exchange import Exchange
from app.web.formats import OPENAI
from app.web.routing.handlers import Handler, call_handler


async def call_locally(
    handler: Handler, body: bytes, context: RequestContext, settings: ServerConfig, parts: Parts
) -> bytes:
    """Runs a handler, and returns the body that an OpenAI client would get. Errors are raised, even from a stream."""
    incoming: asyncio.Queue[Message] = asyncio.Queue()
    incoming.put_nowait({"type": "http.request", "body": body})
    reply = bytearray()

    async def send(message: Message) -> None:
        reply.extend(message.get("body", b""))

    exchange = Exchange(settings, context, OPENAI, {"headers": [], "query_string": b""}, incoming.get, send)
    try:
        await call_handler(handler, exchange, parts)
    finally:
        exchange.stop_watching()
    return bytes(reply)
