"""The RPCs that make and read transfers."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from counterfoil.v1 import transfer_pb2 as pb
from counterfoil_service.domain.accounts.accounts import AccountNotFound, normal_account
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.ledgers import LedgerNotFound, check_ledger_name
from counterfoil_service.domain.chain.money import normal_amount
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.payments import step_queries
from counterfoil_service.features.transfers import queries, saga
from counterfoil_service.features.transfers.commands import CreateTransfer
from counterfoil_service.features.transfers.model import (
    ID_PREFIX,
    TransferHeld,
    TransferRefused,
    TransferRow,
    TransferState,
    check_same_money,
)
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_field, enum_name, period_fields, timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.rpc.permissions import PermissionDenied
from counterfoil_service.store.postgres.database import TRANSIENT_ERRORS, Connection
from counterfoil_service.store.queries.accounts import get_account, near_match
from counterfoil_service.store.queries.records import records_by_key

LONGEST_WAIT_SECONDS = 10
REPLY_SECONDS = 0.25
"""A transfer that has not ended is reported this long before the call's deadline."""
RETRY_SECONDS = 0.5


async def create_transfer(
    call: Call, request: pb.CreateTransferRequest
) -> pb.CreateTransferResponse:
    command = CreateTransfer(
        account=normal_account("account", request.account),
        destination_ledger=request.destination_ledger,
        destination_account=normal_account("destination_account", request.destination_account),
        amount=normal_amount("amount", request.amount),
        description=request.description,
        reference_type=request.reference_type,
        reference_id=request.reference_id,
        metadata=dict(request.metadata) or None,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    source = await call.ledger(request.ledger)
    await _check_destination(call, source, command)
    outcome = await call.write(source, command)
    hold = outcome.record
    if outcome.replayed:
        readers = call.backend.database.readers
        hold = await saga.read_step(call.backend, readers, source, hold.position, TransferHeld)
    transfer = await _finished(call, source, hold, is_new=not outcome.replayed)
    return pb.CreateTransferResponse(transfer=transfer, replayed=outcome.replayed)


async def get_transfer(call: Call, request: pb.GetTransferRequest) -> pb.GetTransferResponse:
    limits.require_text("transfer_id", request.transfer_id)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        row = await queries.get_transfer(connection, ledger, request.transfer_id)
        (message,) = await _messages(connection, ledger, [row])
    return pb.GetTransferResponse(transfer=message)


async def list_transfers(call: Call, request: pb.ListTransfersRequest) -> pb.ListTransfersResponse:
    page = Page(request, start=0)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        where = step_queries.newest_steps(TransferRow, ledger, position, period_fields(request))
        if request.state:
            where.add("state = {}", enum_field(request, "state", TransferState))
        found = await step_queries.read_page(connection, TransferRow, where, page.after, page.limit)
        messages = await _messages(connection, ledger, found)
    messages, token = page.fill(found, messages, lambda transfer: transfer.created)
    return pb.ListTransfersResponse(transfers=messages, next_page_token=token)


def transfer_message(row: TransferRow, first_event: Any) -> pb.Transfer:
    terms = first_event.terms
    cited = pb.CitedRecord(
        ledger=row.other_ledger, position=row.cited_position, hash=row.cited_hash
    )
    return pb.Transfer(
        id=row.id,
        state=enum_name(row.state),
        source_ledger=terms.source_ledger,
        account=terms.account,
        destination_ledger=terms.destination_ledger,
        destination_account=terms.destination_account,
        amount=terms.amount,
        currency=terms.currency,
        description=terms.description,
        reference_type=terms.reference_type,
        reference_id=terms.reference_id,
        metadata=terms.metadata,
        transaction_id=row.transaction_id,
        cites=cited if row.cited_hash else None,
        failure_reason=row.reason,
        failure_message=getattr(first_event, "message", ""),
        create_time=timestamp(row.create_time),
        position=row.position,
    )


async def _check_destination(call: Call, source: Ledger, command: CreateTransfer) -> None:
    """Refuses, before anything is held, a new transfer that its destination could never take."""
    name = command.destination_ledger
    try:
        check_ledger_name(name)
    except InvalidArgument as refusal:
        raise InvalidArgument(f"destination_{refusal}", field="destination_ledger") from None
    if not call.may_see(name):
        raise PermissionDenied(f"{call.principal} has no access to ledger {quoted(name)}")
    async with call.connection() as connection:
        if await records_by_key(connection, source, [command.idempotency_key]):
            return
        payer = await get_account(connection, source, command.account)
    try:
        destination = await call.ledger(name)
    except LedgerNotFound as refusal:
        raise refusal.in_field("destination_ledger") from None
    call.backend.writer.check_gates(destination)
    async with call.connection() as connection:
        try:
            payee = await get_account(connection, destination, command.destination_account)
        except AccountNotFound as refusal:
            refusal.message += f" in ledger {name}"
            refusal.metadata["ledger"] = name
            refusal.suggest(await near_match(connection, destination, command.destination_account))
            raise refusal.in_field("destination_account") from None
    check_same_money(payee, payer.currency, payer.scale)


async def _finished(
    call: Call, source: Ledger, hold: Record[TransferHeld], *, is_new: bool
) -> pb.Transfer:
    """Takes the transfer as far as it goes in the time that the call has, and describes it.

    The hold has been written, so no refusal of a later step may reach the caller as an error.
    """
    id, failure_message = hold.id(ID_PREFIX), ""
    remaining = call.context.time_remaining() or LONGEST_WAIT_SECONDS
    wait_seconds = min(max(remaining - REPLY_SECONDS, remaining / 2), LONGEST_WAIT_SECONDS)
    with suppress(TimeoutError):
        async with asyncio.timeout(wait_seconds):
            failure_message = await _keep_trying(call, source, hold, is_new=is_new)
    async with call.connection() as connection:
        message = transfer_message(await queries.get_transfer(connection, source, id), hold.event)
    message.failure_message = failure_message if message.failure_reason else ""
    return message


async def _keep_trying(
    call: Call, source: Ledger, hold: Record[TransferHeld], *, is_new: bool
) -> str:
    """Returns the message of the destination's refusal, if it refused."""
    core, readers = call.backend, call.backend.database.readers
    while True:
        state = TransferState.PENDING
        with suppress(Refusal, *TRANSIENT_ERRORS):
            if not is_new:
                async with call.connection() as connection:
                    row = await queries.get_transfer(connection, source, hold.id(ID_PREFIX))
                state = row.state
            if state is TransferState.FAILED:
                # The destination is not asked again: had it lost its refusal, it might now post.
                destination = await call.ledger(row.other_ledger)
                answer = await saga.read_step(
                    core, readers, destination, row.cited_position, TransferRefused
                )
                if answer.hash.hex() != row.cited_hash:  # Another refusal has taken its place.
                    return ""
            else:
                # A completed transfer is sent again too, in case the destination has lost it.
                is_settled = state is TransferState.COMPLETED
                answer = await saga.finish(core, readers, source, hold, is_settled=is_settled)
            return str(getattr(answer.event, "message", ""))
        if state is not TransferState.PENDING:
            return ""
        is_new = False
        await asyncio.sleep(RETRY_SECONDS)


async def _messages(
    connection: Connection, ledger: Ledger, rows: Sequence[TransferRow]
) -> list[pb.Transfer]:
    pairs = await step_queries.with_creation_records(connection, ledger, rows)
    return [transfer_message(row, first.event) for row, first in pairs]
