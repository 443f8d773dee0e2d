"""The RPCs that request, approve, pay out and read refunds, and the one that returns a payment."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Any

from msgspec.structs import asdict

from counterfoil.v1 import payment_pb2 as pb
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.commands import Command
from counterfoil_service.domain.chain.money import from_minor, normal_amount
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.payments import step_queries
from counterfoil_service.features.payments.handlers import write_payment
from counterfoil_service.features.payments.search import filter_by_reference, find_by_metadata
from counterfoil_service.features.payments.step_handlers import (
    draw_on_field,
    history_messages,
    list_filter,
    require_id_or_reference,
    split_messages,
    splits_field,
    write_step,
)
from counterfoil_service.features.refunds import queries
from counterfoil_service.features.refunds.commands import ChangeRefund, RefundPayment, RequestRefund
from counterfoil_service.features.refunds.events import RefundRequested, as_routed
from counterfoil_service.features.refunds.model import (
    ID_PREFIX,
    RefundAction,
    RefundRow,
    RefundState,
    find_refund,
    refund_by_reference,
)
from counterfoil_service.features.refunds.repayments import drawn_amount
from counterfoil_service.features.refunds.returned_payments import ReturnPayment
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import (
    enum_name,
    period_fields,
    time_field,
    timestamp,
)
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.metadata_index import Indexed


async def return_payment(call: Call, request: pb.ReturnPaymentRequest) -> pb.ReturnPaymentResponse:
    command = ReturnPayment(
        payment_id=request.payment_id,
        reason=request.reason,
        gateway_reference=request.gateway_reference,
        effective_time=time_field(request, "effective_time"),
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    return pb.ReturnPaymentResponse(**await write_payment(call, request.ledger, command))


async def refund_payment(call: Call, request: pb.RefundPaymentRequest) -> pb.RefundPaymentResponse:
    command = RefundPayment(
        payment_id=request.payment_id,
        amount=normal_amount("amount", request.amount),
        reason=request.reason,
        splits=splits_field(request),
        gateway_reference=request.gateway_reference,
        draw_on=draw_on_field(request),
        metadata=dict(request.metadata) or None,
        effective_time=time_field(request, "effective_time"),
        override_min_balance=request.override_min_balance,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    return pb.RefundPaymentResponse(**await _write(call, request.ledger, command))


async def request_refund(call: Call, request: pb.RequestRefundRequest) -> pb.RequestRefundResponse:
    command = RequestRefund(
        payment_id=request.payment_id,
        amount=normal_amount("amount", request.amount),
        reason=request.reason,
        splits=splits_field(request),
        due_time=time_field(request, "due_time"),
        concurrent=request.concurrent,
        gateway_reference=request.gateway_reference,
        draw_on=draw_on_field(request),
        metadata=dict(request.metadata) or None,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    return pb.RequestRefundResponse(**await _write(call, request.ledger, command))


async def approve_refund(call: Call, request: pb.ApproveRefundRequest) -> pb.ApproveRefundResponse:
    return pb.ApproveRefundResponse(**await _change(call, request, RefundAction.APPROVE))


async def reject_refund(call: Call, request: pb.RejectRefundRequest) -> pb.RejectRefundResponse:
    return pb.RejectRefundResponse(**await _change(call, request, RefundAction.REJECT))


async def cancel_refund(call: Call, request: pb.CancelRefundRequest) -> pb.CancelRefundResponse:
    return pb.CancelRefundResponse(**await _change(call, request, RefundAction.CANCEL))


async def process_refund(call: Call, request: pb.ProcessRefundRequest) -> pb.ProcessRefundResponse:
    return pb.ProcessRefundResponse(**await _change(call, request, RefundAction.PROCESS))


async def complete_refund(
    call: Call, request: pb.CompleteRefundRequest
) -> pb.CompleteRefundResponse:
    return pb.CompleteRefundResponse(**await _change(call, request, RefundAction.COMPLETE))


async def fail_refund(call: Call, request: pb.FailRefundRequest) -> pb.FailRefundResponse:
    return pb.FailRefundResponse(**await _change(call, request, RefundAction.FAIL))


async def retry_refund(call: Call, request: pb.RetryRefundRequest) -> pb.RetryRefundResponse:
    return pb.RetryRefundResponse(**await _change(call, request, RefundAction.RETRY))


async def get_refund(call: Call, request: pb.GetRefundRequest) -> pb.GetRefundResponse:
    id, reference = request.refund_id, request.gateway_reference
    require_id_or_reference("refund_id", id, reference)

    def find(book: Book) -> RefundRow:
        return find_refund(book, id) if id else refund_by_reference(book, reference)

    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        refund = await read_state(connection, ledger, position, find)
        (message,) = await _messages(connection, ledger, [refund], call.now())
        steps = await history_messages(connection, ledger, refund, pb.RefundChange)
    return pb.GetRefundResponse(refund=message, history=steps)


async def list_refunds(call: Call, request: pb.ListRefundsRequest) -> pb.ListRefundsResponse:
    page, now = Page(request, start=0), call.now()
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        where = await list_filter(connection, ledger, position, request, RefundRow, RefundState)
        if request.overdue:
            queries.filter_overdue(where, now)
        await filter_by_reference(connection, ledger, where, ID_PREFIX, request.gateway_reference)
        read = partial(step_queries.read_page, connection, RefundRow)
        found = await find_by_metadata(
            call, connection, ledger, Indexed.REFUND, request, page, where, read
        )
        messages = await _messages(connection, ledger, found.items, now)
    messages, token = page.fill_found(found, messages, lambda refund: refund.created)
    return pb.ListRefundsResponse(refunds=messages, next_page_token=token)


async def get_refund_timeliness(
    call: Call, request: pb.GetRefundTimelinessRequest
) -> pb.GetRefundTimelinessResponse:
    period = period_fields(request)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        counts = await queries.count_by_timeliness(connection, ledger, position, call.now(), period)
    return pb.GetRefundTimelinessResponse(**asdict(counts), share_in_time=counts.share_in_time)


async def _change(call: Call, request: Any, action: RefundAction) -> dict[str, Any]:
    command = ChangeRefund(
        refund_id=request.refund_id,
        action=action,
        reason=request.reason,
        gateway_reference=getattr(request, "gateway_reference", ""),
        draw_on=draw_on_field(request) if hasattr(request, "draw_on") else "",
        effective_time=time_field(request, "effective_time")
        if action is RefundAction.COMPLETE
        else None,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    return await _write(call, request.ledger, command)


async def _write(call: Call, ledger_name: str, command: Command) -> dict[str, Any]:
    refund, replayed = await write_step(call, ledger_name, command, RefundRow, _messages)
    return {"refund": refund, "replayed": replayed}


async def _messages(
    connection: Connection, ledger: Ledger, rows: Sequence[RefundRow], time: datetime
) -> list[pb.Refund]:
    pairs = await step_queries.with_creation_records(connection, ledger, rows)
    return [refund_message(row, requested.event, time) for row, requested in pairs]


def refund_message(row: RefundRow, requested: RefundRequested, time: datetime) -> pb.Refund:
    requested = as_routed(row, requested)
    return pb.Refund(
        id=row.id,
        state=enum_name(row.state),
        payment_id=row.payment_id,
        currency=row.currency,
        amount=requested.amount,
        splits=split_messages(requested.splits),
        reason=requested.reason,
        requester=row.requester,
        approvals=row.approvals,
        approvals_required=row.approvals_required,
        approval_threshold=requested.rule.above,
        policy_position=requested.rule.policy_position,
        transaction_id=row.transaction_id,
        create_time=timestamp(row.create_time),
        due_time=timestamp(row.due_time),
        overdue=row.overdue_at(time),
        position=row.position,
        gateway_reference=row.gateway_reference,
        metadata=requested.metadata,
        automatic=requested.is_automatic,
        draw_on=requested.routing.draw_on if requested.routing else "",
        drawn=from_minor(drawn_amount(requested, row.scale), row.scale),
    )
