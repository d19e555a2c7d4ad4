"""Parses the `from` and `to` times of a report."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from converters.errors import InvalidRequest

_LATEST = datetime(9000, 1, 1, tzinfo=UTC).timestamp()


def read_moment(text: str, param: str, is_end: bool) -> float:
    """Parses a day, month or time into seconds since the epoch. `param` names it in an error.

    With `is_end`, a day or a month is included whole. A time with no zone is in UTC.
    """
    text = text.strip()
    if re.fullmatch(r"[0-9]{9,10}", text):
        return float(text)
    with suppress(ValueError, OverflowError):
        return min(max(_datetime(text, is_end).timestamp(), 0), _LATEST)
    forms = "a day (2026-12-01), a month (2026-12), a time (2026-12-01T09:00:00Z) or seconds since 1970"
    raise InvalidRequest(f"'{param}' must be {forms}.", param=param)


def _datetime(text: str, is_end: bool) -> datetime:
    if re.fullmatch(r"\d{4}-\d\d", text):
        month = _datetime(f"{text}-01", is_end=False)
        if is_end:
            return (month + timedelta(days=31)).replace(day=1)
        return month
    if not re.match(r"\d{4}-\d\d-\d\d", text):
        raise ValueError(text)
    # In a query, a zone's plus sign that was not escaped arrives as a space.
    moment = datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text))
    if is_end and len(text) == len("2026-12-01"):
        moment += timedelta(days=1)
    if not moment.tzinfo:
        moment = moment.replace(tzinfo=UTC)
    return moment
