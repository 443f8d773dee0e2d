"""Parses ISO, US and European dates, with an optional month name and an optional time of day."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, time
from functools import lru_cache
from typing import Literal, get_args

from counterfoil.tables.grids import Cell

DateOrder = Literal["dmy", "mdy", "ymd"]

YEARS = range(1000, 9000)

_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_MONTHS = (  # The names are in English, German, French and Spanish.
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_TIME_OF_DAY = re.compile(
    r"(?:t|,? +)([0-9]{1,2})(:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?)"
    r" ?([ap]m)? ?(z|utc|gmt|[-+][0-9]{2}(?::?[0-9]{2})?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? +")
_DATE_PART = r"([0-9]{1,4}|[^\W\d_]{3,10})(?:st|nd|rd|th)?"
_SEPARATED_DATE = re.compile(rf"{_DATE_PART}[-/., ]+{_DATE_PART}[-/., ]+{_DATE_PART}\.?")
_UNSEPARATED_DATE = re.compile(r"([0-9]{1,2})([^\W\d_]{3,10})([0-9]{2}|[0-9]{4})")
_YYYYMMDD = re.compile(r"((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})")


def readings(cell: Cell) -> Mapping[DateOrder, datetime]:
    """Returns the cell's value in each date order that can parse it.

    The value is naive unless the cell gives a UTC offset.
    """
    if isinstance(cell, datetime):
        return dict.fromkeys(_ORDERS, cell)
    return _text_readings(text) if len(text := str(cell)) <= 100 else {}


@lru_cache(maxsize=4096)
def _text_readings(text: str) -> Mapping[DateOrder, datetime]:
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).lower())
    time_match = _TIME_OF_DAY.search(text)
    day = text[: time_match.start()] if time_match else text
    match = (
        _SEPARATED_DATE.fullmatch(day)
        or _YYYYMMDD.fullmatch(day)
        or _UNSEPARATED_DATE.fullmatch(day)
    )
    if not match:
        return {}
    found = {}
    for order in _ORDERS:
        with suppress(ValueError):
            time_of_day = _parse_time(*time_match.groups("")) if time_match else time()
            found[order] = datetime.combine(_parse_date(match.groups(), order), time_of_day)
    return found


def _parse_date(parts: tuple[str, ...], order: DateOrder) -> date:
    """`order` is used only when the parts themselves do not show which is which."""
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not parts[0].isdigit():
        order = "mdy"
    elif not parts[1].isdigit() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < 69 else 1900  # This is the POSIX rule.
    if full_year not in YEARS or len(day) > 2:
        raise ValueError(year)
    return date(full_year, int(month) if month.isdigit() else _month_number(month), int(day))


def _month_number(word: str) -> int:
    """Raises ValueError unless the word is the start of exactly one month's name."""
    (number,) = (
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names.split())
    )
    return number


def _parse_time(hours: str, minutes_and_seconds: str, am_pm: str, offset: str) -> time:
    hour = int(hours)
    if am_pm:
        if not 1 <= hour <= 12:
            raise ValueError(hours)
        hour = hour % 12 + (12 if am_pm == "pm" else 0)
    return time.fromisoformat(
        f"{hour:02}{minutes_and_seconds}{'Z' if offset.isalpha() else offset}"
    )
