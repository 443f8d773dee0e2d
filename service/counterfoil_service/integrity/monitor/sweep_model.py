"""Integrity snapshots: records of what a finished sweep of one ledger covered and found."""

from datetime import datetime
from typing import Self

from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.records import Event, Record, Row

ID_PREFIX = "snp"


class IntegritySnapshotRow(Row, frozen=True):
    table = "snapshots"

    ledger: str


class SweepFinished(Event, frozen=True, tag="sweep_finished"):
    ledger: str
    start_time: datetime
    end_time: datetime
    head_position: int
    head_hash: str
    findings_count: int
    sweeps: int
    """How many sweeps, with this one, have finished since the last integrity snapshot."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        book.put(IntegritySnapshotRow(record.position, self.ledger))
        self.as_audit_event().put_row(book, record)

    def as_audit_event(self) -> AuditEvent:
        verdict = "damage was found" if self.findings_count else "all is valid"
        metadata = {
            "head_position": str(self.head_position),
            "head_hash": self.head_hash,
            "findings": str(self.findings_count),
        }
        return AuditEvent("integrity", "sweep_finished", verdict, self.ledger, metadata)


class RecordSweep(Command, frozen=True, tag="record_sweep"):
    needs_key = False

    sweep: SweepFinished

    def decide(self, book: Book, writer: RecordWriter) -> SweepFinished:
        return self.sweep
