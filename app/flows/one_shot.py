"""One Gemini generation, whole or streamed, as images, speech and transcription need."""

from collections.abc import AsyncGenerator, Callable
from typing import TypeVar

from app.dispatch.upstream import Upstream
from converters.billing.receipt import Receipt
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.media.one_shot import Generated, GenerationReader, read_generated

T = TypeVar("T")


async def generate_once(upstream: Upstream, body: Json, read: Callable[[Generated], T]) -> T:
    """Makes and bills one whole call, and returns what `read` makes of its output."""

    def bill_and_read(reply: Json) -> T:
        with reading_reply():
            receipt = Receipt.of_gemini(reply)
        upstream.meter.bill_gemini(receipt)
        with reading_reply():
            return read(read_generated(reply))

    return await upstream.call("generate", body, bill_and_read)


async def stream_parts(
    upstream: Upstream, body: Json, key: str | None, reader: GenerationReader
) -> AsyncGenerator[list[Json], None]:
    """Makes one streamed call, and yields the parts of each read. It is billed however it ends.

    Closing the generator cancels the call. The caller asks `reader` whether the reply ended well.
    """
    receipt = Receipt()
    try:
        async with upstream.stream(body, key, receipt) as stream:
            async for events in stream:
                with reading_reply():
                    for event in events:
                        receipt.read_gemini(event)
                    parts = [part for event in events for part in reader.read(event)]
                yield parts
    finally:
        upstream.meter.bill_gemini(receipt, body)
