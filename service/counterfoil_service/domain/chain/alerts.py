"""Alerts, and the attempts to deliver them.

An event on any ledger can raise an alert from its `apply`, with `Alert(...).put(book, record)`. The
alert is then committed together with its cause, so no crash can come between them.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Any, Self

import msgspec

from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.records import Event, Record, Row, canonical_json

MAX_ATTEMPTS = 84
"""With the pauses between them, this many attempts take about three days."""
LONGEST_PAUSE_SECONDS = 3_600
JITTER = 0.2
"""The largest share by which a pause is lengthened, so that retries do not come in waves."""


class AlertRow(Row, frozen=True):
    table = "alerts"
    order = ("position", "id")

    time: datetime
    id: str
    ledger: str
    type: str
    subject: str
    body: str
    """The JSON that is sent."""


class Alert(msgspec.Struct, frozen=True):
    """An alert as an event raises it.

    Verify derives the alert again from its record, so its wording is part of the stored format.
    """

    type: str
    """The kind of alert, such as `incident.opened`."""
    subject: str
    """The id of the thing that the alert is about. Delivery attempts are listed by this id."""
    message: str
    details: Mapping[str, object] = {}

    def put(self, book: Book, record: Record[Any]) -> None:
        """Adds the alert's row.

        One record may raise several alerts if their type or subject differs.
        """
        book.put(self.row(book.ledger.name, record.time, record.position, record.hash))

    def row(self, ledger: str, time: datetime, position: int, cause: bytes = b"") -> AlertRow:
        id = "alr_" + sha256(cause + canonical_json([self.type, self.subject])).hexdigest()[:24]
        data = {**self.details, "ledger": ledger, "subject": self.subject, "message": self.message}
        body = canonical_json({"type": self.type, "timestamp": time, "data": data})
        return AlertRow(position, time, id, ledger, self.type, self.subject, body.decode())


class AttemptRow(Row, frozen=True):
    table = "alert_attempts"
    key = "alert_id"

    time: datetime
    alert_id: str
    ledger: str
    subject: str
    number: int
    delivered: bool


class AlertAttempted(Event, frozen=True, tag="alert_attempted"):
    """Records on the audit chain that the server tried to deliver an alert, and how that went."""

    alert_id: str
    type: str
    ledger: str
    subject: str
    number: int
    time: datetime
    content_hash: str
    status: int = 0
    """The status of the HTTP reply, or 0 if there was no reply."""
    error: str = ""

    @property
    def delivered(self) -> bool:
        return 200 <= self.status < 300

    def apply(self, book: Book, record: Record[Self]) -> None:
        book.put(self.row(record.position))
        self.as_audit_event().put_row(book, record)

    def row(self, position: int) -> AttemptRow:
        about = self.alert_id, self.ledger, self.subject
        return AttemptRow(position, self.time, *about, self.number, self.delivered)

    def as_audit_event(self) -> AuditEvent:
        return AuditEvent(
            "integrity",
            "alert_delivered" if self.delivered else "alert_failed",
            f"attempt {self.number} to send {self.type}: {self.error or self.status}",
            self.ledger,
            {"alert_id": self.alert_id, "subject": self.subject, "content_hash": self.content_hash},
        )


class RecordAttempt(Command, frozen=True, tag="record_alert_attempt"):
    attempt: AlertAttempted

    def decide(self, book: Book, writer: RecordWriter) -> AlertAttempted:
        return self.attempt


def next_attempt_time(last: AttemptRow, *, endless: bool = False) -> datetime | None:
    """Returns when to try again, or None if the alert is delivered or has been given up.

    The pause doubles from a second up to an hour. The jitter is derived from the last attempt, so
    that every replica works out the same time.
    """
    if last.delivered or last.number < 1 or (last.number >= MAX_ATTEMPTS and not endless):
        return None
    pause_seconds = min(2 ** (min(last.number, MAX_ATTEMPTS) - 1), LONGEST_PAUSE_SECONDS)
    chance = sha256(f"{last.alert_id} {last.number}".encode()).digest()[0] / 256
    return last.time + timedelta(seconds=pause_seconds * (1 + JITTER * chance))
