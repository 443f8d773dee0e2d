"""Incidents: damage that was found, and what an admin said in closing the matter."""

from datetime import datetime
from typing import Self

import msgspec

from counterfoil_service.domain.chain.alerts import Alert, AlertRow
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.records import Event, Record, Row

DATABASE = ""
"""Stands for the ledger of an incident that belongs to no one ledger."""
KEPT_FINDINGS = 100
ALERTED_FINDINGS = 10


class IncidentOpen(Refusal):
    """Damage was found, so the ledger takes no writes until an admin resolves the incident."""

    code = "FAILED_PRECONDITION"


class IncidentNotFound(Refusal):
    """No incident has this id."""

    code = "NOT_FOUND"


class Evidence(msgspec.Struct, frozen=True):
    """A finding, as it is kept."""

    position: int
    reason: str
    message: str


class Resolution(msgspec.Struct, frozen=True, omit_defaults=True):
    time: datetime
    note: str
    principal: str
    actor: str = ""


class Incident(msgspec.Struct, frozen=True, omit_defaults=True):
    """It carries its own id and times, since it may reach the audit chain long after."""

    id: str
    ledger: str
    open_time: datetime
    findings: tuple[Evidence, ...]
    findings_count: int
    resolution: Resolution | None = None

    @property
    def state(self) -> str:
        return "resolved" if self.resolution else "opened"

    def summary(self) -> str:
        if self.resolution:
            return self.resolution.note
        first = self.findings[0]
        where = f" at position {first.position}" if first.position else ""
        return f"{first.reason}{where}: {first.message}"

    def history(self) -> list["Incident"]:
        """The incident in each state that it has had."""
        return [msgspec.structs.replace(self, resolution=None), self] if self.resolution else [self]

    def alert_row(self, position: int = 0) -> AlertRow:
        """Its id and body are the same before and after the incident is on the chain."""
        details = {
            "findings": self.findings[:ALERTED_FINDINGS],
            "findings_count": self.findings_count,
        }
        time = self.resolution.time if self.resolution else self.open_time
        alert = Alert(f"incident.{self.state}", self.id, self.summary(), details)
        return alert.row(self.ledger, time, position)


class IncidentRow(Row, frozen=True):
    table = "incidents"
    key = "id"

    id: str
    ledger: str
    resolved: bool


class IncidentChanged(Event, frozen=True, tag="incident_changed"):
    """Holds the whole incident, so that any one record of it preserves what was found."""

    incident: Incident

    def apply(self, book: Book, record: Record[Self]) -> None:
        incident = self.incident
        book.put(
            IncidentRow(record.position, incident.id, incident.ledger, bool(incident.resolution))
        )
        book.put(incident.alert_row(record.position))
        self.as_audit_event().put_row(book, record)

    def as_audit_event(self) -> AuditEvent:
        incident = self.incident
        metadata = {"incident_id": incident.id, "findings": str(incident.findings_count)}
        event_type = f"incident_{incident.state}"
        return AuditEvent("integrity", event_type, incident.summary(), incident.ledger, metadata)


class RecordIncident(Command, frozen=True, tag="record_incident"):
    needs_key = False

    incident: Incident

    def decide(self, book: Book, writer: RecordWriter) -> IncidentChanged | None:
        known = book.get(IncidentRow, self.incident.id)
        if known and (known.resolved or not self.incident.resolution):
            return None
        return IncidentChanged(self.incident)
