"""One whole Gemini generation, as images, speech and transcription need."""

from collections.abc import Callable
from typing import TypeVar

from app.dispatch.upstream import Upstream
from converters.billing.receipt import Receipt
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.media.one_shot import Generated, read_generated

T = TypeVar("T")


async def generate_once(upstream: Upstream, body: Json, read: Callable[[Generated], T]) -> T:
    """Makes and bills one whole call, and returns what `read` makes of its output."""

    def bill_and_read(reply: Json) -> T:
        with reading_reply():
            receipt = Receipt.of_gemini(reply)
            usage = receipt.gemini_usage()
        upstream.meter.bill(usage, receipt)
        with reading_reply():
            return read(read_generated(reply))

    return await upstream.call("generate", body, bill_and_read)
