"""The RPCs that reconcile a statement and read the results."""

import asyncio
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from typing import cast

from msgspec.structs import replace

from counterfoil.v1 import reconciliation_pb2 as pb
from counterfoil_service.domain.accounts.accounts import AccountRow, normal_account
from counterfoil_service.domain.accounts.dates import Period, parse_period
from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import (
    InvalidAmount,
    from_minor,
    normal_decimal,
    to_minor,
)
from counterfoil_service.domain.chain.records import Record, position_of
from counterfoil_service.features.reconciliation import model
from counterfoil_service.features.reconciliation.matching import Item, StatementLine, match
from counterfoil_service.features.reconciliation.model import (
    MatchResult,
    Reconcile,
    Reconciled,
    Statement,
)
from counterfoil_service.features.reconciliation.queries import AccountQueries, find_reconciliations
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_name, timestamp
from counterfoil_service.rpc.paging import REPLY_BYTES, Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.accounts import get_account
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.records import head_position, read_record, read_records

MAX_ATTEMPTS = 4

_DATE = re.compile(r"[1-8][0-9]{3}-[0-9]{2}-[0-9]{2}")
_FRAMING_BYTES = 4


async def reconcile(call: Call, request: pb.ReconcileRequest) -> pb.ReconcileResponse:
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        account = await get_account(connection, ledger, normal_account("account", request.account))
    statement = await asyncio.to_thread(_parse_statement, request, account)
    if request.dry_run:
        result = await _match(call, ledger, account, statement)
        items = _items_that_fit(map(_item_message, result.items))
        return pb.ReconcileResponse(reconciliation=_summary_message(result.summary), items=items)
    command = Reconcile(
        statement, None, idempotency_key=request.idempotency_key, actor=request.actor
    )

    async def attempt() -> pb.ReconcileResponse:
        result = await _match(call, ledger, account, statement)
        outcome = await call.write(ledger, replace(command, result=result))
        return pb.ReconcileResponse(
            reconciliation=_recorded_message(outcome.record), replayed=outcome.replayed
        )

    for _ in range(MAX_ATTEMPTS - 1):
        # If a concurrent reconciliation took one of the entries, match again without it.
        with suppress(model.EntryAlreadyMatched):
            return await attempt()
    return await attempt()


async def get_reconciliation(
    call: Call, request: pb.GetReconciliationRequest
) -> pb.GetReconciliationResponse:
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        record = await _find_reconciliation(connection, ledger, request.reconciliation_id)
    return pb.GetReconciliationResponse(reconciliation=_recorded_message(record))


async def list_reconciliations(
    call: Call, request: pb.ListReconciliationsRequest
) -> pb.ListReconciliationsResponse:
    page = Page(request, start=0)
    name = request.account and normal_account("account", request.account)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        account = await get_account(connection, ledger, name) if name else None
        found = await find_reconciliations(connection, ledger, account, page.after, page.limit)
        records = cast(list[Record[Reconciled]], await read_records(connection, ledger, found))
    listed, token = page.fill(found, map(_recorded_message, records), lambda position: position)
    return pb.ListReconciliationsResponse(reconciliations=listed, next_page_token=token)


async def list_reconciliation_items(
    call: Call, request: pb.ListReconciliationItemsRequest
) -> pb.ListReconciliationItemsResponse:
    page = Page(request, start=0)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        record = await _find_reconciliation(connection, ledger, request.reconciliation_id)
        start = max(page.after, 0)
        part, skipped = divmod(start, model.ITEMS_PER_RECORD)
        items: tuple[Item, ...] = ()
        for position in record.event.item_positions(record.position)[part : part + 1]:
            items = model.as_items_event(await read_record(connection, ledger, position)).items[
                skipped:
            ]
    numbers = range(start + 1, sum(record.event.counts.values()) + 1)
    listed, token = page.fill(numbers, map(_item_message, items), lambda number: number)
    return pb.ListReconciliationItemsResponse(items=listed, next_page_token=token)


async def _match(
    call: Call, ledger: Ledger, account: AccountRow, statement: Statement
) -> MatchResult:
    """Matches a statement to the account as it stands now, and writes nothing.

    The scope reaches back to the account's first reconciliation, so that entries which earlier
    statements left unmatched are carried forward.
    """
    statement_scope = statement.scope()
    async with call.connection() as connection:
        position = await head_position(connection, ledger)
        zone = await read_state(connection, ledger, position, TIME_ZONE.get)
        queries = AccountQueries(connection, ledger, account, position)
        since = await queries.reconciled_since() or statement_scope.first_date
        scope = replace(statement_scope, first_date=min(since, statement_scope.first_date))
        entries = await queries.open_entries(scope, statement.lines, zone)
        earlier = await queries.matched_lines(statement.lines)
    items = await asyncio.to_thread(match, statement.lines, entries, scope, earlier)
    summary = Reconciled(
        account=account.name,
        currency=account.currency,
        first_date=statement_scope.first_date,
        last_date=statement_scope.last_date,
        window_days=statement_scope.window_days,
        time_zone=zone,
        read_position=position,
        counts=model.count_outcomes(items),
        statement=statement.name,
    )
    return MatchResult(summary, items)


async def _find_reconciliation(
    connection: Connection, ledger: Ledger, id: str
) -> Record[Reconciled]:
    return model.as_reconciliation(await read_record(connection, ledger, position_of(id)), id)


def _parse_statement(request: pb.ReconcileRequest, account: AccountRow) -> Statement:
    limits.check_size("lines", len(request.lines), model.MAX_STATEMENT_LINES, "items")
    lines: list[StatementLine] = []
    try:
        for line in request.lines:
            lines.append(_parse_line(line, len(lines) + 1, account))
    except Refusal as refusal:
        raise refusal.in_field(f"lines[{len(lines)}]") from None
    return Statement(
        account.name,
        tuple(lines),
        request.statement,
        parse_period(request.period) if request.period else Period(),
        request.window_days if request.HasField("window_days") else None,
    )


def _parse_line(line: pb.StatementLine, place: int, account: AccountRow) -> StatementLine:
    limits.check_text("reference", line.reference, model.MAX_TEXT_CHARACTERS)
    limits.check_text("description", line.description, model.MAX_TEXT_CHARACTERS)
    minor = to_minor(normal_decimal("amount", line.amount), account.scale)
    if not minor:
        raise InvalidAmount("amount must not be zero", field="amount")
    amount = from_minor(minor, account.scale)
    return StatementLine(
        _parse_date(line.date), amount, line.reference, line.description, line=line.line or place
    )


def _parse_date(text: str) -> date:
    if _DATE.fullmatch(text):
        with suppress(ValueError):
            return date.fromisoformat(text)
    raise InvalidArgument(
        f'date must be a day such as "2026-01-31", not {quoted(text)}', field="date"
    )


def _summary_message(event: Reconciled) -> pb.Reconciliation:
    return pb.Reconciliation(
        account=event.account,
        currency=event.currency,
        statement=event.statement,
        first_date=event.first_date.isoformat(),
        last_date=event.last_date.isoformat(),
        window_days=event.window_days,
        time_zone=event.time_zone,
        read_position=event.read_position,
        counts=pb.ReconciliationCounts(**event.counts),
    )


def _recorded_message(record: Record[Reconciled]) -> pb.Reconciliation:
    message = _summary_message(record.event)
    message.id, message.position = record.id(model.ID_PREFIX), record.position
    message.hash = record.hash.hex()
    message.principal, message.actor = record.content.principal, record.content.actor
    message.record_time.CopyFrom(timestamp(record.time))
    return message


def _item_message(item: Item) -> pb.ReconciliationItem:
    message = pb.ReconciliationItem(outcome=enum_name(item.outcome), tie=item.tie)
    if item.line:
        message.line.line = item.line.line
    if item.entry:
        message.entry.transaction_id = item.entry.transaction_id
        message.entry.index = item.entry.index
    for dated, side in ((item.line, message.line), (item.entry, message.entry)):
        if dated:
            side.date, side.amount = dated.date.isoformat(), dated.amount
            side.reference, side.description = dated.reference, dated.description
    return message


def _items_that_fit(items: Iterable[pb.ReconciliationItem]) -> Iterator[pb.ReconciliationItem]:
    """Yields the first items, for as long as they fit in one reply."""
    size_bytes = 0
    for item in items:
        size_bytes += item.ByteSize() + _FRAMING_BYTES
        if size_bytes > REPLY_BYTES:
            return
        yield item
