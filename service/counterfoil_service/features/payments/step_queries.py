"""Queries about payments, refunds, disputes and transfers, which have a row for every step."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any, ClassVar, Protocol, TypeVar, cast

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, Table, table
from counterfoil_service.store.queries.records import read_records

HISTORY_ROWS = 500


class StepRow(Protocol):
    """The state of a payment, refund, dispute or transfer after one step."""

    table: ClassVar[str]

    @property
    def position(self) -> int: ...
    @property
    def created(self) -> int: ...
    @property
    def action(self) -> StrEnum: ...
    @property
    def state(self) -> StrEnum: ...
    @property
    def time(self) -> datetime: ...
    @property
    def principal(self) -> str: ...
    @property
    def actor(self) -> str: ...
    @property
    def reason(self) -> str: ...


Step = TypeVar("Step", bound=StepRow)
Period = tuple[datetime | None, datetime | None]


def newest_steps(kind: type[Step], ledger: Ledger, position: int, period: Period) -> Filter:
    """Returns a filter for the newest row of each payment, refund or dispute, as of a position.

    It matches only those that were created in the period.
    """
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


async def read_page(
    connection: Connection, kind: type[Step], where: Filter, after: int, limit: int
) -> list[Step]:
    where.add("created > {}", after)
    clauses = f"{where} ORDER BY created LIMIT {limit:d}"
    return await _table(kind).select(connection, clauses, *where.arguments)


async def read_step(
    connection: Connection, ledger: Ledger, kind: type[Step], position: int
) -> Step:
    """Returns the row that the record at a position wrote."""
    clauses = "WHERE ledger_id = $1 AND position = $2"
    rows: list[Step] = await _table(kind).select(connection, clauses, ledger.id, position)
    if rows:
        return rows[0]
    raise BrokenRecord(f"record {position} has no row in {kind.table}; run Verify")


async def read_history(connection: Connection, ledger: Ledger, last: Step) -> list[Step]:
    """Returns the steps up to `last`, oldest first: the last `HISTORY_ROWS` of them."""
    rows = await _table(type(last)).select(
        connection,
        "WHERE ledger_id = $1 AND created BETWEEN $2 AND $2 AND position <= $3 "
        f"ORDER BY created DESC, position DESC LIMIT {HISTORY_ROWS}",
        ledger.id,
        last.created,
        last.position,
    )
    return rows[::-1]


async def with_creation_records(
    connection: Connection, ledger: Ledger, rows: Sequence[Step]
) -> list[tuple[Step, Record[Any]]]:
    """Pairs each row with the record that created its payment, refund or dispute.

    The rows must be in order of creation. If their records do not all fit in one page, the last
    rows are left out.
    """
    records = await read_records(connection, ledger, [row.created for row in rows])
    pairs = list(zip(rows, records, strict=False))
    if (rows and not pairs) or any(row.created != record.position for row, record in pairs):
        raise BrokenRecord(
            "the record that created a payment, refund or dispute is missing; run Verify"
        )
    return pairs


def _table(kind: type[StepRow]) -> Table[Any]:
    """Every `StepRow` is a `Row`, but a protocol cannot tell the type checker so."""
    return table(cast(Any, kind))
