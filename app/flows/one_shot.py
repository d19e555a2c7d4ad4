"""One whole Gemini generation, as images, speech and transcription need."""

from collections.abc import Callable
from typing import TypeVar

from app.dispatch.upstream import Upstream
from converters.billing.receipt import Receipt
from converters.jsonio import Json
from converters.media.one_shot import Generated, read_generated

T = TypeVar("T")


async def generate_once(upstream: Upstream, body: Json, read: Callable[[Generated], T]) -> T:
    def read_and_bill(reply: Json) -> T:
        receipt = Receipt.of_gemini(reply)
        upstream.bill(receipt.gemini_usage(), receipt)
        return read(read_generated(reply))

    return await upstream.call("generate", body, read_and_bill)
