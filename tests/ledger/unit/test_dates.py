"""Parsing periods, and the spans of time that they cover."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from counterfoil_service.domain.accounts.dates import Period, parse_period
from counterfoil_service.domain.accounts.periods import with_span, without_span
from counterfoil_service.domain.chain.errors import InvalidArgument


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("", None, None),
        ("2024", "2024-01-01", "2024-12-31"),
        ("2024-02", "2024-02-01", "2024-02-29"),
        ("2024-q3", "2024-07-01", "2024-09-30"),
        ("2024-03-05", "2024-03-05", "2024-03-05"),
        ("2024-04-06..2025-03", "2024-04-06", "2025-03-31"),
        ("..2024", None, "2024-12-31"),
        ("2024-Q2..", "2024-04-01", None),
    ],
)
def test_a_period_is_a_year_quarter_month_day_or_range(text, first, last):
    days = (day and date.fromisoformat(day) for day in (first, last))
    assert parse_period(text) == Period(*days)


@pytest.mark.parametrize(
    "text", ["25", "2025-13", "2025-00", "2025-02-30", "2025-Q5", "9999", "2025..2024", "1..2..3"]
)
def test_an_invalid_period_is_refused(text):
    with pytest.raises(InvalidArgument):
        parse_period(text)


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("America/Sao_Paulo", "2017-10-14", 24),
        ("America/Sao_Paulo", "2017-10-15", 23),  # The clocks skipped midnight.
        ("America/Havana", "2024-11-03", 25),  # The clocks passed midnight twice.
        ("Asia/Kolkata", "1000-01-01", 24),
    ],
)
def test_a_day_lasts_as_long_as_it_did_in_its_zone(zone, day, hours):
    start, end = parse_period(day).span(zone)
    assert end - start == timedelta(hours=hours)
    assert Period.covering((start, end), zone) == parse_period(day)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.booleans(), st.integers(0, 20), st.integers(1, 8))))
def test_closed_spans_behave_as_a_set_of_days(changes):
    spans, days = (), set()
    for closing, start, length in changes:
        spans = (with_span if closing else without_span)(spans, (start, start + length))
        (days.update if closing else days.difference_update)(range(start, start + length))
        edges = [edge for span in spans for edge in span]
        assert edges == sorted(set(edges))
        assert {day for span in spans for day in range(*span)} == days
