"""The operations of IntegrityService. Where `ledger` is optional, the default is every ledger."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum, auto

from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import integrity_pb2 as pb
from counterfoil.values import Finding, Head


class IntegrityState(StrEnum):
    HEALTHY = auto()
    DEGRADED = auto()


class IncidentState(StrEnum):
    OPEN = auto()
    RESOLVED = auto()


@dataclass(frozen=True, slots=True)
class LedgerIntegrity:
    """How far the monitor has checked one ledger.

    New records are verified up to `verified_position`. The last finished sweep checked all history
    again up to `swept_position`, and a sweep under way has reached `sweeping_position`.
    """

    ledger: str
    head_position: int
    verified_position: int
    verify_time: datetime | None
    swept_position: int
    sweep_time: datetime | None
    sweeping_position: int
    incident_id: str | None


@dataclass(frozen=True, slots=True)
class TableProtection:
    """A table is `protected` if it has the triggers and privileges that the server ships."""

    table: str
    protected: bool
    problems: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Status:
    state: IntegrityState
    open_incident_ids: tuple[str, ...]
    warnings: tuple[str, ...]
    tables: tuple[TableProtection, ...]
    problems: tuple[str, ...] = ()
    """What keeps the server from checking or serving at present. These do not mean damage."""


@dataclass(frozen=True, slots=True)
class ClockAcceptance:
    time: datetime
    replayed: bool


@dataclass(frozen=True, slots=True)
class ClockCorrection:
    position: int
    record_time: datetime
    true_time: datetime
    replayed: bool


@dataclass(frozen=True, slots=True)
class Resolution:
    time: datetime
    note: str
    principal: str
    actor: str | None


@dataclass(frozen=True, slots=True)
class Incident:
    id: str
    ledger: str | None
    state: IncidentState
    open_time: datetime
    summary: str
    findings_count: int
    recorded: bool
    findings: tuple[Finding, ...]
    resolution: Resolution | None


@dataclass(frozen=True, slots=True)
class IncidentResult:
    incident: Incident
    replayed: bool
    successor: Incident | None


@dataclass(frozen=True, slots=True)
class IntegritySnapshot:
    """The result of a finished sweep, in which the monitor checks a ledger's whole history."""

    id: str
    ledger: str
    start_time: datetime
    end_time: datetime
    head: Head
    valid: bool
    findings_count: int
    sweeps: int
    position: int
    content_hash: str


@dataclass(frozen=True, slots=True)
class AlertAttempt:
    alert_id: str
    type: str
    ledger: str | None
    subject: str
    number: int
    time: datetime
    content_hash: str
    delivered: bool
    status: int | None
    error: str | None
    position: int | None


class Integrity(Feature[TransportT]):
    @operation
    def get_status(self, ledger: str | None = None) -> Call[Status]:
        """Returns the monitor's state, the open incidents, and which tables are protected."""
        request = wire.build(
            pb.GetIntegrityStatusRequest, ledger=wire.optional(ledger), page_size=1
        )
        return Call(request, Status)

    @iteration
    def list_ledgers(
        self, ledger: str | None = None, *, page_size: int | None = None
    ) -> Pages[LedgerIntegrity]:
        """Yields, for each ledger, the position up to which it is verified, and when that was."""
        request = wire.build(
            pb.GetIntegrityStatusRequest,
            ledger=wire.optional(ledger),
            page_size=wire.optional(page_size),
        )
        return Pages(request, LedgerIntegrity, "ledgers")

    @iteration
    def list_incidents(
        self,
        ledger: str | None = None,
        *,
        state: IncidentState | str | None = None,
        page_size: int | None = None,
    ) -> Pages[Incident]:
        """Yields the open incidents and then the resolved ones, newest first."""
        request = wire.build(
            pb.ListIncidentsRequest,
            ledger=wire.optional(ledger),
            state=wire.enum(pb.IncidentState, state),
            page_size=wire.optional(page_size),
        )
        return Pages(request, Incident, "incidents")

    @operation
    def get_incident(self, incident_id: str, *, ledger: str | None = None) -> Call[Incident]:
        """Returns an incident with its findings."""
        request = wire.build(
            pb.GetIncidentRequest, incident_id=incident_id, ledger=wire.optional(ledger)
        )
        return Call(request, Incident, "incident")

    @operation
    def resolve_incident(
        self, incident_id: str, note: str, *, ledger: str | None = None, actor: str | None = None
    ) -> Call[IncidentResult]:
        """Closes an incident. If damage remains, a new one opens: the result's `successor`."""
        request = wire.build(
            pb.ResolveIncidentRequest,
            incident_id=incident_id,
            note=note,
            ledger=wire.optional(ledger),
            actor=wire.optional(actor),
        )
        return Call(request, IncidentResult)

    @iteration
    def list_snapshots(
        self, ledger: str | None = None, *, page_size: int | None = None
    ) -> Pages[IntegritySnapshot]:
        """Yields the results of the monitor's finished sweeps, newest first."""
        request = wire.build(
            pb.ListIntegritySnapshotsRequest,
            ledger=wire.optional(ledger),
            page_size=wire.optional(page_size),
        )
        return Pages(request, IntegritySnapshot, "snapshots")

    @iteration
    def list_alert_attempts(
        self, ledger: str | None = None, *, subject: str | None = None, page_size: int | None = None
    ) -> Pages[AlertAttempt]:
        """Yields the attempts to deliver alerts, newest first."""
        request = wire.build(
            pb.ListAlertAttemptsRequest,
            ledger=wire.optional(ledger),
            subject=wire.optional(subject),
            page_size=wire.optional(page_size),
        )
        return Pages(request, AlertAttempt, "attempts")

    @operation
    def accept_clock(self, reason: str, *, actor: str | None = None) -> Call[ClockAcceptance]:
        """Accepts that the clock is right after a jump, so that every replica writes again."""
        request = wire.build(pb.AcceptClockRequest, reason=reason, actor=wire.optional(actor))
        return Call(request, ClockAcceptance)

    @operation
    def correct_clock(
        self, ledger: str, reason: str, *, idempotency_key: str, actor: str | None = None
    ) -> Call[ClockCorrection]:
        """Returns a ledger to the true date after a clock that was ahead stamped its records."""
        request = wire.build(
            pb.CorrectClockRequest,
            ledger=ledger,
            reason=reason,
            idempotency_key=idempotency_key,
            actor=wire.optional(actor),
        )
        return Call(request, ClockCorrection)
