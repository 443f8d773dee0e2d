"""Where days begin and end in a time zone. The server, the command and the checker all use this.

A day begins the first time that the clocks show its date or a later one, and ends where the next
day begins. So every instant is in exactly one day, and a day that a zone skipped has no instants.
"""

from bisect import bisect_left
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache
from importlib import resources
from zoneinfo import ZoneInfo

_DAY = timedelta(days=1)
_SECOND = timedelta(seconds=1)


def start_of(day: date, zone: tzinfo) -> datetime:
    """Returns the first instant of a day, in UTC."""
    midnight = datetime.combine(day, time.min, zone)
    by_old_offset, by_new_offset = (midnight.replace(fold=fold).astimezone(UTC) for fold in (0, 1))
    if by_old_offset <= by_new_offset:
        return by_old_offset
    # The clocks jumped over midnight at some second between the two, and that began the day.
    seconds = bisect_left(
        range((by_old_offset - by_new_offset) // _SECOND),
        day,
        key=lambda count: (by_new_offset + count * _SECOND).astimezone(zone).date(),
    )
    return by_new_offset + seconds * _SECOND


def end_of(day: date, zone: tzinfo) -> datetime:
    """Returns the first instant after a day, in UTC."""
    return start_of(day + _DAY, zone)


def day_of(moment: datetime, zone: tzinfo) -> date:
    """Returns the day that an instant is in. Clocks that go back over midnight reopen no day."""
    local = moment.astimezone(zone)
    if local.fold and moment >= end_of(local.date(), zone):
        return local.date() + _DAY
    return local.date()


@cache
def zone_names() -> frozenset[str]:
    return frozenset(resources.files("tzdata").joinpath("zones").read_text().splitlines())


@cache
def load_zone(name: str) -> ZoneInfo:
    """Prefers the tzdata package's rules to the host's, so that programs of one release agree."""
    if name not in zone_names():
        return ZoneInfo(name)
    with resources.files("tzdata.zoneinfo").joinpath(name).open("rb") as file:
        return ZoneInfo.from_file(file, name)
