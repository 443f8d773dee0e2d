"""The body of an alert, and the schedule on which it is retried."""

import json
from datetime import UTC, datetime, timedelta

from counterfoil_service.domain.chain.alerts import (
    MAX_ATTEMPTS,
    Alert,
    AttemptRow,
    next_attempt_time,
)
from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.records import Record

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


def due(number, delivered=False, id="alr"):
    return next_attempt_time(AttemptRow(1, NOON, id, "books", "txn_5", number, delivered))


def test_each_record_raises_alerts_of_its_own_with_the_body_to_send():
    book = Book(Ledger(1, "books", b""), Head())
    for position in (5, 6):
        record = Record(position, NOON, bytes([position]), None)
        Alert("limit.passed", "txn_5", "too much", {"amount": "9.00"}).put(book, record)
    first, second = book.rows
    assert first.id != second.id
    assert json.loads(first.body) == {
        "type": "limit.passed",
        "timestamp": "2026-03-02T12:00:00Z",
        "data": {"ledger": "books", "subject": "txn_5", "message": "too much", "amount": "9.00"},
    }


def test_pauses_double_up_to_an_hour_and_end_after_about_three_days():
    pauses = [due(number) - NOON for number in range(1, MAX_ATTEMPTS)]
    for pause, seconds in zip((*pauses[:3], pauses[-1]), [1, 2, 4, 3600], strict=True):
        assert seconds <= pause.total_seconds() < seconds * 1.2
    assert timedelta(days=3) < sum(pauses, timedelta()) < timedelta(days=3.5)
    assert due(MAX_ATTEMPTS) is None
    assert due(1, delivered=True) is None


def test_alerts_that_failed_together_are_not_retried_together():
    assert len({due(10, id=f"alr_{number}") for number in range(20)}) > 15
