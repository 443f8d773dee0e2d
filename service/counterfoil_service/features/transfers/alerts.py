"""The record, on the audit chain, that two clearing accounts were found to disagree."""

from typing import Self

from counterfoil_service.domain.chain.alerts import Alert
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.records import Event, Record


class ClearingMismatch(Event, frozen=True, tag="clearing_mismatch"):
    ledger: str
    other_ledger: str
    currency: str
    difference: str
    """The sum of the two accounts' balances, apart from transfers in flight. It should be zero."""
    message: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        details = {
            "other_ledger": self.other_ledger,
            "currency": self.currency,
            "difference": self.difference,
        }
        alert = Alert("clearing.mismatch", record.id("clr"), self.message, details)
        book.put(alert.row(self.ledger, record.time, record.position, record.hash))
        self.as_audit_event().put_row(book, record)

    def as_audit_event(self) -> AuditEvent:
        metadata = {"other_ledger": self.other_ledger}
        about = self.message, self.ledger, metadata, self.difference, self.currency
        return AuditEvent("integrity", "clearing_mismatch", *about)


class RecordMismatch(Command, frozen=True, tag="record_clearing_mismatch"):
    mismatch: ClearingMismatch

    def fingerprint(self) -> str:
        """The key says which mismatch this is. Its message may differ between two servers."""
        return Command(idempotency_key=self.idempotency_key).fingerprint()

    def decide(self, book: Book, writer: RecordWriter) -> ClearingMismatch:
        return self.mismatch
