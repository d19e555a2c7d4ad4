"""JSON as people really send it, and as the gateway writes it."""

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
    """Text in UTF-8, -16 or -32, with or without a byte order mark."""
    return data.decode(json.detect_encoding(data), "surrogatepass")


def parse_request(data: bytes | bytearray, adjustments: Adjustments) -> Json:
    try:
        body = long_strings.loads(data)
    except orjson.JSONDecodeError:
        body = _parse_leniently(data, adjustments)
    if not isinstance(body, dict):
        raise InvalidRequest("The request body must be a JSON object.")
    return body


def _parse_leniently(data: bytes | bytearray, adjustments: Adjustments) -> Any:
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
    """The JSON object that the text holds, if it holds one."""
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        return None
    return value if isinstance(value, dict) else None


def dumps(value: Any) -> bytes:
    try:
        return orjson.dumps(value, _as_list)
    except orjson.JSONEncodeError as error:
        if "ecursion" in str(error):
            raise InvalidRequest(TOO_DEEP) from None
        raise


def _as_list(value: Any) -> list[Any]:
    """An array is how many vectors are held at once, in a quarter of the memory of lists."""
    if not isinstance(value, array):
        raise TypeError
    return value.tolist()


def dumps_text(value: Any) -> str:
    return dumps(value).decode()


def without_none(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def objects_in(value: Any) -> list[Json]:
    """The objects in what ought to be a list of them, but has not been validated."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
