"""The operations of AuditService. proto/counterfoil/v1/audit.proto explains each field."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import audit_pb2 as pb
from counterfoil.values import Amount


@dataclass(frozen=True, slots=True)
class AuditEvent:
    position: int
    hash: str
    record_time: datetime
    category: str
    event_type: str
    principal: str
    actor: str | None
    peer: str | None
    ledger: str | None
    message: str
    metadata: Mapping[str, str]
    amount: Decimal | None
    currency: str | None
    external: bool


@dataclass(frozen=True, slots=True)
class AuditEventResult:
    event: AuditEvent
    replayed: bool


class Audit(Feature[TransportT]):
    @iteration
    def list_events(
        self,
        *,
        ledger: str | None = None,
        category: str | None = None,
        event_type: str | None = None,
        principal: str | None = None,
        actor: str | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        newest_first: bool = False,
        page_size: int | None = None,
    ) -> Pages[AuditEvent]:
        """Yields the audit log's events that match every filter."""
        request = wire.build(
            pb.ListAuditEventsRequest,
            ledger=wire.optional(ledger),
            category=wire.optional(category),
            event_type=wire.optional(event_type),
            principal=wire.optional(principal),
            actor=wire.optional(actor),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            newest_first=newest_first,
            page_size=wire.optional(page_size),
        )
        return Pages(request, AuditEvent, "events")

    @operation
    def record_event(
        self,
        category: str,
        event_type: str,
        *,
        idempotency_key: str,
        ledger: str | None = None,
        message: str | None = None,
        metadata: Mapping[str, str] | None = None,
        amount: Amount | None = None,
        currency: str | None = None,
        actor: str | None = None,
    ) -> Call[AuditEventResult]:
        """Adds the caller's own event to the audit log, where it is marked as `external`."""
        request = wire.build(
            pb.RecordAuditEventRequest,
            category=category,
            event_type=event_type,
            idempotency_key=idempotency_key,
            ledger=wire.optional(ledger),
            message=wire.optional(message),
            metadata=metadata,
            amount=wire.amount(amount),
            currency=wire.optional(currency),
            actor=wire.optional(actor),
        )
        return Call(request, AuditEventResult)
