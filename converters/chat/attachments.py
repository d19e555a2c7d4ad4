"""Media in a message: the links that the gateway may fetch, what it fetched, and inline base64."""

import string
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import SplitResult, urlsplit

import pybase64

from converters.errors import InvalidRequest

_BASE64_LETTERS = (string.ascii_letters + string.digits + "+/").encode()
_TO_STANDARD_BASE64 = bytes.maketrans(b"-_", b"+/")
MAX_LINK_LENGTH = 32_768
"""URL parsers cache their latest inputs, so a huge link would stay in memory."""
_SLICE = 2**17


@dataclass(frozen=True)
class Download:
    """The content of a link that the gateway has fetched."""

    data: str
    """Base64."""
    label: str | None
    """The media type that its server stated."""


@dataclass(frozen=True)
class Link:
    """A media link in a request, which the gateway can fetch in Gemini's place."""

    url: str
    param: str
    must_fetch: bool
    """Gemini cannot take this one by reference."""
    on_growth: Callable[[int], None] | None = None
    """Is told how many bytes have arrived while the link is fetched, and may refuse them."""


def split_url(url: str, param: str) -> SplitResult:
    """Parses a client's URL. Raises `InvalidRequest`, naming `param`, if it is too long or malformed."""
    if len(url) > MAX_LINK_LENGTH:
        raise InvalidRequest(f"The link in '{param}' may have at most {MAX_LINK_LENGTH:,} characters.", param=param)
    try:
        return urlsplit(url)
    except ValueError:
        raise InvalidRequest(f"'{param}' is not a valid URL.", param=param) from None


def standard_base64(data: str) -> str | None:
    """Returns padded standard base64 from any usual spelling, or None if the data is not base64.

    Data that is already standard is checked in slices and not copied.
    """
    if not data.isascii():
        return None
    if _is_standard(data):
        return data
    bare = data.encode().translate(_TO_STANDARD_BASE64, b" \t\r\n").rstrip(b"=")
    if len(bare) % 4 == 1 or bare.translate(None, _BASE64_LETTERS):
        return None
    return bare.decode() + "=" * (-len(bare) % 4)


def _is_standard(data: str) -> bool:
    try:
        for start in range(0, len(data), _SLICE):
            decoded = pybase64.b64decode(data[start : start + _SLICE], validate=True)
            if start + _SLICE < len(data) and len(decoded) < _SLICE // 4 * 3:
                return False  # Padding in the middle.
    except ValueError:
        return False
    return True
