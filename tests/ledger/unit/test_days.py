"""A day ends where the next begins, whatever the clocks do."""

from datetime import date, datetime, timedelta

import pytest

from counterfoil.proof.days import day_of, end_of, load_zone, start_of
from counterfoil.proof.packets import write_time
from counterfoil.proof.statement_reading import describe_period
from counterfoil_service.domain.accounts.dates import Period
from tests.support.days import ODD_DAYS


@pytest.mark.parametrize(("name", "text", "start", "end"), ODD_DAYS)
def test_every_instant_between_a_days_bounds_is_in_that_day(name, text, start, end):
    zone, day = load_zone(name), date.fromisoformat(text)
    start, end = datetime.fromisoformat(start), datetime.fromisoformat(end)
    assert (start_of(day, zone), end_of(day, zone)) == Period(day, day).span(name) == (start, end)
    minutes = range((end - start) // timedelta(minutes=1))
    assert {day_of(start + timedelta(minutes=each), zone) for each in minutes} == {day}
    assert day_of(start - timedelta.resolution, zone) < day < day_of(end, zone)
    assert describe_period(write_time(start), write_time(end), zone) == f"{day} to {day}"


def test_a_day_that_a_zone_skipped_is_empty():
    zone, day = load_zone("Pacific/Apia"), date(2011, 12, 30)
    assert start_of(day, zone) == end_of(day, zone)


def test_the_second_midnight_of_a_day_does_not_begin_it():
    period = describe_period("2024-11-03T05:00:00Z", None, load_zone("America/Havana"))
    assert period == "2024-11-03T05:00:00Z to the last entry"
