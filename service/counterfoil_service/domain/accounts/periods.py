"""A ledger's time zone, and its closed periods, which take no postings.

A command turns dates into instants and records those, so a replay needs no time zone database.
"""

from bisect import bisect_right
from datetime import datetime
from typing import Self

from counterfoil_service.domain.accounts.dates import BEGINNING, END, Period, Span
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument, InvalidTransition, Refusal
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.chain.settings import Setting

CLOSED_SPANS = 500

Spans = tuple[Span, ...]
"""Closed periods, in order. No two of them overlap or touch."""

TIME_ZONE = Setting("time_zone", str, default="UTC")
CLOSED_PERIODS_NAME = "closed_periods"
CLOSED_PERIODS = Setting[Spans](CLOSED_PERIODS_NAME, Spans, default=())


class PeriodClosed(Refusal):
    """The effective time lies in a closed period. Give another date, or reopen the period."""

    code = "FAILED_PRECONDITION"


class TimeZoneInUse(Refusal):
    """The time zone cannot change while a period is closed. Reopen the period first."""

    code = "FAILED_PRECONDITION"


class TimeZoneSet(Event, frozen=True, tag="time_zone_set"):
    time_zone: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        if CLOSED_PERIODS.get(book) and TIME_ZONE.get(book) != self.time_zone:
            raise TimeZoneInUse(
                "another time zone would move postings into and out of the closed periods; "
                "reopen them first"
            )
        TIME_ZONE.put(book, record.position, self.time_zone)


class PeriodChanged(Event, frozen=True, tag="period_changed"):
    closed: bool
    period: Period
    time_zone: str
    start_time: datetime
    end_time: datetime
    reason: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        before = CLOSED_PERIODS.get(book)
        change = with_span if self.closed else without_span
        after = change(before, (self.start_time, self.end_time))
        if after == before:
            state = "CLOSED" if self.closed else "OPEN"
            raise InvalidTransition(f"all of the period is {state} already", state=state)
        limits.check_size("the ledger", len(after), CLOSED_SPANS, "separate closed periods")
        CLOSED_PERIODS.put(book, record.position, after)


class SetTimeZone(Command, frozen=True, tag="set_time_zone"):
    time_zone: str

    def decide(self, book: Book, writer: RecordWriter) -> TimeZoneSet:
        return TimeZoneSet(self.time_zone)


class ChangePeriod(Command, frozen=True, tag="change_period"):
    closed: bool
    period: Period
    reason: str = ""

    def validate(self) -> None:
        if self.period.last_date is None:
            raise InvalidArgument("period is required, and must have an end", field="period")
        limits.check_reason(self.reason, required=not self.closed)

    def decide(self, book: Book, writer: RecordWriter) -> PeriodChanged:
        zone = TIME_ZONE.get(book)
        start, end = self.period.span(zone)
        if start == end:
            raise InvalidArgument(f"{zone} skipped that day", field="period")
        return PeriodChanged(self.closed, self.period, zone, start, end, self.reason)


def closed_span(book: Book, time: datetime) -> Span | None:
    """Returns the closed period that a time lies in, if any. A period's end is not part of it."""
    spans = CLOSED_PERIODS.get(book)
    if spans and (started := bisect_right(spans, (time, END))) and time < spans[started - 1][1]:
        return spans[started - 1]
    return None


def first_open_time(book: Book, time: datetime) -> datetime:
    """Returns the time itself, or the end of the closed period that it lies in."""
    span = closed_span(book, time)
    return span[1] if span else time


def first_open_time_if_later(book: Book, time: datetime | None, than: datetime) -> datetime | None:
    """Returns `first_open_time` of a time that is later than another, and otherwise None."""
    return first_open_time(book, time) if time and time > than else None


def check_period_open(book: Book, effective_time: datetime) -> None:
    if span := closed_span(book, effective_time):
        start, end = span
        since = f"from {start.isoformat()} " if start > BEGINNING else ""
        raise PeriodClosed(
            f"{effective_time.isoformat()} lies in a period that is closed "
            f"{since}until {end.isoformat()}"
        )


def with_span(spans: Spans, added: Span) -> Spans:
    """Adds a span, and merges it with those that it overlaps or touches."""
    joined = [added, *(span for span in spans if span[0] <= added[1] and added[0] <= span[1])]
    whole = min(start for start, _ in joined), max(end for _, end in joined)
    return tuple(sorted([whole, *without_span(spans, whole)]))


def without_span(spans: Spans, removed: Span) -> Spans:
    pieces = (
        piece
        for start, end in spans
        for piece in ((start, min(end, removed[0])), (max(start, removed[1]), end))
    )
    return tuple((start, end) for start, end in pieces if start < end)
