"""The RPCs that open, decide and read disputes."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from counterfoil.v1 import payment_pb2 as pb
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.commands import Command
from counterfoil_service.domain.chain.money import from_minor, normal_amount
from counterfoil_service.features.disputes import queries
from counterfoil_service.features.disputes.commands import ChangeDispute, OpenDispute
from counterfoil_service.features.disputes.model import (
    BreachRow,
    DisputeAction,
    DisputeOpened,
    DisputeRow,
    DisputeState,
    dispute_by_reference,
    find_dispute,
)
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.payments import step_queries
from counterfoil_service.features.payments.step_handlers import (
    draw_on_field,
    history_messages,
    list_filter,
    require_id_or_reference,
    split_messages,
    splits_field,
    write_step,
)
from counterfoil_service.features.refunds.repayments import drawn_amount
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_name, time_field, timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.loader import read_state


async def open_dispute(call: Call, request: pb.OpenDisputeRequest) -> pb.OpenDisputeResponse:
    command = OpenDispute(
        payment_id=request.payment_id,
        amount=normal_amount("amount", request.amount),
        reason=request.reason,
        splits=splits_field(request),
        gateway_reference=request.gateway_reference,
        draw_on=draw_on_field(request),
        even_if_refunded=request.even_if_refunded,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    return pb.OpenDisputeResponse(**await _write(call, request.ledger, command))


async def review_dispute(call: Call, request: pb.ReviewDisputeRequest) -> pb.ReviewDisputeResponse:
    return pb.ReviewDisputeResponse(**await _change(call, request, DisputeAction.REVIEW))


async def win_dispute(call: Call, request: pb.WinDisputeRequest) -> pb.WinDisputeResponse:
    return pb.WinDisputeResponse(**await _change(call, request, DisputeAction.WIN))


async def lose_dispute(call: Call, request: pb.LoseDisputeRequest) -> pb.LoseDisputeResponse:
    return pb.LoseDisputeResponse(**await _change(call, request, DisputeAction.LOSE))


async def get_dispute(call: Call, request: pb.GetDisputeRequest) -> pb.GetDisputeResponse:
    id, reference = request.dispute_id, request.gateway_reference
    require_id_or_reference("dispute_id", id, reference)

    def find(book: Book) -> DisputeRow:
        return find_dispute(book, id) if id else dispute_by_reference(book, reference)

    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        dispute = await read_state(connection, ledger, position, find)
        (message,) = await _messages(connection, ledger, [dispute], call.now())
        steps = await history_messages(connection, ledger, dispute, pb.DisputeChange)
    return pb.GetDisputeResponse(dispute=message, history=steps)


async def list_disputes(call: Call, request: pb.ListDisputesRequest) -> pb.ListDisputesResponse:
    page = Page(request, start=0)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        where = await list_filter(connection, ledger, position, request, DisputeRow, DisputeState)
        found = await step_queries.read_page(connection, DisputeRow, where, page.after, page.limit)
        messages = await _messages(connection, ledger, found, call.now())
    messages, token = page.fill(found, messages, lambda dispute: dispute.created)
    return pb.ListDisputesResponse(disputes=messages, next_page_token=token)


async def _change(call: Call, request: Any, action: DisputeAction) -> dict[str, Any]:
    command = ChangeDispute(
        dispute_id=request.dispute_id,
        action=action,
        reason=request.reason,
        effective_time=None
        if action is DisputeAction.REVIEW
        else time_field(request, "effective_time"),
        after_loss=action is DisputeAction.WIN and request.after_loss,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    return await _write(call, request.ledger, command)


async def _write(call: Call, ledger_name: str, command: Command) -> dict[str, Any]:
    dispute, replayed = await write_step(call, ledger_name, command, DisputeRow, _messages)
    return {"dispute": dispute, "replayed": replayed}


async def _messages(
    connection: Connection, ledger: Ledger, rows: Sequence[DisputeRow], time: datetime
) -> list[pb.Dispute]:
    pairs = await step_queries.with_creation_records(connection, ledger, rows)
    breaches = await queries.read_breaches(connection, ledger, rows)
    return [dispute_message(row, opened.event, breaches[row.position]) for row, opened in pairs]


def dispute_message(
    row: DisputeRow, opened: DisputeOpened, breaches: list[BreachRow]
) -> pb.Dispute:
    return pb.Dispute(
        id=row.id,
        state=enum_name(row.state),
        payment_id=row.payment_id,
        currency=row.currency,
        amount=opened.amount,
        splits=split_messages(opened.splits),
        reason=opened.reason,
        gateway_reference=row.gateway_reference,
        transaction_id=row.transaction_id,
        breaches=[
            pb.MinimumBreach(account=each.account, shortfall=from_minor(each.shortfall, row.scale))
            for each in breaches
        ],
        create_time=timestamp(row.create_time),
        position=row.position,
        draw_on=opened.routing.draw_on if opened.routing else "",
        drawn=from_minor(drawn_amount(opened, row.scale), row.scale),
        recovery_transaction_id=row.recovery_transaction_id,
    )
