"""Queries about payments, refunds and disputes, each of which has a row for every step."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, TypeVar

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.features.disputes.model import DisputeRow
from counterfoil_service.features.payments.model import PaymentRow
from counterfoil_service.features.refunds.model import RefundRow
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table
from counterfoil_service.store.queries.records import read_records

HISTORY_ROWS = 500

Step = TypeVar("Step", PaymentRow, RefundRow, DisputeRow)
Period = tuple[datetime | None, datetime | None]


def current(kind: type[Step], ledger: Ledger, position: int, period: Period) -> Filter:
    """Matches the newest row, as of a position, of each one that was created in a period."""
    where = Filter.of(ledger)
    where.add(
        f"position <= {{0}} AND NOT EXISTS (SELECT FROM ledger.{kind.table} AS later "
        f"WHERE later.ledger_id = $1 AND later.ledger_id = {kind.table}.ledger_id "
        f"AND later.created = {kind.table}.created "
        f"AND later.position > {kind.table}.position AND later.position <= {{0}})",
        position,
    )
    where.add_if("create_time >= {}", period[0])
    where.add_if("create_time < {}", period[1])
    return where


async def page_of(
    connection: Connection, kind: type[Step], where: Filter, after: int, limit: int
) -> list[Step]:
    where.add("created > {}", after)
    clauses = f"{where} ORDER BY created LIMIT {limit:d}"
    return await table(kind).select(connection, clauses, *where.arguments)


async def step_at(connection: Connection, ledger: Ledger, kind: type[Step], position: int) -> Step:
    """The row that a record wrote."""
    clauses = "WHERE ledger_id = $1 AND position = $2"
    for row in await table(kind).select(connection, clauses, ledger.id, position):
        return row
    raise BrokenRecord(f"record {position} has no row in {kind.table}; run Verify")


async def history(connection: Connection, ledger: Ledger, last: Step) -> list[Step]:
    """The newest steps up to the given one, oldest first."""
    rows = await table(type(last)).select(
        connection,
        "WHERE ledger_id = $1 AND created BETWEEN $2 AND $2 AND position <= $3 "
        f"ORDER BY created DESC, position DESC LIMIT {HISTORY_ROWS}",
        ledger.id,
        last.created,
        last.position,
    )
    return rows[::-1]


async def with_first_events(
    connection: Connection, ledger: Ledger, rows: Sequence[Step]
) -> list[tuple[Step, Any]]:
    """Rows in order of creation, each with the event that created it, for as many as fit a page."""
    records = await read_records(connection, ledger, [row.created for row in rows])
    pairs = list(zip(rows, records, strict=False))
    if (rows and not pairs) or any(row.created != record.position for row, record in pairs):
        raise BrokenRecord("a payment, refund or dispute has no first record; run Verify")
    return [(row, record.event) for row, record in pairs]
