"""Reads small text files as Windows and editors save them."""

import re
from pathlib import Path

from app.config.errors import ConfigError
from converters.jsonio import decode_text

_MOST_MEBIBYTES = 16
# NULs are what a UTF-8 file holds after PowerShell's >> has added UTF-16 to it.
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")


def read_text(path: Path) -> str:
    """Returns a file's text, with plain line ends and no byte order marks. The caller names the file in any error."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_MEBIBYTES * 2**20 + 1)
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}.") from None
    except UnicodeEncodeError:
        raise ConfigError("cannot be read: its path has letters that this locale lacks. Set PYTHONUTF8=1.") from None
    if len(data) > _MOST_MEBIBYTES * 2**20:
        raise ConfigError(f"is larger than {_MOST_MEBIBYTES} MiB.")
    try:
        text = decode_text(data)
    except UnicodeDecodeError as error:
        raise _not_utf8(error.object.count(b"\n", 0, error.start) + 1) from None
    text = re.sub(r"\r*\n|\r", "\n", text)
    found = _NOT_TEXT.search(text)
    if found:
        raise _not_utf8(line_number(text, found.start()))
    # Joining two files leaves a mark in the middle, and `copy` ends the result with Ctrl-Z.
    return re.sub(r"(?m)^\ufeff+", "", text).removesuffix("\x1a")


def line_number(text: str, position: int) -> int:
    """Returns the number, from 1, of the line that holds a position."""
    return text.count("\n", 0, position) + 1


def _not_utf8(line: int) -> ConfigError:
    return ConfigError(f"line {line} is not UTF-8. Save the file as UTF-8.")
