"""The Subscribe RPC, which describes each record and what it changed."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from functools import partial
from typing import Any

from counterfoil.v1 import change_pb2 as pb
from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.epochs import EpochStarted
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.metadata import decode_metadata
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.ranges import Range
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.annotations import TransactionAnnotated
from counterfoil_service.domain.posting.transactions import Transaction
from counterfoil_service.domain.rules import decisions
from counterfoil_service.domain.rules.policies import VersionRow
from counterfoil_service.features.changes.feeds import Feeds
from counterfoil_service.features.changes.queries import rows_between
from counterfoil_service.features.changes.reader import Cursor, cursor_at, records_after
from counterfoil_service.features.disputes.handlers import dispute_message
from counterfoil_service.features.disputes.model import DisputeRow
from counterfoil_service.features.disputes.queries import read_breaches
from counterfoil_service.features.erasure.model import PrivateDataErased
from counterfoil_service.features.invoices.model import InvoiceRow
from counterfoil_service.features.ledger.account_handlers import account_action, format_minimum
from counterfoil_service.features.ledger.transaction_handlers import (
    annotation_message,
    fill_transaction,
)
from counterfoil_service.features.payments.handlers import early_failure_message, payment_message
from counterfoil_service.features.payments.model import PaymentAction, PaymentRow
from counterfoil_service.features.payments.references import FailureReported
from counterfoil_service.features.payments.step_queries import StepRow
from counterfoil_service.features.proofs.handlers import epoch_message
from counterfoil_service.features.refunds.handlers import refund_message
from counterfoil_service.features.refunds.model import RefundRow
from counterfoil_service.features.rules.handlers import rule_version_message
from counterfoil_service.features.transfers.handlers import transfer_message
from counterfoil_service.features.transfers.model import TransferRow
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_name, hash_field, timestamp
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import head_position, read_all_records, read_head

REPLY_BYTES = 2**20


async def subscribe(
    call: Call, request: pb.SubscribeRequest
) -> AsyncGenerator[pb.SubscribeResponse]:
    after_hash = hash_field("after_hash", request.after_hash) if request.after_hash else None
    start = Range(request.after_position, after_hash)
    if request.from_head and start.after_position:
        raise InvalidArgument("give from_head or after_position, not both", field="from_head")
    ledger, backend = await call.ledger(request.ledger), call.backend
    async with call.connection() as connection:
        if request.from_head:
            head = await read_head(connection, ledger)
            cursor = Cursor(head.position, head.hash)
        else:
            cursor = await cursor_at(backend.keyring, connection, ledger, start)
    feeds = backend.shared(Feeds)
    async with aclosing(feeds.follow(ledger, cursor, partial(_read_reply, backend))) as replies:
        async for reply in replies:
            yield reply


async def _read_reply(backend: Backend, ledger: Ledger, cursor: Cursor) -> pb.SubscribeResponse:
    """Reads the events after `cursor`: as many as fit in `REPLY_BYTES`, or one if it is larger."""
    async with backend.database.readers.acquire() as connection:
        head = await head_position(connection, ledger)
        records = await records_after(backend.keyring, connection, ledger, cursor, head)
        events = {record.position: _event_message(record) for record in records}
        if records:
            await _add_accounts(connection, ledger, records, events)
            await _add_rules(connection, ledger, records, events)
            await _add_invoices(connection, ledger, events)
            await _add_steps(connection, ledger, records, events)
    await backend.standby.confirm_read(ledger)
    reply = pb.SubscribeResponse(
        position=cursor.position, hash=cursor.hash.hex(), head_position=head
    )
    size_bytes = 0
    for event in events.values():
        size_bytes += event.ByteSize()
        if reply.events and size_bytes > REPLY_BYTES:
            break
        reply.events.append(event)
        reply.position, reply.hash = event.position, event.hash
    return reply


def _event_message(record: Record[Any]) -> pb.Event:
    """Describes a record by copying chosen fields, so that no secret in it leaks by default."""
    content = record.content
    event = pb.Event(
        position=record.position,
        hash=record.hash.hex(),
        record_time=timestamp(record.time),
        kind=record.event.__struct_config__.tag,
        principal=content.principal,
        actor=content.actor,
        idempotency_key=content.idempotency_key,
    )
    if content.decision or isinstance(record.event, decisions.Denied):
        event.decision_id = record.id(decisions.ID_PREFIX)
    if isinstance(record.event, Transaction):
        fill_transaction(event.transaction, record)
    elif isinstance(record.event, TransactionAnnotated):
        event.annotation.CopyFrom(annotation_message(record))
    elif isinstance(record.event, PrivateDataErased):
        event.reason = record.event.reason
        event.erased_positions.extend(record.event.positions)
    elif isinstance(record.event, EpochStarted):
        event.epoch.CopyFrom(epoch_message(record))
    elif isinstance(record.event, decisions.Excluded):
        event.decision_id = record.event.decision_id
    elif isinstance(record.event, FailureReported):
        event.action, event.reason = PaymentAction.FAIL, record.event.reason
        event.payment.CopyFrom(early_failure_message(record))
    return event


async def _add_accounts(
    connection: Connection,
    ledger: Ledger,
    records: Sequence[Record[Any]],
    events: dict[int, pb.Event],
) -> None:
    recorded = {record.position: record.event for record in records}
    for row in await rows_between(connection, ledger, AccountRow, min(recorded), max(recorded)):
        event, cause = events[row.position], recorded[row.position]
        event.action, event.reason = account_action(cause), getattr(cause, "reason", "")
        event.account.CopyFrom(_account_message(row))


async def _add_rules(
    connection: Connection,
    ledger: Ledger,
    records: Sequence[Record[Any]],
    events: dict[int, pb.Event],
) -> None:
    recorded = {record.position: record.event for record in records}
    for row in await rows_between(connection, ledger, VersionRow, min(recorded), max(recorded)):
        if row.version == getattr(recorded[row.position], "version", None):
            event = events[row.position]
            event.action, event.reason = row.action, row.reason
            event.rule.CopyFrom(rule_version_message(row))


async def _add_invoices(
    connection: Connection, ledger: Ledger, events: dict[int, pb.Event]
) -> None:
    rows = await rows_between(connection, ledger, InvoiceRow, min(events), max(events))
    for row in sorted(rows, key=lambda row: row.number):
        event = events[row.position]
        event.action, event.reason = row.action, row.reason
        event.invoices.append(_invoice_message(row))


async def _add_steps(
    connection: Connection,
    ledger: Ledger,
    records: Sequence[Record[Any]],
    events: dict[int, pb.Event],
) -> None:
    """Adds each payment, refund, dispute and transfer that changed, as it was at the time."""
    span = records[0].position, records[-1].position
    payments = await rows_between(connection, ledger, PaymentRow, *span)
    refunds = await rows_between(connection, ledger, RefundRow, *span)
    disputes = await rows_between(connection, ledger, DisputeRow, *span)
    transfers = await rows_between(connection, ledger, TransferRow, *span)
    steps: list[StepRow] = [*payments, *refunds, *disputes, *transfers]
    created = await read_all_records(connection, ledger, {row.created for row in steps})
    creations: dict[int, Any] = {record.position: record.event for record in created}
    breached = await read_breaches(connection, ledger, disputes) if disputes else {}
    # A refund or dispute also changes its payment. Payments come first in `steps`, so the event
    # ends up with the action and reason of the refund or dispute.
    for row in steps:
        event, created = events[row.position], creations[row.created]
        event.action, event.reason = row.action, row.reason
        match row:
            case PaymentRow():
                event.payment.CopyFrom(payment_message(row, created, row.time))
            case RefundRow():
                event.refund.CopyFrom(refund_message(row, created, row.time))
            case DisputeRow():
                event.dispute.CopyFrom(dispute_message(row, created, breached[row.position]))
            case TransferRow():
                event.transfer.CopyFrom(transfer_message(row, created))


def _account_message(row: AccountRow) -> pb.ChangedAccount:
    return pb.ChangedAccount(
        name=row.name,
        type=enum_name(row.type),
        currency=row.currency,
        owner=row.owner,
        min_balance=format_minimum(row),
        state=enum_name(row.state),
        debits_frozen=row.debits_frozen,
        metadata=decode_metadata(row.metadata),
    )


def _invoice_message(row: InvoiceRow) -> pb.ChangedInvoice:
    return pb.ChangedInvoice(
        id=row.id,
        number=row.number,
        state=enum_name(row.state_at(row.time)),
        customer=row.customer,
        currency=row.currency,
        total=from_minor(row.total, row.scale),
        owed=from_minor(row.owed, row.scale),
        change=from_minor(row.change, row.scale),
    )
