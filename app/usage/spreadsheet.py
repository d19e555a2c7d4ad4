"""A report as CSV."""

import csv
import io
import unicodedata

from app.usage.reports import COLUMNS, Report

_FORMULA_STARTS = "=+-@"


def as_csv(report: Report) -> bytes:
    """Returns a report as CSV, with a byte order mark only where Excel needs one to read it as UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([report.by, *COLUMNS])
    for row in report.rows:
        writer.writerow([_as_text(row[report.by] or ""), *(_number(row[column]) for column in COLUMNS)])
    content = text.getvalue()
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def _as_text(name: str) -> str:
    """Puts an apostrophe wherever a spreadsheet could start a formula: first, and after another program's separator."""
    shown = []
    may_start_cell = True
    for character in name:
        if may_start_cell and unicodedata.normalize("NFKC", character)[:1] in _FORMULA_STARTS:
            shown.append("'")
        shown.append(character)
        may_start_cell = character in ";,\t\r\n" or (may_start_cell and (character.isspace() or character == '"'))
    return "".join(shown)


def _number(value: float | None) -> str:
    if isinstance(value, float):
        return f"{value:.9f}".rstrip("0").rstrip(".")
    return "" if value is None else str(value)
