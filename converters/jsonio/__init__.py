"""Reads JSON leniently, since clients send it in many encodings, and writes it compactly."""

import json
import re
from array import array
from typing import Any

import orjson

from converters.adjustments import Adjustments
from converters.errors import InvalidRequest
from converters.jsonio import long_strings

Json = dict[str, Any]

TOO_DEEP = "The request is nested too deeply: the limit is 250 levels."
_ANY_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]|[\ud800-\udfff]")
# Escaped backslashes and whole pairs are matched first, so that the group holds only a lone half.
_LONE_SURROGATE = re.compile(
    r"\\\\|\\u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|(\\u[dD][89a-fA-F][0-9a-fA-F]{2}|[\ud800-\udfff])"
)


def decode_text(data: bytes | bytearray) -> str:
    """Decodes JSON text in UTF-8, -16 or -32, with or without a byte order mark."""
    return data.decode(json.detect_encoding(data), "surrogatepass")


def parse_request(data: bytes | bytearray, adjustments: Adjustments) -> Json:
    """Parses a request's body. Raises `InvalidRequest`, with the cause, unless it is a JSON object."""
    try:
        body = long_strings.loads(data)
    except orjson.JSONDecodeError:
        body = _parse_leniently(data, adjustments)
    if not isinstance(body, dict):
        raise InvalidRequest("The request body must be a JSON object.")
    return body


def _parse_leniently(data: bytes | bytearray, adjustments: Adjustments) -> Any:
    """Parses JSON that orjson refused for its encoding, its byte order mark or a lone surrogate."""
    try:
        text = decode_text(data)
        if _ANY_SURROGATE.search(text):
            mended = _LONE_SURROGATE.sub(lambda match: "\ufffd" if match[1] else match[0], text)
            if mended != text:
                adjustments.note("body", "lone_surrogate_replaced")
            text = mended
        return orjson.loads(text)
    except UnicodeDecodeError as error:
        raise InvalidRequest(f"The request body is not UTF-8 or UTF-16 text (byte {error.start}).") from None
    except orjson.JSONDecodeError as error:
        too_deep = "depth" in error.msg or "recursion" in error.msg
        raise InvalidRequest(TOO_DEEP if too_deep else f"The request body is not valid JSON: {error}.") from None


def parse_object(text: str | bytes | bytearray) -> Json | None:
    """Returns the JSON object that the text holds, or None if it holds anything else."""
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        return None
    return value if isinstance(value, dict) else None


def dumps(value: Any) -> bytes:
    """Serialises a value as compact UTF-8 JSON. Raises `InvalidRequest` if it is nested too deeply."""
    try:
        return orjson.dumps(value, _as_list)
    except orjson.JSONEncodeError as error:
        if "ecursion" in str(error):
            raise InvalidRequest(TOO_DEEP) from None
        raise


def _as_list(value: Any) -> list[Any]:
    """Lets orjson write an `array`, the form in which vectors take a quarter of the memory of lists."""
    if not isinstance(value, array):
        raise TypeError
    return value.tolist()


def dumps_text(value: Any) -> str:
    """Serialises a value as `dumps` does, but to a string."""
    return dumps(value).decode()


def without_none(fields: Json) -> Json:
    """Returns a shallow copy without the fields whose value is None."""
    return {name: value for name, value in fields.items() if value is not None}


def objects_in(value: Any) -> list[Json]:
    """Returns the objects in what ought to be a list of them, but has not been validated."""
    if not isinstance(value, list):
        return []
    return [item for item in value if isinstance(item, dict)]
