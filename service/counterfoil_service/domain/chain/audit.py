"""The audit log, which is a chain like any ledger's but holds no money.

For another kind of event to appear in the log, give it a method `as_audit_event`, and have its
`apply` call `self.as_audit_event().put_row(book, record)`.
"""

import re
from datetime import datetime
from hashlib import sha256
from typing import Protocol, Self, runtime_checkable

from msgspec.structs import replace

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument, quoted
from counterfoil_service.domain.chain.money import normal_decimal
from counterfoil_service.domain.chain.records import Event, Record, Row, canonical_json

AUDIT_CHAIN = "_audit"
"""The name of the audit log's chain. No ledger can have this name."""
SERVER = "counterfoil"
"""The principal of what the server does by itself, or at its operator's command."""
ANONYMOUS = "anonymous"
"""The principal of a caller without credentials."""
SERVER_CATEGORIES = ("access", "evidence", "integrity", "keys")

_LABEL = re.compile(r"[a-z][a-z0-9_.-]{0,63}")


class AuditRow(Row, frozen=True):
    """The columns by which audit events are filtered. The rest of an event is in its record."""

    table = "audit_events"

    time: datetime
    category: str
    event_type: str
    principal: str
    actor: str
    ledger: str


class AuditEvent(Event, frozen=True, tag="audit_event"):
    category: str
    """One of `SERVER_CATEGORIES`, unless the event is external."""
    event_type: str
    """What happened, such as `key_rotated`."""
    message: str = ""
    ledger: str = ""
    """The ledger that it concerns, if any."""
    metadata: dict[str, str] | None = None
    amount: str = ""
    currency: str = ""
    peer: str = ""
    external: bool = False
    """True if a caller reported the event.

    The server then vouches only for who said so, and when.
    """

    def apply(self, book: Book, record: Record[Self]) -> None:
        self.put_row(book, record)

    def as_audit_event(self) -> "AuditEvent":
        return self

    def put_row(self, book: Book, record: Record[Event]) -> None:
        """Lists a record in the audit log. Other kinds of event on that chain use this too."""
        content = record.content
        book.put(
            AuditRow(
                record.position,
                record.time,
                self.category,
                self.event_type,
                content.principal,
                content.actor,
                self.ledger,
            )
        )


@runtime_checkable
class Audited(Protocol):
    def as_audit_event(self) -> AuditEvent:
        """Returns the event as the log shows it. What goes into `AuditRow` must never change."""


class RecordAuditEvent(Command, frozen=True, tag="record_audit_event"):
    needs_key = False

    event: AuditEvent

    def validate(self) -> None:
        event = self.event
        limits.require_text("category", event.category)
        limits.require_text("event_type", event.event_type)
        limits.check_text("message", event.message, limits.DESCRIPTION_CHARACTERS)
        limits.check_text("ledger", event.ledger)
        limits.check_metadata("metadata", event.metadata or {})

    def decide(self, book: Book, writer: RecordWriter) -> AuditEvent:
        return self.event


class ReportEvent(RecordAuditEvent, frozen=True, tag="report_event"):
    """Records an event that another service reports. `reporter_key` makes its idempotency key."""

    needs_key = True

    def validate(self) -> None:
        super().validate()
        event = self.event
        for field, label in (("category", event.category), ("event_type", event.event_type)):
            if not _LABEL.fullmatch(label):
                raise InvalidArgument(
                    f"{field} must be a lower-case letter and up to 63 more, or digits, dots, "
                    f"dashes and underscores, not {quoted(label)}",
                    field=field,
                )
        if event.category in SERVER_CATEGORIES:
            raise InvalidArgument(
                f"category {event.category} is the server's own; choose another", field="category"
            )
        if bool(event.amount) != bool(event.currency):
            raise InvalidArgument("amount and currency go together", field="amount")
        self._meaning()

    def decide(self, book: Book, writer: RecordWriter) -> AuditEvent:
        return replace(self.event, external=True)

    def fingerprint(self) -> str:
        return RecordAuditEvent(self._meaning(), actor=self.actor).fingerprint()

    def _meaning(self) -> AuditEvent:
        """Leaves out what a retry may change: the caller's address and the amount's format."""
        amount = self.event.amount
        return replace(self.event, peer="", amount=amount and normal_decimal("amount", amount))


def reporter_key(principal: str, ledger: str, key: str) -> str:
    """Makes an idempotency key private to its caller, since all callers share the audit chain."""
    limits.require_text("idempotency_key", key)
    return "external:" + sha256(canonical_json([principal, ledger, key])).hexdigest()
