"""Runs the commands that post, in earnest or only to validate them, and builds their replies."""

import secrets
from collections.abc import Sequence
from typing import Any

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import find_account
from counterfoil_service.domain.accounts.balances import Balance, balances_of
from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.commands import Command, check_key_not_reserved
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.chain.true_time import CORRECTIONS, true_time
from counterfoil_service.features.ledger.balance_handlers import balance_message
from counterfoil_service.features.ledger.overrides import audit_overrides_now
from counterfoil_service.features.ledger.transaction_handlers import fill_transaction
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.overload import check_room_to_read
from counterfoil_service.rpc.private_data import show_written_private_data
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.writer.group_commit import Result
from counterfoil_service.store.writer.rehearsal import rehearse

Request = pb.PostTransactionRequest | pb.PostAllocationRequest
Reply = pb.PostTransactionResponse | pb.PostAllocationResponse

_STAND_IN_KEY = "validate-only/"


def key_of(request: Request, *, validate_only: bool) -> str:
    """Returns a request's idempotency key. One that is only validated needs none of its own."""
    if validate_only and not request.idempotency_key:
        return _STAND_IN_KEY + secrets.token_hex(16)
    return request.idempotency_key


async def post(call: Call, request: Request, command: Command, reply: Reply) -> None:
    """Posts or validates one transaction, and fills the reply."""
    ledger = await call.ledger(request.ledger)
    if request.validate_only:
        await _validate_one(call, ledger, command, reply, request.return_balances)
        return
    if request.return_balances or request.override_min_balance:
        check_room_to_read(call, writes=True)
    outcome = await call.write(ledger, command)
    reply.replayed = outcome.replayed
    fill_transaction(reply.transaction, outcome.record)
    if outcome.record.content.private_data_hash:
        await show_written_private_data(call, ledger, [(reply.transaction, command, outcome)])
    if request.override_min_balance:
        await audit_overrides_now(call.backend, ledger, outcome.record.position)
    if request.return_balances:
        async with call.connection() as connection:
            await _add_stored_balances(connection, ledger, outcome.record, reply)


async def validate_batch(
    call: Call, ledger: Ledger, commands: Sequence[Command], *, atomic: bool
) -> tuple[list[Result], int]:
    """Returns the results that a batch would have, and the position of the last stored record."""
    _check_could_write(call, ledger)
    async with call.connection() as connection:
        results, book = await rehearse(
            connection, ledger, commands, call.principal, call.now(), atomic=atomic
        )
    return results, book.stored_position


def forget_identity(message: pb.Transaction) -> None:
    """Clears, from a transaction that was only validated, what only a stored record has."""
    message.id = message.hash = message.decision_id = ""
    message.position = 0
    if message.idempotency_key.startswith(_STAND_IN_KEY):
        message.idempotency_key = ""


async def _validate_one(
    call: Call, ledger: Ledger, command: Command, reply: Reply, with_balances: bool
) -> None:
    check_key_not_reserved(command)
    _check_could_write(call, ledger)
    async with call.connection() as connection:
        now = call.now()
        (outcome,), book = await rehearse(connection, ledger, [command], call.principal, now)
        if isinstance(outcome, Exception):
            raise outcome
        reply.replayed = outcome.replayed
        fill_transaction(reply.transaction, outcome.record)
        if not outcome.replayed:
            forget_identity(reply.transaction)
        if with_balances and outcome.replayed:
            await _add_stored_balances(connection, ledger, outcome.record, reply)
        elif with_balances:
            await _add_balances(connection, book, outcome.record, reply)
    await show_written_private_data(call, ledger, [(reply.transaction, command, outcome)])


def _check_could_write(call: Call, ledger: Ledger) -> None:
    check_room_to_read(call, writes=False)
    call.backend.writer.check_gates(ledger)


async def _add_stored_balances(
    connection: Connection, ledger: Ledger, record: Record[Any], reply: Reply
) -> None:
    await _add_balances(connection, Book(ledger, Head(record.position)), record, reply)


async def _add_balances(
    connection: Connection, book: Book, record: Record[Any], reply: Reply
) -> None:
    """Adds the balances of a transaction's accounts, from a book whose head is its record."""
    names = sorted(set(record.event.account_names()))

    def read() -> list[Balance]:
        time = true_time(CORRECTIONS.get(book), record.time)
        return balances_of(book, [find_account(book, name) for name in names], time)

    for balance in await Loader(connection, book, names).run(read):
        reply.balances[balance.account.name].CopyFrom(balance_message(balance))
