"""Incidents: the record of damage that was found, and of how an admin resolved it."""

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
"""The `ledger` of an incident that concerns the whole database rather than one ledger."""
KEPT_FINDINGS = 100
"""The most findings that an incident stores."""
ALERTED_FINDINGS = 10
"""The most findings that an alert lists."""


class IncidentOpen(Refusal):
    """Damage was found, so the ledger takes no writes until an admin resolves the incident."""

    code = "FAILED_PRECONDITION"


class IncidentNotFound(Refusal):
    """No incident has this id."""

    code = "NOT_FOUND"


class Evidence(msgspec.Struct, frozen=True):
    """A finding in the form in which an incident stores it."""

    position: int
    reason: str
    message: str


class Resolution(msgspec.Struct, frozen=True, omit_defaults=True):
    time: datetime
    note: str
    principal: str
    actor: str = ""


class Incident(msgspec.Struct, frozen=True, omit_defaults=True):
    """One incident, open or resolved.

    It has its own id and times, because it may reach the audit chain long after it was opened.
    """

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
        """Returns a version of the incident for each state that it has had, oldest first."""
        return [msgspec.structs.replace(self, resolution=None), self] if self.resolution else [self]

    def alert_row(self, position: int = 0) -> AlertRow:
        """Returns the alert for the incident's current state.

        The alert has the same id and body before and after the incident reaches the audit chain.
        """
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
    """An incident was opened or resolved.

    Each record holds the whole incident, so the findings survive if either record does.
    """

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
    """Writes a version of an incident, unless the audit chain has that one or a later one."""

    needs_key = False

    incident: Incident

    def decide(self, book: Book, writer: RecordWriter) -> IncidentChanged | None:
        known = book.get(IncidentRow, self.incident.id)
        if known and (known.resolved or not self.incident.resolution):
            return None
        return IncidentChanged(self.incident)
