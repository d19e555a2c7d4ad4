"""The kinds of value that settings take. A spelling that has two readings is refused."""

import re
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

_NUMBER = r"[-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([A-Za-z]*)")
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?)\s*([A-Za-z]+)\s*")
# With only two parts, 1:30 could be a minute and a half or an hour and a half.
_CLOCK = re.compile(r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]?\d):(?P<seconds>[0-5]?\d(?:\.\d*)?)")
DOTTED_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}\.\d{3}")
_SECONDS_IN = {
    unit: Decimal(seconds)
    for units, seconds in {
        "ms msec millisecond milliseconds": "0.001",
        "s sec secs second seconds": "1",
        "m min mins minute minutes": "60",
        "h hr hrs hour hours": "3600",
        "d day days": "86400",
        "w week weeks": "604800",
    }.items()
    for unit in units.split()
}
_BYTES_IN = {
    **dict.fromkeys(["", "b", "byte", "bytes"], 1),
    **{f"{prefix}b": 1000**power for power, prefix in enumerate("kmgt", 1)},
    **{prefix + end: 1024**power for power, prefix in enumerate("kmgt", 1) for end in ("i", "ib")},
}
_NOT_A_DURATION = "must be a number of seconds, or a duration such as 500ms, 30s, 5m, 1h30m or 30d"
_NOT_A_SIZE = "must be a whole number of bytes, or a size such as 500kB, 10MB or 1GiB"
_NOT_A_RATE = "must be a number of US dollars, such as 0.15, with no sign or unit"
_NOT_WHOLE = "Input should be a valid integer, such as 1000 or 1_000"


class DottedNumber(float):
    """A number written like 100.000, which is a hundred thousand in much of the world."""


def _spelling(value: Any, refusal: str) -> str:
    """Returns a value as text, which is also how a variable gives it. A boolean is refused with `refusal`."""
    if isinstance(value, bool):
        raise ValueError(f"{refusal}, not true, false, yes, no, on or off")
    if isinstance(value, DottedNumber):
        return f"{value:.3f}"
    return str(value).strip()


def _refuse_dotted_thousands(number: str) -> None:
    if DOTTED_THOUSANDS.fullmatch(number):
        as_fraction = number.rstrip("0").rstrip(".")
        other = f"{as_fraction}0" if as_fraction == number else as_fraction
        raise ValueError(f"{number} can be read in two ways. Write {number.replace('.', '')} or {other}")


def whole_number(value: Any) -> int:
    """Parses an integer such as 1000, 1_000 or 1e3. It refuses booleans, fractions and the ambiguous 1.000."""
    text = _spelling(value, _NOT_WHOLE)
    _refuse_dotted_thousands(text)
    if not re.fullmatch(_NUMBER, text) or Decimal(text) != int(Decimal(text)):
        raise ValueError(_NOT_WHOLE)
    return int(Decimal(text))


def _size(value: Any) -> int:
    """Parses a size such as 10MB or 1GiB into bytes."""
    quantity = _QUANTITY.fullmatch(_spelling(value, _NOT_A_SIZE))
    if not quantity:
        raise ValueError(_NOT_A_SIZE)
    number, unit = quantity.groups()
    _refuse_dotted_thousands(number)
    # M is 1000² to Kubernetes and 1024² to Docker, and Mb may be megabits.
    if re.fullmatch("[kmgtKMGT]|[KMGT]b", unit):
        prefix = unit[0].upper()
        raise ValueError(f"the unit '{unit}' can be read in two ways. Write {number}{prefix}B or {number}{prefix}iB")
    if unit.lower() not in _BYTES_IN:
        raise ValueError(_NOT_A_SIZE)
    unit_bytes = _BYTES_IN[unit.lower()]
    size = Decimal(number) * unit_bytes
    if unit_bytes == 1 and size != int(size):
        raise ValueError(_NOT_A_SIZE)
    return int(size)


def _duration(value: Any) -> float:
    """Parses a duration such as 90, 1h30m or 1:30:00 into seconds."""
    text = _spelling(value, _NOT_A_DURATION)
    if re.fullmatch(_NUMBER, text):
        return float(text)
    clock = _CLOCK.fullmatch(text)
    if clock:
        return int(clock["hours"]) * 3600 + int(clock["minutes"]) * 60 + float(clock["seconds"])
    if not re.fullmatch(f"(?:{_DURATION_PART.pattern})+", text):
        raise ValueError(_NOT_A_DURATION)
    seconds = Decimal(0)
    for number, unit in _DURATION_PART.findall(text):
        if unit == "M":
            raise ValueError("the unit 'M' could be minutes or months. Write m for minutes, or d for days")
        if unit.lower() not in _SECONDS_IN:
            raise ValueError(_NOT_A_DURATION)
        if _SECONDS_IN[unit.lower()] != 1:
            _refuse_dotted_thousands(number)
        seconds += Decimal(number) * _SECONDS_IN[unit.lower()]
    return float(seconds)


def _dollars(value: Any) -> float:
    refusal = "must be a number of US dollars, such as 20 or 0.50"
    text = _spelling(value, refusal).removeprefix("$")
    if isinstance(value, DottedNumber | str):
        _refuse_dotted_thousands(text)
    if not re.fullmatch(_NUMBER, text):
        raise ValueError(refusal)
    return float(text)


def _lifetime(value: Any) -> float:
    """Parses how long data is kept. Nobody sets that to the millisecond, so 86.400 is refused as ambiguous."""
    _refuse_dotted_thousands(_spelling(value, _NOT_A_DURATION))
    return _duration(value)


def _rate(value: Any) -> float:
    """Parses a price in dollars. Prices often have three decimals, so 1.875 is a fraction here."""
    text = _spelling(value, _NOT_A_RATE)
    if not re.fullmatch(_NUMBER, text):
        raise ValueError(_NOT_A_RATE)
    return float(text)


def clean_key(key: str) -> str:
    """Returns a key without the spaces around it. Raises if the rest is not printable ASCII with no spaces."""
    key = key.strip()
    if not re.fullmatch(r"[!-~]*", key):
        raise ValueError("a key may hold only printable ASCII with no spaces. Check for a copy-and-paste slip")
    return key


Whole = Annotated[int, BeforeValidator(whole_number)]
Positive = Annotated[int, Field(gt=0), BeforeValidator(whole_number)]
Dollars = Annotated[float, Field(ge=0, le=10**9), BeforeValidator(_dollars)]
Size = Annotated[int, Field(gt=0), BeforeValidator(_size)]
Seconds = Annotated[float, Field(gt=0, le=10**9), BeforeValidator(_duration)]
Delay = Annotated[float, Field(ge=0, le=10**9), BeforeValidator(_duration)]
Lifetime = Annotated[float, Field(ge=0, le=10**9), BeforeValidator(_lifetime)]
Rate = Annotated[float, Field(ge=0, le=10**9), BeforeValidator(_rate)]
OFF_IS_ZERO = BeforeValidator(lambda value: 0 if value is False else value)
"""For a setting that 0 switches off."""
