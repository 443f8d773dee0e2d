"""Closed periods, and the time zone."""

from contextlib import contextmanager
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tests.soak.caller import expecting, tolerating
from tests.soak.work import operation

ZONES = ("UTC", "Pacific/Kiritimati", "Etc/GMT+12", "Asia/Kathmandu", "America/Santiago")


@contextmanager
def closed(api, period):
    with api.site.calendars[api.ledger]:
        period = period(datetime.now(ZoneInfo(api.GetPeriods().time_zone)))
        api.ClosePeriod(period=period, reason="counted")
        try:
            yield
        finally:
            api.ReopenPeriod(period=period, reason="a late bill")


def today_closed(api):
    """Closes today, and up to the end of the month, of the year or of the last valid year."""

    def period(now):
        soon = now + timedelta(minutes=10)  # The margin keeps midnight from reopening it.
        last = api.chance.choice([f"{soon:%Y-%m-%d}", f"{soon:%Y-%m}", f"{soon:%Y}", "8999"])
        return f"{now:%Y-%m-%d}..{last}"

    return closed(api, period)


@operation()
def close_today(api):
    with today_closed(api), expecting("PERIOD_CLOSED"):
        api.post(*api.any_accounts(2), api.amount())


@operation()
def close_an_old_month(api):
    """The month stays closed until the time zone changes. No operation posts in it."""
    with api.site.calendars[api.ledger], tolerating("INVALID_TRANSITION"):
        api.ClosePeriod(period=f"{api.chance.randint(1900, 1999)}-{api.chance.randint(1, 12):02}")
    assert api.ListPeriodChanges().changes


@operation(cards=2)
def change_the_time_zone(api):
    with api.site.calendars[api.ledger]:
        if api.GetPeriods().closed:
            api.ReopenPeriod(period="..1999", reason="the office has moved")
        api.SetTimeZone(time_zone=api.chance.choice(ZONES))
