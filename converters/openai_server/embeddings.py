"""Holds an OpenAI-compatible server's embeddings to the size and the encoding that were asked for."""

import base64
import struct

from converters.errors import InvalidRequest, UpstreamError
from converters.jsonio import Json

_FLOAT_BYTES = 4


def as_requested(reply: Json, sent: Json) -> Json:
    """Returns the reply with every field that OpenAI's has, and in base64 if the server ignored that request."""
    # With vLLM's `embed_dtype`, the length of base64 does not tell how many numbers it holds.
    if "embed_dtype" not in sent:
        require_size(reply["data"], sent.get("dimensions"), "dimensions")
    data = [{"object": "embedding", "index": index} | item for index, item in enumerate(reply["data"])]
    if sent.get("encoding_format") == "base64":
        for item in data:
            vector = item["embedding"]
            if isinstance(vector, list):
                item["embedding"] = _as_base64(vector)
    return {"object": "list", "model": sent["model"]} | reply | {"data": data}


def require_size(data: list[Json], size: int | None, param: str) -> None:
    """Refuses vectors of another size than was asked for.

    They are not cut to size, because that spoils the vectors of any model that was not trained for it.
    """
    if not size:
        return
    for item in data:
        vector = item["embedding"]
        found = len(base64.b64decode(vector)) // _FLOAT_BYTES if isinstance(vector, str) else len(vector)
        if found != size:
            message = f"This model's server ignores '{param}', and makes vectors of {found} numbers. Leave it out."
            raise InvalidRequest(message, param=param, code="unsupported_parameter", quoting=str(found))


def _as_base64(vector: list[float]) -> str:
    try:
        return base64.b64encode(struct.pack(f"<{len(vector)}f", *vector)).decode()
    except (struct.error, OverflowError):
        raise UpstreamError("The upstream's vector holds something other than 32-bit numbers.") from None
