"""Unpacks a compressed request body, in pieces of bounded size."""

import sys
import zlib
from collections.abc import Iterator
from typing import Any

from converters.errors import InvalidRequest

_ENCODINGS = ("gzip", "x-gzip", "deflate", "zstd")
_PIECE_BYTES = 256 * 1024
# A decompressor copies the input that it has left over, so it is given little at a time.
_INPUT_BYTES = 16 * 1024
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


class Unpacker:
    """Decompresses a body that arrives in pieces cut anywhere. It may have several gzip members or zstd frames."""

    def __init__(self, encoding: str) -> None:
        if encoding not in _ENCODINGS:
            raise InvalidRequest(
                f"The gateway cannot read the Content-Encoding '{encoding[:40]}'. Use one of gzip, deflate and zstd, "
                "or send the body as it is.",
                quoting=encoding[:40],
            )
        self._encoding = encoding
        self._decode_error: type[Exception] = _zstd().ZstdError if encoding == "zstd" else zlib.error
        self._member: Any = None

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Yields what these bytes decompress to, in pieces of bounded size."""
        try:
            for start in range(0, len(data), _INPUT_BYTES):
                yield from self._unpack(data[start : start + _INPUT_BYTES])
        except self._decode_error as error:
            message = f"The request body is not valid {self._encoding}, which its Content-Encoding names: {error}"
            raise InvalidRequest(message) from None

    def finish(self) -> None:
        """Raises if the body ended in the middle of its compressed data."""
        if self._member is not None:
            raise InvalidRequest(f"The request body is cut off: its {self._encoding} data does not end.")

    def _unpack(self, data: bytes) -> Iterator[bytes]:
        has_more = True
        while has_more:
            member = self._member or self._new_member(data[0])
            piece = member.decompress(data, _PIECE_BYTES)
            yield piece
            if member.eof:
                self._member = None
                data = member.unused_data
                has_more = bool(data)
            else:
                self._member = member
                # zlib hands back the input that it did not get to, and zstd keeps it.
                data = getattr(member, "unconsumed_tail", b"")
                has_more = bool(data) or len(piece) == _PIECE_BYTES

    def _new_member(self, first_byte: int) -> Any:
        if self._encoding == "zstd":
            return _zstd().ZstdDecompressor()
        if self._encoding != "deflate":
            return zlib.decompressobj(_GZIP_WINDOW)
        # HTTP's deflate has zlib's header, but some clients leave it out.
        has_header = first_byte & 0x0F == zlib.DEFLATED
        return zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)


def unpacker_for(content_encoding: bytes) -> Unpacker | None:
    """Returns an unpacker for a Content-Encoding header, or None if it names no compression."""
    names = [name.strip() for name in content_encoding.decode("latin-1").lower().split(",")]
    applied = [name for name in names if name not in ("", "identity")]
    return Unpacker(", ".join(applied)) if applied else None


def _zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd
