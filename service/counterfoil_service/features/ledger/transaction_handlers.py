"""The RPCs that get, search and annotate transactions."""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from typing import Any

from msgspec.structs import replace

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.accounts.currencies import check_known_currency, normal_currency
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument
from counterfoil_service.domain.chain.money import normal_amount_or_zero
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.annotations import AnnotateTransaction, TransactionAnnotated
from counterfoil_service.domain.posting.search import Search, words_of
from counterfoil_service.domain.posting.transactions import (
    ID_PREFIX,
    Transaction,
    TransactionNotFound,
    Waiver,
)
from counterfoil_service.domain.rules import decisions
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import metadata_filter, period_fields, timestamp
from counterfoil_service.rpc.paging import Page, newest_that_fit
from counterfoil_service.rpc.private_data import show_private_data
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries import transactions
from counterfoil_service.store.queries.accounts import get_account
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.searching import Span
from counterfoil_service.store.queries.transaction_search import find_transactions


async def get_transaction(
    call: Call, request: pb.GetTransactionRequest
) -> pb.GetTransactionResponse:
    id, key = request.transaction_id, request.idempotency_key
    if not id and not key:
        raise InvalidArgument(
            "transaction_id or idempotency_key is required", field="transaction_id"
        )
    limits.check_text("idempotency_key", key)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
        if id:
            record = await transactions.get_transaction(connection, ledger, id)
        else:
            record = await transactions.transaction_by_key(connection, ledger, key)
        if request.at_position and record.position > position:
            raise TransactionNotFound(f"the transaction was recorded after position {position}")
        (message,) = await _transaction_messages(call, connection, ledger, [record], position)
        history = await transactions.annotation_history(
            connection, ledger, record.position, position
        )
    annotations = [annotation_message(each) for each in history]
    return pb.GetTransactionResponse(
        transaction=message, annotation_history=newest_that_fit(annotations, message)
    )


async def list_transactions(
    call: Call, request: pb.ListTransactionsRequest
) -> pb.ListTransactionsResponse:
    page, search = Page(request, start=0), _parse_search(request)
    name = request.account and normal_account("account", request.account)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        head = await position_to_read(connection, ledger)
        if name:
            search = replace(search, account=await get_account(connection, ledger, name))
        if search.currency:
            check = partial(check_known_currency, code=search.currency)
            await read_state(connection, ledger, head, check)
        found = await find_transactions(
            connection,
            ledger,
            search,
            Span.of_page(page.after, head, newest_first=request.newest_first),
            at_position=head,
            limit=page.limit,
            deadline=call.search_deadline(),
        )
        messages = await _transaction_messages(call, connection, ledger, found.items, head)
    messages, token = page.fill_found(found, messages, lambda record: record.position)
    return pb.ListTransactionsResponse(transactions=messages, next_page_token=token)


async def annotate_transaction(
    call: Call, request: pb.AnnotateTransactionRequest
) -> pb.AnnotateTransactionResponse:
    command = AnnotateTransaction(
        request.transaction_id,
        dict(request.metadata),
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    ledger = await call.ledger(request.ledger)
    outcome = await call.write(ledger, command)
    position = outcome.record.position
    async with call.connection() as connection:
        record = await transactions.get_transaction(connection, ledger, command.transaction_id)
        (message,) = await _transaction_messages(call, connection, ledger, [record], position)
    return pb.AnnotateTransactionResponse(
        annotation=annotation_message(outcome.record),
        transaction=message,
        replayed=outcome.replayed,
    )


def annotation_message(record: Record[Any]) -> pb.Annotation:
    if not isinstance(record.event, TransactionAnnotated):
        raise BrokenRecord(f"record {record.position} is not an annotation; run Verify")
    return pb.Annotation(
        transaction_id=record.event.transaction_id,
        metadata=record.event.metadata,
        position=record.position,
        record_time=timestamp(record.time),
        principal=record.content.principal,
        actor=record.content.actor,
    )


def fill_transaction(message: pb.Transaction, record: Record[Any], *, brief: bool = False) -> None:
    """Fills a message in place, because returning a new one would cost every posting a copy.

    With `brief`, it sets only the id, the position, the hash and the times.
    """
    content, event = record.content, record.content.event
    if not isinstance(event, Transaction):
        raise BrokenRecord(f"record {record.position} is not a transaction; run Verify")
    message.id = record.id(ID_PREFIX)
    message.position = record.position
    message.hash = record.hash.hex()
    message.record_time.CopyFrom(timestamp(record.time))
    message.effective_time.CopyFrom(timestamp(event.effective_time or record.time))
    if brief:
        return
    for entry in event.entries:
        line = message.entries.add()
        line.account, line.currency = entry.account, entry.currency
        if entry.debit:
            line.debit = entry.debit
        else:
            line.credit = entry.credit
        if entry.description or entry.metadata:
            line.description = entry.description
            line.metadata.update(entry.metadata or {})
    message.idempotency_key = content.idempotency_key
    message.principal = content.principal
    message.actor = content.actor
    message.description = event.description
    message.reference_type = event.reference_type
    message.reference_id = event.reference_id
    message.belongs_to = event.belongs_to
    if content.decision:
        message.decision_id = record.id(decisions.ID_PREFIX)
    if event.metadata:
        message.metadata.update(event.metadata)
    if event.reason:
        message.reason = event.reason
        message.reverses = event.reverses
        message.replaces = event.replaces
        message.min_balance_overridden = event.waiver is Waiver.OVERRIDDEN


def _parse_search(request: pb.ListTransactionsRequest) -> Search:
    """Parses every filter but the account, which has to be looked up."""
    limits.check_text("reference_type", request.reference_type)
    limits.check_text("reference_id", request.reference_id)
    limits.check_text("text", request.text, limits.DESCRIPTION_CHARACTERS)
    start_time, end_time = period_fields(request)
    return Search(
        reference_type=request.reference_type,
        reference_id=request.reference_id,
        start_time=start_time,
        end_time=end_time,
        currency=request.currency and normal_currency("currency", request.currency),
        min_amount=_bound("min_amount", request.min_amount),
        max_amount=_bound("max_amount", request.max_amount),
        words=words_of(request.text),
        metadata=metadata_filter(request),
    )


def _bound(field: str, text: str) -> Decimal | None:
    return Decimal(normal_amount_or_zero(field, text)) if text else None


async def _transaction_messages(
    call: Call,
    connection: Connection,
    ledger: Ledger,
    records: Sequence[Record[Any]],
    at_position: int,
) -> list[pb.Transaction]:
    """Describes transactions, with the reversals and annotations known at a position."""
    positions = [record.position for record in records]
    reversals = await transactions.reversal_ids(connection, ledger, positions, at_position)
    annotations = await transactions.annotations_of(connection, ledger, positions, at_position)
    messages = [
        pb.Transaction(
            reversed_by=reversals.get(position, ""), annotations=annotations.get(position)
        )
        for position in positions
    ]
    shown = list(zip(messages, records, strict=True))
    for message, record in shown:
        fill_transaction(message, record)
    await show_private_data(call, connection, ledger, shown)
    return messages
