"""Estimates the memory that a JSON body takes once parsed. One of many tiny objects takes thirty times its size."""

import random

from converters.errors import TooLarge

MOST_WEIGHT = 512 * 2**20
# In the unit of `server.max_bytes_in_flight`: a byte of text, which itself takes about three while it is served.
_WEIGHTS = {b"{": 256, b"[": 64, b",": 16}
_SAMPLE_BYTES = 256
_LEAST_STRIDE = 16 * 1024
_MOST_SAMPLES = 256


def structure_weight(body: bytes | bytearray) -> int:
    """Estimates the memory for a body's objects and lists, and raises `TooLarge` above `MOST_WEIGHT`.

    It reads only samples, because most large bodies are base64 that nothing else has to scan.
    """
    if len(body) < _LEAST_STRIDE:
        return 0
    stride = max(_LEAST_STRIDE, len(body) // _MOST_SAMPLES)
    starts = range(random.randrange(stride), len(body), stride)
    sample = b"".join([body[start : start + _SAMPLE_BYTES] for start in starts])
    weight = _weight(sample) * stride // _SAMPLE_BYTES
    if weight > MOST_WEIGHT // 2:
        # A refusal must not rest on an estimate, so count the whole body.
        weight = _weight(body)
    if weight > MOST_WEIGHT:
        most = MOST_WEIGHT // _WEIGHTS[b"{"]
        raise TooLarge(f"The request body has too many JSON values. The limit is about {most:,} objects.")
    return weight


def _weight(text: bytes | bytearray) -> int:
    return sum(text.count(mark) * weight for mark, weight in _WEIGHTS.items())
