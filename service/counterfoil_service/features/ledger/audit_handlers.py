"""The RPCs that list the events of the audit log and add to it."""

from contextlib import suppress

from msgspec.structs import asdict

from counterfoil.v1 import audit_pb2 as pb
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.audit import (
    Audited,
    AuditEvent,
    AuditRow,
    ReportEvent,
    reporter_key,
)
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Event, Record, RecordRow
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import period_fields, timestamp
from counterfoil_service.rpc.paging import REPLY_BYTES, Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.writer.audit import AuditQuery, find_events, stored_records

_FILTERS = ("ledger", "category", "event_type", "principal", "actor")
_ROWS_PER_READ = 50


async def list_audit_events(
    call: Call, request: pb.ListAuditEventsRequest
) -> pb.ListAuditEventsResponse:
    page = Page(request, start=0)
    filters = {field: getattr(request, field) for field in _FILTERS}
    for field, value in filters.items():
        limits.check_text(field, value)
    query = AuditQuery(filters, call.caller.ledgers, *period_fields(request), request.newest_first)
    chain = await call.backend.audit.chain()
    async with call.connection() as connection:
        found = await find_events(connection, chain, query, page.after, page.limit)
        messages = await _event_messages(connection, chain, found)
    events, token = page.fill(found, messages, lambda row: row.position)
    return pb.ListAuditEventsResponse(events=events, next_page_token=token)


async def record_audit_event(
    call: Call, request: pb.RecordAuditEventRequest
) -> pb.RecordAuditEventResponse:
    event = AuditEvent(
        request.category,
        request.event_type,
        request.message,
        request.ledger,
        dict(request.metadata) or None,
        request.amount,
        request.currency and normal_currency("currency", request.currency),
        call.peer,
    )
    key = reporter_key(call.principal, request.ledger, request.idempotency_key)
    command = ReportEvent(event, idempotency_key=key, actor=request.actor)
    if request.ledger:
        await call.ledger(request.ledger)
    outcome = await call.backend.audit.write(command, call.principal)
    return pb.RecordAuditEventResponse(
        event=_event_message(outcome.record, outcome.record.event), replayed=outcome.replayed
    )


async def _event_messages(
    connection: Connection, chain: Ledger, rows: list[AuditRow]
) -> list[pb.AuditEvent]:
    """Reads the events of these rows in order, and stops early once they would fill a reply."""
    messages: list[pb.AuditEvent] = []
    size_bytes = 0
    for start in range(0, len(rows), _ROWS_PER_READ):
        batch = rows[start : start + _ROWS_PER_READ]
        stored = await stored_records(connection, chain, [row.position for row in batch])
        messages += [_message_or_placeholder(row, stored.get(row.position)) for row in batch]
        size_bytes += sum(message.ByteSize() for message in messages[start:])
        if size_bytes > REPLY_BYTES:
            break
    return messages


def _message_or_placeholder(row: AuditRow, stored: RecordRow | None) -> pb.AuditEvent:
    """Returns a row's event, or only what the row itself holds if its record cannot be read.

    One damaged record must not hide the rest of the log just when the log is needed most.
    """
    with suppress(ValueError):
        if stored and isinstance(event := (record := open_record(stored)).event, Audited):
            return _event_message(record, event.as_audit_event())
    return pb.AuditEvent(
        position=row.position,
        record_time=timestamp(row.time),
        message="its record is missing or cannot be read; run Verify",
        **{field: getattr(row, field) for field in _FILTERS},
    )


def _event_message(record: Record[Event], event: AuditEvent) -> pb.AuditEvent:
    return pb.AuditEvent(
        position=record.position,
        hash=record.hash.hex(),
        record_time=timestamp(record.time),
        principal=record.content.principal,
        actor=record.content.actor,
        **asdict(event),
    )
