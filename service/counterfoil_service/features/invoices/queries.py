"""Queries about invoices."""

from collections.abc import Sequence
from datetime import datetime
from typing import cast

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, quoted
from counterfoil_service.domain.chain.records import Record, RecordKey
from counterfoil_service.features.invoices.adjustments import CreditNoteIssued
from counterfoil_service.features.invoices.issue import InvoiceIssued, IssueInvoice
from counterfoil_service.features.invoices.model import (
    OWING,
    InvoiceNotFound,
    InvoiceRow,
    InvoiceState,
)
from counterfoil_service.features.invoices.payments import AppliedAmounts
from counterfoil_service.features.payments.step_queries import HISTORY_ROWS
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.records import read_head, read_record, read_records

_INVOICES = table(InvoiceRow)
_PREVIEW_KEY = RecordKey("preview", b"")
"""Signs the records of a preview, which are never stored."""


async def answer_applied_amounts(
    question: AppliedAmounts, connection: Connection, book: Book
) -> dict[int, int]:
    rows = await connection.fetch(
        "SELECT number, -sum(change) FROM ledger.invoices WHERE ledger_id = $1 "
        "AND source_id = $2 AND source_id <> '' AND receivable_account || '' = $3 "
        "AND position + 0 <= $4 GROUP BY number HAVING sum(change) <> 0",
        book.ledger.id,
        question.source_id,
        question.receivable_account,
        book.stored_position,
    )
    return {number: int(amount) for number, amount in rows}


async def preview(
    connection: Connection, ledger: Ledger, command: IssueInvoice, principal: str, now: datetime
) -> tuple[InvoiceRow, InvoiceIssued]:
    """Issues an invoice in a book that is then discarded, so that it is checked as a write is."""
    book = Book(ledger, await read_head(connection, ledger))
    writer = RecordWriter(book, now, _PREVIEW_KEY, used_keys={})
    outcome = await Loader(connection, book, command.account_names()).run(
        writer.run, command, principal
    )
    return book.pending(InvoiceRow)[-1], outcome.record.event


async def read_step(connection: Connection, ledger: Ledger, position: int) -> InvoiceRow:
    """Returns the row that the record at a position wrote."""
    clauses = "WHERE ledger_id = $1 AND position = $2"
    for row in await _INVOICES.select(connection, clauses, ledger.id, position):
        return row
    raise BrokenRecord(f"record {position} has no row in invoices; run Verify")


async def read_history(
    connection: Connection, ledger: Ledger, last: InvoiceRow
) -> list[InvoiceRow]:
    """Returns the steps up to `last`, oldest first: the last `HISTORY_ROWS` of them."""
    rows = await _INVOICES.select(
        connection,
        "WHERE ledger_id = $1 AND number BETWEEN $2 AND $2 AND position <= $3 "
        f"ORDER BY number DESC, position DESC LIMIT {HISTORY_ROWS}",
        ledger.id,
        last.number,
        last.position,
    )
    return rows[::-1]


async def read_credit_note(
    connection: Connection, ledger: Ledger, invoice: InvoiceRow, id: str
) -> Record[CreditNoteIssued]:
    clauses = "WHERE ledger_id = $1 AND number = $2 AND action = 'credit' AND cause_id = $3"
    for row in await _INVOICES.select(connection, clauses, ledger.id, invoice.number, id):
        return cast(Record[CreditNoteIssued], await read_record(connection, ledger, row.position))
    raise InvoiceNotFound(f"{invoice.id} has no credit note {quoted(id)}")


async def with_issue_records(
    connection: Connection, ledger: Ledger, rows: Sequence[InvoiceRow]
) -> list[tuple[InvoiceRow, Record[InvoiceIssued]]]:
    """Pairs each row with the record that issued its invoice.

    The rows must be in order of number. If their records do not all fit in one page, the last rows
    are left out.
    """
    records = await read_records(connection, ledger, [row.created for row in rows])
    pairs = list(zip(rows, cast(list[Record[InvoiceIssued]], records), strict=False))
    if (rows and not pairs) or any(row.created != record.position for row, record in pairs):
        raise BrokenRecord("the record that issued an invoice is missing; run Verify")
    return pairs


def filter_by_state(where: Filter, state: InvoiceState, time: datetime) -> None:
    """Narrows a filter to the invoices that are in a state at a time, as `state_at` decides."""
    if state is InvoiceState.OVERDUE:
        where.add("state = ANY({}) AND due_time <= {}", OWING, time)
    elif state in OWING:
        where.add("state = {} AND (due_time IS NULL OR due_time > {})", state, time)
    else:
        where.add("state = {}", state)


async def numbers_paid_by(
    connection: Connection, ledger: Ledger, payment_ids: list[str]
) -> list[int]:
    """Returns the numbers of the invoices to which any of these payments was ever applied."""
    rows = await connection.fetch(
        "SELECT DISTINCT number FROM ledger.invoices WHERE ledger_id = $1 AND source_id = ANY($2) "
        "AND source_id <> ''",
        ledger.id,
        payment_ids,
    )
    return [number for (number,) in rows]


async def list_invoices(
    connection: Connection, where: Filter, after: int, limit: int
) -> list[InvoiceRow]:
    """Returns the newest row of each invoice numbered above `after`, if it matches the filter."""
    where.add(
        "number > {} AND NOT EXISTS (SELECT FROM ledger.invoices AS later "
        "WHERE later.ledger_id = $1 AND later.ledger_id = invoices.ledger_id "
        "AND later.number = invoices.number AND later.position > invoices.position)",
        after,
    )
    clauses = f"{where} ORDER BY number LIMIT {limit:d}"
    return await _INVOICES.select(connection, clauses, *where.arguments)
