"""The RPCs that get and list transactions."""

from collections.abc import Sequence
from typing import Any

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.transactions import ID_PREFIX, Transaction, Waiver
from counterfoil_service.domain.rules import decisions
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import period_fields, timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries import transactions
from counterfoil_service.store.queries.accounts import get_account
from counterfoil_service.store.queries.records import read_records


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
        if id:
            record = await transactions.get_transaction(connection, ledger, id)
        else:
            record = await transactions.transaction_by_key(connection, ledger, key)
        (message,) = await _transaction_messages(connection, ledger, [record])
    return pb.GetTransactionResponse(transaction=message)


async def list_transactions(
    call: Call, request: pb.ListTransactionsRequest
) -> pb.ListTransactionsResponse:
    page = Page(request, start=0)
    name = request.account and normal_account("account", request.account)
    limits.check_text("reference_type", request.reference_type)
    limits.check_text("reference_id", request.reference_id)
    period = period_fields(request)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        account = await get_account(connection, ledger, name) if name else None
        search = transactions.Search(account, request.reference_type, request.reference_id, *period)
        found = await transactions.find_transactions(
            connection, ledger, search, page.after, page.limit
        )
        records = await read_records(connection, ledger, found)
        messages = await _transaction_messages(connection, ledger, records)
    messages, token = page.fill(found, messages, lambda position: position)
    return pb.ListTransactionsResponse(transactions=messages, next_page_token=token)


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


async def _transaction_messages(
    connection: Connection, ledger: Ledger, records: Sequence[Record[Any]]
) -> list[pb.Transaction]:
    positions = [record.position for record in records]
    reversals = await transactions.reversal_ids(connection, ledger, positions)
    messages = [pb.Transaction(reversed_by=reversals.get(position, "")) for position in positions]
    for message, record in zip(messages, records, strict=True):
        fill_transaction(message, record)
    return messages
