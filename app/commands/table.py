"""A table for a terminal."""

import sys
import unicodedata

from converters.billing.cost import plain_decimal


def print_table(headings: list[str], rows: list[list[str]], text_columns: int) -> None:
    """The first columns are text, on the left. The others are numbers, on the right."""
    lines = [[_printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = []
        for position, cell in enumerate(line):
            padding = " " * (widths[position] - _width(cell))
            cells.append(cell + padding if position < text_columns else padding + cell)
        print("  ".join(cells).rstrip())


def dollars(amount: float | None) -> str:
    """Cents, or three digits where that says more, as in the console: $12.40, $0.0000412."""
    if amount is None:
        return "unknown"
    precise = plain_decimal(float(f"{amount:.3g}"))
    return f"${precise}" if len(precise.partition(".")[2]) > 2 else f"${amount:,.2f}"


def _printable(cell: str) -> str:
    """Clients choose model names, and an escape sequence in one must not reach the terminal."""
    shown = cell if cell.isprintable() else ascii(cell)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def _width(cell: str) -> int:
    visible = [character for character in cell if not unicodedata.combining(character)]
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in visible)
