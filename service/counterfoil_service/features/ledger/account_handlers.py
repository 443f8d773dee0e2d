"""The RPCs that create, update, close, freeze and read accounts."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import (
    AccountAction,
    AccountRow,
    AccountType,
    normal_account,
)
from counterfoil_service.domain.accounts.changes import (
    AccountOpened,
    AccountUpdated,
    ChangeAccount,
    CreateAccount,
    UpdateAccount,
)
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.metadata import decode_metadata
from counterfoil_service.domain.chain.money import from_minor, normal_decimal
from counterfoil_service.domain.chain.records import Event
from counterfoil_service.domain.rules.decisions import Excluded
from counterfoil_service.features.ledger.balance_handlers import balance_messages
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_field, enum_name, metadata_filter, timestamp
from counterfoil_service.rpc.paging import Page, newest_that_fit
from counterfoil_service.rpc.private_data import private_data_field, show_private_data
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries import accounts
from counterfoil_service.store.queries.account_search import find_accounts
from counterfoil_service.store.queries.records import read_all_records
from counterfoil_service.store.queries.true_time import true_time_of


async def create_account(call: Call, request: pb.CreateAccountRequest) -> pb.CreateAccountResponse:
    account, replayed = await run_account_command(call, request.ledger, parse_new_account(request))
    return pb.CreateAccountResponse(account=account, replayed=replayed)


def parse_new_account(request: pb.CreateAccountRequest) -> CreateAccount:
    return CreateAccount(
        account=normal_account("account", request.account),
        type=enum_field(request, "type", AccountType),
        currency=normal_currency("currency", request.currency),
        owner=request.owner,
        min_balance=request.min_balance and normal_decimal("min_balance", request.min_balance),
        metadata={key: value for key, value in request.metadata.items() if value} or None,
        private_data=private_data_field(request),
        actor=request.actor,
    )


async def update_account(call: Call, request: pb.UpdateAccountRequest) -> pb.UpdateAccountResponse:
    if not (
        request.HasField("min_balance") or request.metadata or request.HasField("private_data")
    ):
        raise InvalidArgument(
            "min_balance, metadata or private_data is required; to remove the minimum, set "
            'min_balance to ""',
            field="min_balance",
        )
    minimum = request.min_balance and normal_decimal("min_balance", request.min_balance)
    command = UpdateAccount(
        account=normal_account("account", request.account),
        min_balance=minimum if request.HasField("min_balance") else None,
        reason=request.reason,
        metadata=dict(request.metadata) or None,
        private_data=private_data_field(request),
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    account, replayed = await run_account_command(call, request.ledger, command)
    return pb.UpdateAccountResponse(account=account, replayed=replayed)


async def close_account(call: Call, request: pb.CloseAccountRequest) -> pb.CloseAccountResponse:
    command = parse_account_change(request, AccountAction.CLOSE)
    account, replayed = await run_account_command(call, request.ledger, command)
    return pb.CloseAccountResponse(account=account, replayed=replayed)


async def reopen_account(call: Call, request: pb.ReopenAccountRequest) -> pb.ReopenAccountResponse:
    command = parse_account_change(request, AccountAction.REOPEN)
    account, replayed = await run_account_command(call, request.ledger, command)
    return pb.ReopenAccountResponse(account=account, replayed=replayed)


async def freeze_account(call: Call, request: pb.FreezeAccountRequest) -> pb.FreezeAccountResponse:
    action = AccountAction.FREEZE_DEBITS if request.debits_only else AccountAction.FREEZE
    command = parse_account_change(request, action)
    account, replayed = await run_account_command(call, request.ledger, command)
    return pb.FreezeAccountResponse(account=account, replayed=replayed)


async def unfreeze_account(
    call: Call, request: pb.UnfreezeAccountRequest
) -> pb.UnfreezeAccountResponse:
    command = parse_account_change(request, AccountAction.UNFREEZE)
    account, replayed = await run_account_command(call, request.ledger, command)
    return pb.UnfreezeAccountResponse(account=account, replayed=replayed)


async def get_account(call: Call, request: pb.GetAccountRequest) -> pb.GetAccountResponse:
    name = normal_account("account", request.account)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        account = await accounts.get_account(connection, ledger, name, position)
        (message,) = await account_messages(
            call, connection, ledger, [account], position, call.now()
        )
        history = await _history_messages(connection, ledger, account)
    return pb.GetAccountResponse(account=message, history=newest_that_fit(history, message))


async def list_accounts(call: Call, request: pb.ListAccountsRequest) -> pb.ListAccountsResponse:
    page, metadata = Page(request, start=""), metadata_filter(request)
    prefix = request.prefix and normal_account("prefix", request.prefix)
    limits.check_text("owner", request.owner)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        found = await find_accounts(
            connection,
            ledger,
            position,
            metadata,
            after=page.after,
            prefix=prefix,
            owner=request.owner,
            limit=page.limit,
            deadline=call.search_deadline(),
        )
        messages = await account_messages(
            call, connection, ledger, found.items, position, call.now()
        )
    messages, token = page.fill_found(found, messages, lambda account: account.name)
    return pb.ListAccountsResponse(accounts=messages, next_page_token=token)


async def run_account_command(
    call: Call, ledger_name: str, command: CreateAccount | UpdateAccount | ChangeAccount
) -> tuple[pb.Account, bool]:
    """Returns the account as the command left it, and whether the command was a replay."""
    ledger = await call.ledger(ledger_name)
    outcome = await call.write(ledger, command)
    async with call.connection() as connection:
        record = outcome.written
        position = record.position if record else await position_to_read(connection, ledger)
        account = await accounts.get_account(connection, ledger, command.account, position)
        time = await true_time_of(connection, ledger, record) if record else call.now()
        (message,) = await account_messages(call, connection, ledger, [account], position, time)
    return message, outcome.replayed


def parse_account_change(request: Any, action: AccountAction) -> ChangeAccount:
    return ChangeAccount(
        account=normal_account("account", request.account),
        action=action,
        reason=request.reason,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )


def account_action(event: Event) -> str:
    """Returns the word for what an event did to an account."""
    actions = {AccountOpened: "open", AccountUpdated: "update", Excluded: AccountAction.EXCLUDE}
    return actions.get(type(event)) or getattr(event, "action", "")


def format_minimum(account: AccountRow) -> str:
    return "" if account.min_balance is None else from_minor(account.min_balance, account.scale)


async def account_messages(
    call: Call,
    connection: Connection,
    ledger: Ledger,
    rows: Sequence[AccountRow],
    position: int,
    time: datetime,
) -> list[pb.Account]:
    balances = await balance_messages(connection, ledger, rows, position, time)
    messages = [
        pb.Account(
            name=row.name,
            type=enum_name(row.type),
            currency=row.currency,
            scale=row.scale,
            owner=row.owner,
            min_balance=format_minimum(row),
            state=enum_name(row.state),
            balance=balance,
            debits_frozen=row.debits_frozen,
            clears_with=row.clears_with,
            metadata=decode_metadata(row.metadata),
        )
        for row, balance in zip(rows, balances, strict=True)
    ]
    carriers = {
        row.private_data_position: message
        for row, message in zip(rows, messages, strict=True)
        if row.private_data_position
    }
    records = await read_all_records(connection, ledger, carriers)
    await show_private_data(call, connection, ledger, [(carriers[r.position], r) for r in records])
    return messages


async def _history_messages(
    connection: Connection, ledger: Ledger, account: AccountRow
) -> list[pb.AccountChange]:
    rows = {
        row.position: row for row in await accounts.account_history(connection, ledger, account)
    }
    return [
        pb.AccountChange(
            state=enum_name(rows[record.position].state),
            position=record.position,
            record_time=timestamp(record.time),
            principal=record.content.principal,
            actor=record.content.actor,
            reason=getattr(record.event, "reason", ""),
            action=account_action(record.event),
            min_balance=format_minimum(rows[record.position]),
            debits_frozen=rows[record.position].debits_frozen,
            metadata=getattr(record.event, "metadata", None),
        )
        for record in await read_all_records(connection, ledger, rows)
    ]
