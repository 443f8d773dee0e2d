"""The RPCs that list the monitor's integrity snapshots and its attempts to deliver alerts."""

from typing import Any

from counterfoil.proof.records import microseconds
from counterfoil.v1 import integrity_pb2 as pb
from counterfoil.v1.ledger_pb2 import Head
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.alerts import AlertAttempted
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Record, RecordRow
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.integrity.monitor.incident_queries import find_attempts, find_snapshots
from counterfoil_service.integrity.monitor.sweep_model import ID_PREFIX, SweepFinished
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN, table

# The list of attempts has two sections, in this order: those that still wait in the data directory,
# and those that are on the audit chain.
_UNRECORDED, _RECORDED = range(2)


async def list_integrity_snapshots(
    call: Call, request: pb.ListIntegritySnapshotsRequest
) -> pb.ListIntegritySnapshotsResponse:
    page = Page(request, start=END_OF_CHAIN)
    limits.check_text("ledger", request.ledger)
    chain = await call.backend.audit.chain()
    async with call.connection() as connection:
        found = await find_snapshots(connection, chain, request.ledger, page.after, page.limit)
        positions = [row.position for row in found]
        rows = await _records_at(connection, chain, positions)
    snapshots, token = page.fill(positions, map(_snapshot_message, rows), lambda key: key)
    return pb.ListIntegritySnapshotsResponse(snapshots=snapshots, next_page_token=token)


async def list_alert_attempts(
    call: Call, request: pb.ListAlertAttemptsRequest
) -> pb.ListAlertAttemptsResponse:
    page = Page(request, start=(_UNRECORDED, END_OF_CHAIN))
    limits.check_text("ledger", request.ledger)
    limits.check_text("subject", request.subject)
    (section, before), ledger, subject = page.after, request.ledger, request.subject
    waiting = [
        each
        for each in reversed(call.backend.monitor.attempts.unrecorded())
        if section == _UNRECORDED and microseconds(each.time) < before
        if ledger in ("", each.ledger) and subject in ("", each.subject)
    ]
    chain = await call.backend.audit.chain()
    async with call.connection() as connection:
        before = before if section == _RECORDED else END_OF_CHAIN
        found = await find_attempts(connection, chain, ledger, subject, before, page.limit)
        rows = await _records_at(connection, chain, [row.position for row in found])
    recorded = [_open_as(row, AlertAttempted) for row in rows]
    already_recorded = {record.event for record in recorded}
    listed = [
        ((_UNRECORDED, microseconds(a.time)), a, 0) for a in waiting if a not in already_recorded
    ]
    listed += [((_RECORDED, each.position), each.event, each.position) for each in recorded]
    messages = (_attempt_message(attempt, position) for _, attempt, position in listed)
    attempts, token = page.fill(listed, messages, lambda each: each[0])
    return pb.ListAlertAttemptsResponse(attempts=attempts, next_page_token=token)


def _attempt_message(attempt: AlertAttempted, position: int) -> pb.AlertAttempt:
    return pb.AlertAttempt(
        alert_id=attempt.alert_id,
        type=attempt.type,
        ledger=attempt.ledger,
        subject=attempt.subject,
        number=attempt.number,
        time=timestamp(attempt.time),
        content_hash=attempt.content_hash,
        delivered=attempt.delivered,
        status=attempt.status,
        error=attempt.error,
        position=position,
    )


async def _records_at(
    connection: Connection, chain: Ledger, positions: list[int]
) -> list[RecordRow]:
    """Returns the records at these positions, in the same order.

    These kinds of record are small, so the read needs no limit in bytes.
    """
    clauses = "WHERE ledger_id = $1 AND position = ANY($2)"
    found = await table(RecordRow).select(connection, clauses, chain.id, positions)
    rows = {row.position: row for row in found}
    if missing := set(positions) - rows.keys():
        raise BrokenRecord(f"record {min(missing)} of the audit chain is missing; run Verify")
    return [rows[position] for position in positions]


def _open_as(row: RecordRow, kind: type[Any]) -> Record[Any]:
    record = open_record(row)
    if not isinstance(record.event, kind):
        raise BrokenRecord(
            f"record {row.position} of the audit chain is not of the expected kind; run Verify"
        )
    return record


def _snapshot_message(row: RecordRow) -> pb.IntegritySnapshot:
    record = _open_as(row, SweepFinished)
    sweep: SweepFinished = record.event
    return pb.IntegritySnapshot(
        id=record.id(ID_PREFIX),
        ledger=sweep.ledger,
        start_time=timestamp(sweep.start_time),
        end_time=timestamp(sweep.end_time),
        head=Head(position=sweep.head_position, hash=sweep.head_hash),
        valid=not sweep.findings_count,
        findings_count=sweep.findings_count,
        sweeps=sweep.sweeps,
        position=row.position,
        content_hash=row.content_hash.hex(),
    )
