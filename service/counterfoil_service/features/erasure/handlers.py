"""The ListPrivateData and EraseSubject RPCs."""

from typing import Any

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting import transactions
from counterfoil_service.features.erasure import queries
from counterfoil_service.features.erasure.model import EraseSubject
from counterfoil_service.features.invoices.issue import InvoiceIssued
from counterfoil_service.features.payments import model as payments
from counterfoil_service.features.payments.holding import PaymentCreated
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.rpc.private_data import show_private_data
from counterfoil_service.store.queries.records import read_records


async def list_private_data(
    call: Call, request: pb.ListPrivateDataRequest
) -> pb.ListPrivateDataResponse:
    page = Page(request, start=0)
    limits.require_text("subject", request.subject)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        found = await queries.subject_positions(
            connection, ledger, request.subject, page.after, page.limit
        )
        shown = [
            (_item(record), record) for record in await read_records(connection, ledger, found)
        ]
        await show_private_data(call, connection, ledger, shown)
    items, token = page.fill(found, [item for item, _ in shown], lambda position: position)
    return pb.ListPrivateDataResponse(items=items, next_page_token=token)


async def erase_subject(call: Call, request: pb.EraseSubjectRequest) -> pb.EraseSubjectResponse:
    command = EraseSubject(
        request.subject,
        request.reason,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    ledger = await call.ledger(request.ledger)
    outcome = await call.write(ledger, command)
    position, erased = outcome.record.position, outcome.record.event
    count = erased.earlier_count + len(erased.positions)
    if not outcome.replayed:
        facts = {"position": str(position), "erased_count": str(count)}
        event = AuditEvent("access", "subject_erased", request.reason, ledger.name, facts)
        await call.audit(event, request.actor)
    async with call.connection() as connection:
        remaining = await queries.count_after(connection, ledger, request.subject, position)
    return pb.EraseSubjectResponse(
        erased_count=count, position=position, replayed=outcome.replayed, remaining_count=remaining
    )


def _item(record: Record[Any]) -> pb.PrivateDataItem:
    match record.event:
        case transactions.Transaction():
            kind, id = "transaction", record.id(transactions.ID_PREFIX)
        case PaymentCreated():
            kind, id = "payment", record.id(payments.ID_PREFIX)
        case InvoiceIssued():
            kind, id = "invoice", record.event.id
        case _:
            kind, id = "account", getattr(record.event, "account", "")
    return pb.PrivateDataItem(
        position=record.position, record_time=timestamp(record.time), kind=kind, id=id
    )
