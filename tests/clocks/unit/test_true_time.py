"""How record time and true time map to each other after corrections of the clock."""

from datetime import UTC, datetime, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from counterfoil_service.domain.chain.true_time import (
    Correction,
    first_record_time_from,
    record_time_at,
    true_time,
)

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
NOW = datetime(2026, 3, 1, tzinfo=UTC)
TICK = timedelta.resolution
spans = st.timedeltas(timedelta(0), timedelta(days=800))
leads = st.timedeltas(timedelta(minutes=1), timedelta(days=365 * 6_000))


@seeded
@given(leads, spans)
def test_record_time_never_falls_and_stands_for_the_true_time_within_a_millisecond(lead, later):
    corrections = (Correction(NOW + lead, NOW),)
    stamped = record_time_at(corrections, NOW + later)
    assert stamped >= max(NOW + lead, NOW + later)
    assert timedelta(0) <= NOW + later - true_time(corrections, stamped) < timedelta(milliseconds=1)


@seeded
@given(leads, spans)
def test_a_window_starts_at_just_the_records_whose_true_time_is_in_it(lead, later):
    corrections, start = (Correction(NOW + lead, NOW),), NOW + later + TICK
    first = first_record_time_from(corrections, start)
    assert true_time(corrections, first - TICK) < start <= true_time(corrections, first)


def test_a_window_from_before_the_correction_holds_all_that_the_wrong_clock_stamped():
    corrections = (Correction(NOW + timedelta(days=365), NOW),)
    for start in (NOW - timedelta(hours=1), NOW):
        assert first_record_time_from(corrections, start) == start


def test_record_time_equals_true_time_once_that_has_caught_up():
    corrections = (Correction(NOW + timedelta(days=365), NOW),)
    later = NOW + timedelta(days=366)
    assert record_time_at(corrections, later) == later == true_time(corrections, later)


def test_a_second_correction_leaves_windows_that_start_before_it_as_they_were():
    first = Correction(NOW + timedelta(days=365), NOW)
    second = Correction(NOW + timedelta(days=900), NOW + timedelta(days=10))
    start = NOW + timedelta(days=5)
    assert first_record_time_from((first, second), start) == first_record_time_from((first,), start)
    later = NOW + timedelta(days=11)
    assert true_time((first, second), record_time_at((first, second), later)) == later
