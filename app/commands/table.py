"""A table for a terminal."""

import sys
import unicodedata

from converters.billing.cost import plain_decimal


def print_table(headings: list[str], rows: list[list[str]], text_columns: int) -> None:
    """Prints rows in aligned columns: the first `text_columns` to the left, and the rest, numbers, to the right."""
    lines = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = []
        for position, cell in enumerate(line):
            padding = " " * (widths[position] - _width(cell))
            if position < text_columns:
                cells.append(cell + padding)
            else:
                cells.append(padding + cell)
        print("  ".join(cells).rstrip())


def dollars(amount: float | None) -> str:
    """Formats an amount in cents, or in three digits where that says more, as the console does: $12.40, $0.0000412."""
    if amount is None:
        return "unknown"
    precise = plain_decimal(float(f"{amount:.3g}"))
    decimals = precise.partition(".")[2]
    if len(decimals) > 2:
        return f"${precise}"
    return f"${amount:,.2f}"


def printable(cell: str) -> str:
    """Escapes what the terminal cannot or must not show.

    Clients choose model names, and an escape sequence in one must not reach the terminal.
    """
    shown = cell if cell.isprintable() else ascii(cell)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def _width(cell: str) -> int:
    """Returns how many columns of a terminal a text takes."""
    visible = [character for character in cell if not unicodedata.combining(character)]
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in visible)
