"""The RPCs that post, reverse and correct transactions."""

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.commands import Outcome, check_key_not_reserved
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.domain.chain.money import normal_amount, normal_decimal
from counterfoil_service.domain.posting.posting import (
    Correct,
    Draft,
    Line,
    PostTransaction,
    Reverse,
)
from counterfoil_service.features.ledger import postings
from counterfoil_service.features.ledger.overrides import audit_overrides_now
from counterfoil_service.features.ledger.transaction_handlers import fill_transaction
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.errors import as_refusal, error_message, with_suggestion
from counterfoil_service.rpc.fields import time_field
from counterfoil_service.rpc.paging import REPLY_BYTES
from counterfoil_service.rpc.private_data import private_data_field, show_written_private_data
from counterfoil_service.store.queries.records import read_record
from counterfoil_service.store.writer.group_commit import Result

SUGGESTIONS_PER_BATCH = 10
"""Only the first refusals of a batch get a "did you mean", because each one costs a query."""
SHORT_MESSAGE_CHARACTERS = 120


async def post_transaction(
    call: Call, request: pb.PostTransactionRequest
) -> pb.PostTransactionResponse:
    command = _parse_posting(request, validate_only=request.validate_only)
    reply = pb.PostTransactionResponse()
    await postings.post(call, request, command, reply)
    return reply


async def post_transactions(
    call: Call, request: pb.PostTransactionsRequest
) -> pb.PostTransactionsResponse:
    count = len(request.transactions)
    limits.check_size("transactions", count, limits.TRANSACTIONS_PER_BATCH, "items")
    ledger, writer = await call.ledger(request.ledger), call.backend.writer
    # Check before parsing, so that an overloaded server spends no time on batches that it refuses.
    writer.check_room(ledger, count)
    parsed = _parse_batch(request)
    commands = [item for item in parsed if isinstance(item, PostTransaction)]
    if request.validate_only:
        decided, head = await postings.validate_batch(call, ledger, commands, atomic=request.atomic)
    else:
        decided = await writer.submit(ledger, commands, call.principal, atomic=request.atomic)
        if overrides := sum(command.override_min_balance for command in commands):
            last = max((r.record.position for r in decided if isinstance(r, Outcome)), default=0)
            await audit_overrides_now(call.backend, ledger, last, overrides)
    written = iter(decided)
    results = [item if isinstance(item, Refusal) else next(written) for item in parsed]
    refusals = [result for result in results if isinstance(result, Refusal)]
    for refusal in refusals[:SUGGESTIONS_PER_BATCH]:
        await with_suggestion(call.backend, ledger.name, refusal)
    reply = _batch_reply(results, brief=request.brief)
    if not request.brief:
        posted = [
            (item.transaction, command, result)
            for item, command, result in zip(reply.results, parsed, results, strict=True)
            if isinstance(command, PostTransaction) and isinstance(result, Outcome)
            if result.record.content.private_data_hash
        ]
        await show_written_private_data(call, ledger, posted)
    reply = reply if reply.ByteSize() <= REPLY_BYTES else _shortest_reply(results)
    for item in reply.results if request.validate_only else ():
        if item.transaction.position > head:
            postings.forget_identity(item.transaction)
    return reply


async def reverse(call: Call, request: pb.ReverseRequest) -> pb.ReverseResponse:
    command = Reverse(
        transaction_id=request.transaction_id,
        reason=request.reason,
        effective_time=time_field(request, "effective_time"),
        override_min_balance=request.override_min_balance,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    ledger = await call.ledger(request.ledger)
    outcome = await call.write(ledger, command)
    if command.override_min_balance:
        await audit_overrides_now(call.backend, ledger, outcome.record.position)
    reply = pb.ReverseResponse(replayed=outcome.replayed)
    fill_transaction(reply.transaction, outcome.record)
    return reply


async def correct(call: Call, request: pb.CorrectRequest) -> pb.CorrectResponse:
    replacement = _parse_draft(request)
    command = Correct(
        transaction_id=request.transaction_id,
        reason=request.reason,
        effective_time=replacement.effective_time,
        override_min_balance=request.override_min_balance,
        replacement=replacement,
        private_data=private_data_field(request),
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    ledger = await call.ledger(request.ledger)
    outcome = await call.write(ledger, command)
    if command.override_min_balance:
        await audit_overrides_now(call.backend, ledger, outcome.record.position, count=2)
    reply = pb.CorrectResponse(replayed=outcome.replayed)
    fill_transaction(reply.transaction, outcome.record)
    await show_written_private_data(call, ledger, [(reply.transaction, command, outcome)])
    async with call.connection() as connection:
        if reversal := await read_record(connection, ledger, outcome.record.position - 1):
            fill_transaction(reply.reversal, reversal)
    return reply


def _parse_posting(request: pb.PostTransactionRequest, *, validate_only: bool) -> PostTransaction:
    versions = available = None
    if given := request.expected_versions:
        limits.check_size("expected_versions", len(given), limits.ENTRIES_PER_TRANSACTION, "keys")
        versions = {normal_account("expected_versions", name): given[name] for name in given}
    if amounts := request.expected_available:
        field = "expected_available"
        limits.check_size(field, len(amounts), limits.ENTRIES_PER_TRANSACTION, "keys")
        available = {normal_account(field, n): normal_decimal(field, amounts[n]) for n in amounts}
    return PostTransaction(
        _parse_draft(request),
        versions,
        available,
        request.override_min_balance,
        request.reason,
        idempotency_key=postings.key_of(request, validate_only=validate_only),
        actor=request.actor,
        private_data=private_data_field(request),
    )


def _parse_draft(request: pb.PostTransactionRequest | pb.CorrectRequest) -> Draft:
    entries, metadata = request.entries, request.metadata
    limits.check_size("entries", len(entries), limits.ENTRIES_PER_TRANSACTION, "items")
    lines: list[Line] = []
    try:
        for entry in entries:
            lines.append(_parse_line(entry))
    except Refusal as refusal:
        raise refusal.in_field(f"entries[{len(lines)}]") from None
    return Draft(
        tuple(lines),
        time_field(request, "effective_time"),
        request.description,
        request.reference_type,
        request.reference_id,
        dict(metadata) if metadata else None,
    )


def _parse_line(entry: pb.Entry) -> Line:
    debit, credit, currency, metadata = entry.debit, entry.credit, entry.currency, entry.metadata
    if bool(debit) == bool(credit):
        raise InvalidArgument(
            "debit or credit must be set, and the other left empty", field="debit"
        )
    return Line(
        normal_account("account", entry.account),
        normal_amount("debit", debit) if debit else "-" + normal_amount("credit", credit),
        currency and normal_currency("currency", currency),
        entry.description,
        dict(metadata) if metadata else None,
    )


def _parse_batch(request: pb.PostTransactionsRequest) -> list[PostTransaction | Refusal]:
    """Returns a command or a refusal for each item. An atomic batch raises its first refusal."""
    items = request.transactions
    if not items:
        raise InvalidArgument("transactions is empty", field="transactions")
    parsed: list[PostTransaction | Refusal] = []
    validate_only = request.validate_only
    for item in items:
        try:
            if item.return_balances:
                raise InvalidArgument("a batch returns no balances", field="return_balances")
            if item.validate_only and not validate_only:
                raise InvalidArgument("set validate_only on the whole batch", field="validate_only")
            if item.ledger and item.ledger != request.ledger:
                raise InvalidArgument("a batch posts to one ledger only", field="ledger")
            check_key_not_reserved(command := _parse_posting(item, validate_only=validate_only))
            parsed.append(command)
        except Refusal as refusal:
            if request.atomic:
                raise refusal.in_batch(len(parsed)) from None
            parsed.append(refusal.with_traceback(None))
    return parsed


def _batch_reply(results: list[Result], *, brief: bool) -> pb.PostTransactionsResponse:
    reply = pb.PostTransactionsResponse(brief=brief)
    for result in results:
        if isinstance(result, Exception):
            reply.results.add(error=error_message(as_refusal(result)))
        else:
            item = reply.results.add(replayed=result.replayed)
            fill_transaction(item.transaction, result.record, brief=brief)
    return reply


def _shortest_reply(results: list[Result]) -> pb.PostTransactionsResponse:
    """Returns a reply that is small enough for any client: brief, and with shortened errors.

    If the reply were too large to receive, the caller could not tell which items were written.
    """
    reply = _batch_reply(results, brief=True)
    for item in reply.results:
        if item.HasField("error"):
            item.error.message = item.error.message[:SHORT_MESSAGE_CHARACTERS]
            item.error.ClearField("metadata")
    return reply
