"""The RPCs that read an account's balance and list its entries."""

from collections.abc import Sequence
from datetime import datetime

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, AccountRow, normal_account
from counterfoil_service.domain.accounts.balances import Balance
from counterfoil_service.domain.accounts.dates import END
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting.transactions import ID_PREFIX, Transaction
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import period_fields, time_field, timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries import entries, holds
from counterfoil_service.store.queries.accounts import get_account
from counterfoil_service.store.queries.corrections import with_original_named
from counterfoil_service.store.queries.records import read_head, read_records
from counterfoil_service.store.queries.schedules import read_schedules
from counterfoil_service.store.queries.true_time import true_time_of


async def get_balance(call: Call, request: pb.GetBalanceRequest) -> pb.GetBalanceResponse:
    name, as_of = normal_account("account", request.account), time_field(request, "as_of")
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
        account = await get_account(connection, ledger, name)
        time = await time_to_read(call, connection, ledger, request.at_position)
        (balance,) = await balance_messages(connection, ledger, [account], position, time, as_of)
    return pb.GetBalanceResponse(balance=balance, position=position)


async def list_entries(call: Call, request: pb.ListEntriesRequest) -> pb.ListEntriesResponse:
    page = Page(request, start=(0, 0))
    name = normal_account("account", request.account)
    start_time, end_time = period_fields(request)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        account = await get_account(connection, ledger, name)
        found = await entries.list_entries(
            connection,
            ledger,
            account,
            after=page.after,
            start_time=start_time,
            end_time=end_time,
            limit=page.limit,
        )
        records = await read_records(connection, ledger, {row.position for row in found})
        by_position = {
            record.position: await with_original_named(connection, ledger, record)
            for record in records
        }
    messages = (
        _entry_message(account, row, by_position[row.position])
        for row in found
        if row.position in by_position
    )
    listed, token = page.fill(found, messages, lambda row: (row.position, row.line))
    return pb.ListEntriesResponse(entries=listed, next_page_token=token)


async def time_to_read(
    call: Call, connection: Connection, ledger: Ledger, at_position: int
) -> datetime:
    """Returns the time of the record at `at_position` if the request gives one, or else now."""
    if not at_position:
        return call.now()
    return await true_time_of(connection, ledger, await read_head(connection, ledger, at_position))


async def balance_messages(
    connection: Connection,
    ledger: Ledger,
    accounts: Sequence[AccountRow],
    position: int,
    time: datetime,
    as_of: datetime | None = None,
) -> list[pb.Balance]:
    """Returns the balance of each account at a position.

    Holds that have expired by `time` are left out. Pass the present, or the time of the record at a
    past position. A balance `as_of` an effective time ignores holds and later dates altogether.
    """
    all_totals = await entries.account_totals(connection, ledger, accounts, position, as_of)
    if as_of:
        all_held = [0] * len(accounts)
    else:
        all_held = await holds.held_funds(connection, ledger, accounts, position, time)
    figures = list(zip(accounts, all_totals, all_held, strict=True))
    dated_later = [account.id for account, totals, _ in figures if totals.latest_time > time]
    schedules = await read_schedules(connection, ledger, dated_later, position, (time, END))
    balances = (
        Balance(
            row,
            time,
            totals.entries,
            totals.debits,
            totals.credits,
            held,
            schedules.get(row.id, []),
        )
        for row, totals, held in figures
    )
    return [balance_message(balance) for balance in balances]


def balance_message(balance: Balance) -> pb.Balance:
    scale = balance.account.scale
    return pb.Balance(
        posted=from_minor(balance.posted, scale),
        available=from_minor(balance.available, scale),
        scheduled=from_minor(balance.scheduled, scale),
        debits=from_minor(balance.debits, scale),
        credits=from_minor(balance.credits, scale),
        currency=balance.account.currency,
        version=balance.version,
    )


def _entry_message(account: AccountRow, row: EntryRow, record: Record[Event]) -> pb.AccountEntry:
    transaction = record.event
    if not isinstance(transaction, Transaction) or not 0 <= row.line < len(transaction.entries):
        raise BrokenRecord(f"record {row.position} has no entry {row.line}; run Verify")
    entry = transaction.entries[row.line]
    return pb.AccountEntry(
        number=row.number,
        transaction_id=record.id(ID_PREFIX),
        position=row.position,
        debit=entry.debit,
        credit=entry.credit,
        currency=account.currency,
        balance=from_minor(DEBIT_SIGN[account.type] * (row.debits - row.credits), account.scale),
        description=entry.description or transaction.description,
        metadata=entry.metadata,
        effective_time=timestamp(row.effective_time),
        record_time=timestamp(record.time),
    )
