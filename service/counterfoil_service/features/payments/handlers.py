"""The RPCs that create, settle and read payments."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Any

from msgspec.structs import replace

from counterfoil.v1 import payment_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.commands import Command
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import from_minor, normal_amount
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.features.ledger.allocation_handlers import sources_field
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.payments import queries, step_queries
from counterfoil_service.features.payments.commands import (
    AdjustPayment,
    ChangePayment,
    CreatePayment,
    SettlePayment,
)
from counterfoil_service.features.payments.holding import PaymentCreated
from counterfoil_service.features.payments.model import (
    ID_PREFIX,
    PaymentAction,
    PaymentRow,
    PaymentState,
    shares_of,
)
from counterfoil_service.features.payments.references import (
    FailureReported,
    lone_failure,
    named_payment,
)
from counterfoil_service.features.payments.search import filter_by_reference, find_by_metadata
from counterfoil_service.features.payments.shares import ShareRow
from counterfoil_service.features.payments.sources import sources_of
from counterfoil_service.features.payments.step_handlers import (
    history_message,
    require_id_or_reference,
    splits_field,
    step_message,
    write_step,
)
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import (
    duration_field,
    enum_field,
    enum_name,
    period_fields,
    time_field,
    timestamp,
)
from counterfoil_service.rpc.paging import Page
from counterfoil_service.rpc.private_data import private_data_field, show_private_data
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.accounts import get_account
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.metadata_index import Indexed


async def create_payment(call: Call, request: pb.CreatePaymentRequest) -> pb.CreatePaymentResponse:
    if request.all_available and request.amount:
        raise InvalidArgument("give amount or all_available, not both", field="amount")
    has_only_sources = request.sources and not request.debit_account
    command = CreatePayment(
        debit_account=""
        if has_only_sources
        else normal_account("debit_account", request.debit_account),
        credit_account=normal_account("credit_account", request.credit_account),
        amount="" if request.all_available else normal_amount("amount", request.amount),
        currency=request.currency and normal_currency("currency", request.currency),
        gateway_reference=request.gateway_reference,
        description=request.description,
        metadata=dict(request.metadata) or None,
        expire_time=time_field(request, "expire_time"),
        ttl=duration_field(request, "ttl"),
        settle=request.settle,
        splits=splits_field(request),
        sources=sources_field(request),
        capture_limit=request.capture_limit
        and normal_amount("capture_limit", request.capture_limit),
        effective_time=time_field(request, "effective_time"),
        override_min_balance=request.override_min_balance,
        reason=request.reason,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
        private_data=private_data_field(request),
    )
    return pb.CreatePaymentResponse(**await write_payment(call, request.ledger, command))


async def process_payment(
    call: Call, request: pb.ProcessPaymentRequest
) -> pb.ProcessPaymentResponse:
    command = _parse_change(request, PaymentAction.PROCESS)
    return pb.ProcessPaymentResponse(**await write_payment(call, request.ledger, command))


async def adjust_payment(call: Call, request: pb.AdjustPaymentRequest) -> pb.AdjustPaymentResponse:
    command = AdjustPayment(
        payment_id=request.payment_id,
        amount=request.amount and normal_amount("amount", request.amount),
        expire_time=time_field(request, "expire_time"),
        ttl=duration_field(request, "ttl"),
        reason=request.reason,
        gateway_reference=request.gateway_reference,
        override_min_balance=request.override_min_balance,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    return pb.AdjustPaymentResponse(**await write_payment(call, request.ledger, command))


async def settle_payment(call: Call, request: pb.SettlePaymentRequest) -> pb.SettlePaymentResponse:
    command = SettlePayment(
        payment_id=request.payment_id,
        amount=request.amount and normal_amount("amount", request.amount),
        splits=splits_field(request),
        reason=request.reason,
        gateway_reference=request.gateway_reference,
        keep_open=request.keep_open,
        effective_time=time_field(request, "effective_time"),
        late=request.late,
        override_min_balance=request.override_min_balance,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    return pb.SettlePaymentResponse(**await write_payment(call, request.ledger, command))


async def fail_payment(call: Call, request: pb.FailPaymentRequest) -> pb.FailPaymentResponse:
    command, ledger = _parse_change(request, PaymentAction.FAIL), await call.ledger(request.ledger)
    outcome = await call.write(ledger, command)
    if isinstance(outcome.record.event, FailureReported):
        payment = early_failure_message(outcome.record)
    else:
        payment = await step_message(call, ledger, outcome, PaymentRow, partial(_messages, call))
    return pb.FailPaymentResponse(payment=payment, replayed=outcome.replayed)


async def get_payment(call: Call, request: pb.GetPaymentRequest) -> pb.GetPaymentResponse:
    id, reference, now = request.payment_id, request.gateway_reference, call.now()
    require_id_or_reference("payment_id", id, reference)

    def find(book: Book) -> tuple[PaymentRow, list[ShareRow]]:
        payment = named_payment(book, id, reference)
        return payment, shares_of(book, payment)

    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        if not id:
            failure = await read_state(
                connection, ledger, position, partial(lone_failure, reference=reference)
            )
            if failure:
                return pb.GetPaymentResponse(payment=early_failure_message(failure))
        payment, shares = await read_state(connection, ledger, position, find)
        (message,) = await _messages(call, connection, ledger, [payment], now)
        rows = await step_queries.read_history(connection, ledger, payment)
    steps = [_change_message(row) for row in rows]
    if payment.has_expired(now) and not payment.expiry_recorded:
        steps.append(pb.PaymentChange(state=message.state, record_time=message.expire_time))
    return pb.GetPaymentResponse(
        payment=message,
        history=steps,
        shares=[_share_message(share, payment.scale) for share in shares],
    )


async def list_payments(call: Call, request: pb.ListPaymentsRequest) -> pb.ListPaymentsResponse:
    page, now = Page(request, start=0), call.now()
    name = request.account and normal_account("account", request.account)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        where = step_queries.newest_steps(PaymentRow, ledger, position, period_fields(request))
        if request.state:
            queries.filter_by_state(where, enum_field(request, "state", PaymentState), now)
        if name:
            await get_account(connection, ledger, name)  # Refuses an account that does not exist.
        await filter_by_reference(connection, ledger, where, ID_PREFIX, request.gateway_reference)
        read = partial(queries.list_payments, connection, name)
        found = await find_by_metadata(
            call, connection, ledger, Indexed.PAYMENT, request, page, where, read
        )
        messages = await _messages(call, connection, ledger, found.items, now)
    messages, token = page.fill_found(found, messages, lambda payment: payment.created)
    return pb.ListPaymentsResponse(payments=messages, next_page_token=token)


def _parse_change(
    request: pb.ProcessPaymentRequest | pb.FailPaymentRequest, action: PaymentAction
) -> ChangePayment:
    return ChangePayment(
        payment_id=request.payment_id,
        action=action,
        reason=request.reason,
        gateway_reference=request.gateway_reference,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )


async def write_payment(call: Call, ledger_name: str, command: Command) -> dict[str, Any]:
    """Runs a command that changes a payment, and returns the fields of the reply."""
    payment, replayed = await write_step(
        call, ledger_name, command, PaymentRow, partial(_messages, call)
    )
    return {"payment": payment, "replayed": replayed}


async def _messages(
    call: Call, connection: Connection, ledger: Ledger, rows: Sequence[PaymentRow], time: datetime
) -> list[pb.Payment]:
    shown = [
        (payment_message(row, created.event, time), created)
        for row, created in await step_queries.with_creation_records(connection, ledger, rows)
    ]
    await show_private_data(call, connection, ledger, shown)
    return [message for message, _ in shown]


def payment_message(row: PaymentRow, created: PaymentCreated, time: datetime) -> pb.Payment:
    return pb.Payment(
        id=row.id,
        state=enum_name(row.state_at(time)),
        debit_account=row.debit_account,
        credit_account=row.credit_account,
        currency=row.currency,
        amount=from_minor(row.amount, row.scale),
        captured=from_minor(row.captured, row.scale),
        refunded=from_minor(row.refunded, row.scale),
        disputed=from_minor(row.disputed, row.scale),
        charged_back=from_minor(row.charged_back, row.scale),
        refundable=from_minor(row.refundable, row.scale),
        gateway_reference=row.gateway_reference,
        description=created.description,
        metadata=created.metadata,
        transaction_id=row.transaction_id,
        refund_id=row.refund_id,
        create_time=timestamp(row.create_time),
        expire_time=timestamp(row.expire_time) if row.expire_time else None,
        position=row.position,
        held=from_minor(row.held_at(time), row.scale),
        capture_limit=created.capture_limit,
        sources=_source_messages(row, time) if row.sources else [],
        returned=from_minor(row.returned, row.scale),
    )


def early_failure_message(record: Record[FailureReported]) -> pb.Payment:
    """Describes a payment of which only the failure is known. Clients expect its amounts."""
    amounts = ("amount", "captured", "refunded", "disputed", "charged_back", "refundable")
    zeros: dict[str, Any] = dict.fromkeys((*amounts, "held", "returned"), "0")
    return pb.Payment(
        **zeros,
        create_time=timestamp(record.time),
        state=enum_name(PaymentState.FAILED),
        gateway_reference=record.event.gateway_reference,
        position=record.position,
    )


def _source_messages(row: PaymentRow, time: datetime) -> list[pb.PaymentSource]:
    is_held = row.held_at(time) > 0
    return [
        pb.PaymentSource(
            account=part.account,
            held=from_minor(part.amount - part.captured if is_held else 0, row.scale),
            captured=from_minor(part.captured, row.scale),
        )
        for part in sources_of(row)
    ]


def _change_message(row: PaymentRow) -> pb.PaymentChange:
    time = row.expire_time if row.action is PaymentAction.EXPIRE and row.expire_time else row.time
    message = history_message(replace(row, state=row.state_at(time), time=time), pb.PaymentChange)
    posted = {
        PaymentAction.SETTLE: row.transaction_id,
        PaymentAction.RETURN: row.return_transaction_id,
    }
    message.transaction_id = posted.get(row.action, "")
    return message


def _share_message(share: ShareRow, scale: int) -> pb.PaymentShare:
    return pb.PaymentShare(
        account=share.account,
        captured=from_minor(share.captured, scale),
        refundable=from_minor(share.refundable, scale),
    )
