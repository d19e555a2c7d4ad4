"""A PNG that reads SIMULATED, drawn with the standard library so that the demo needs no extra."""

import colorsys
import struct
import zlib

_LETTERING = (
    ".####.###.#...#.#...#.#......###..#####.#####.####.",
    "#......#..##.##.#...#.#.....#...#...#...#.....#...#",
    ".###...#..#.#.#.#...#.#.....#####...#...####..#...#",
    "....#..#..#...#.#...#.#.....#...#...#...#.....#...#",
    "####..###.#...#..###..#####.#...#...#...#####.####.",
)
_LONG_SIDE = 1024
_SHORTEST_SIDE = 128
_WHITE = b"\xff\xff\xff"


def picture(prompt: str, aspect_ratio: str) -> bytes:
    """Returns a PNG of this aspect ratio. The prompt chooses the colour, so that an edit looks different."""
    width, height = _size(aspect_ratio)
    hue = zlib.crc32(prompt.encode()) % 360 / 360
    ground = bytes(round(level * 255) for level in colorsys.hsv_to_rgb(hue, 0.6, 0.55))
    # One byte a pixel, which names one of the two colours. Each row starts with a zero for "no filter".
    rows = b"".join(b"\0" + row for row in _rows(width, height))
    header = struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0)
    chunks = {b"IHDR": header, b"PLTE": ground + _WHITE, b"IDAT": zlib.compress(rows, 1), b"IEND": b""}
    return b"\x89PNG\r\n\x1a\n" + b"".join(_chunk(kind, data) for kind, data in chunks.items())


def _size(aspect_ratio: str) -> tuple[int, int]:
    across, down = map(int, aspect_ratio.split(":"))
    if min(across, down) <= 0:
        raise ValueError("An aspect ratio needs two positive numbers.")
    longer = max(across, down)
    return max(_LONG_SIDE * across // longer, _SHORTEST_SIDE), max(_LONG_SIDE * down // longer, _SHORTEST_SIDE)


def _rows(width: int, height: int) -> list[bytes]:
    """Returns the rows of pixels, with the lettering centred: 1 for a letter, and 0 for the background."""
    dot = min(width * 3 // 4 // len(_LETTERING[0]), height // len(_LETTERING))
    lettered = []
    for line in _LETTERING:
        pixels = b"".join(bytes([mark == "#"]) * dot for mark in line)
        lettered += [pixels.center(width, b"\0")] * dot
    above = (height - len(lettered)) // 2
    below = height - len(lettered) - above
    return [bytes(width)] * above + lettered + [bytes(width)] * below


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
