"""A calendar day as a setting. A spelling that has two readings is refused."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BeforeValidator

# Each is matched after the separators have become spaces. A year has four digits in all of them.
_SPELLINGS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")


def _day(value: Any) -> date:
    """Parses a day such as 2027-06-30, 30.06.2027 or June 30, 2027."""
    text = str(value).strip()
    if re.search(r"\d:\d\d", text):
        raise ValueError("must be a day with no time, such as 2027-06-30. It lasts to the end of that day, in UTC")
    spaced = re.sub(r"[-/., ]+", " ", text)
    readings = set()
    for spelling in _SPELLINGS:
        with suppress(ValueError):
            readings.add(datetime.strptime(spaced, spelling).date())
    if not readings:
        raise ValueError("must be a day of the calendar, written as year-month-day, such as 2027-06-30")
    if len(readings) > 1:
        raise ValueError(f"{text} can be read in two ways. Write {min(readings)} or {max(readings)}")
    return readings.pop()


Day = Annotated[date, BeforeValidator(_day)]
