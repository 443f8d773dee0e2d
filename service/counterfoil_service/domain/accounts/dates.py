"""Periods as people write them, and the instants that they cover in a time zone."""

import calendar
import re
from datetime import UTC, date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import msgspec

from counterfoil.proof.days import day_of, end_of, load_zone, start_of, zone_names
from counterfoil_service.domain.chain import unicode_14
from counterfoil_service.domain.chain.errors import InvalidArgument, quoted

BEGINNING = datetime(2, 1, 1, tzinfo=UTC)
END = datetime(9998, 1, 1, tzinfo=UTC)
"""These two lie before and after every effective time, yet are valid dates in every time zone."""

_UNIT = re.compile(r"([1-8][0-9]{3})(?:-?[Qq]([1-4])|-([0-9]{2})(?:-([0-9]{2}))?)?")

Span = tuple[datetime, datetime]
"""A start time, which is included, and an end time, which is not."""


class Period(msgspec.Struct, frozen=True, omit_defaults=True):
    """A run of whole days, with both ends included. None leaves that side unbounded."""

    first_date: date | None = None
    last_date: date | None = None

    def span(self, time_zone: str) -> Span:
        first, last = self.first_date, self.last_date
        return (
            start_of(first, _zone(time_zone)) if first else BEGINNING,
            end_of(last, _zone(time_zone)) if last else END,
        )

    @classmethod
    def covering(cls, span: Span, time_zone: str) -> "Period":
        start, end = span
        return cls(
            local_date(start, time_zone) if start > BEGINNING else None,
            local_date(end - timedelta.resolution, time_zone) if end < END else None,
        )


def parse_period(text: str) -> Period:
    """Reads a year, quarter, month or day, or a range `FIRST..LAST` that may lack either side."""
    first, dots, last = text.partition("..")
    if not dots:
        last = first
    try:
        period = Period(_days(first)[0] if first else None, _days(last)[1] if last else None)
    except ValueError:
        raise InvalidArgument(
            "period must be a year, quarter, month, day or range, such as 2025, 2025-Q1, 2025-03, "
            f"2025-03-31 or 2025-04-06..2026-04-05, not {quoted(text)}",
            field="period",
        ) from None
    if (period.last_date or date.max) < (period.first_date or date.min):
        raise InvalidArgument(f"period {quoted(text)} ends before it starts", field="period")
    return period


def normal_time_zone(name: str) -> str:
    """Returns the IANA spelling of a zone's name, which may be given in upper or lower case."""
    if unicode_14.lower(name) not in _zone_names():
        raise InvalidArgument(
            f'time_zone must be an IANA name such as "Europe/Paris", not {quoted(name)}',
            field="time_zone",
        )
    return _zone_names()[unicode_14.lower(name)]


def local_date(moment: datetime, time_zone: str) -> date:
    return day_of(moment, _zone(time_zone))


def _days(unit: str) -> tuple[date, date]:
    match = _UNIT.fullmatch(unit)
    if not match:
        raise ValueError(unit)
    year, quarter, month, day = match.groups()
    if day:
        return date.fromisoformat(unit), date.fromisoformat(unit)
    months = 1 if month else 3 if quarter else 12
    last = int(month) if month else 3 * int(quarter or 4)
    _, days = calendar.monthrange(int(year), last)
    return date(int(year), last - months + 1, 1), date(int(year), last, days)


@cache
def _zone_names() -> dict[str, str]:
    return {unicode_14.lower(name): name for name in zone_names()}


@cache
def _zone(name: str) -> ZoneInfo:
    return load_zone(normal_time_zone(name))
