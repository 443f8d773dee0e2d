"""Inserts rows in bulk: with one INSERT statement for a few rows, and with COPY for many."""

from collections.abc import AsyncIterator, Iterable
from functools import lru_cache
from typing import Any

import msgspec

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.private_data import PRIVATE_ROWS, ErasureRow
from counterfoil_service.domain.chain.records import Row
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Grouped, by_table, table

COPY_ROWS = 100
"""With at least this many rows for one table, COPY saves more than its extra round trips cost."""

_TYPES_WHOSE_JSON_IS_CSV = {"bigint", "boolean", "numeric", "timestamptz"}


async def insert_rows(connection: Connection, ledger: Ledger, rows: Iterable[Row]) -> None:
    """Inserts rows into their tables atomically."""
    grouped = by_table(rows)
    if ErasureRow not in grouped and all(len(values) < COPY_ROWS for values in grouped.values()):
        await _insert(connection, ledger, grouped)
    else:
        async with connection.transaction():
            await send_rows(connection, ledger, grouped)


async def send_rows(connection: Connection, ledger: Ledger, grouped: Grouped) -> None:
    """Inserts rows in a transaction that the caller has begun.

    Private data is deleted here with the row that says it is erased, whoever stores that row: the
    writer, a restore or a repair.
    """
    for kind, values in grouped.items():
        if len(values) >= COPY_ROWS:
            await _copy(connection, ledger, kind, values)
    if few := {kind: values for kind, values in grouped.items() if len(values) < COPY_ROWS}:
        await _insert(connection, ledger, few)
    if ErasureRow in grouped:
        await delete_private_data(connection, ledger, [row[1] for row in grouped[ErasureRow]])


async def delete_private_data(connection: Connection, ledger: Ledger, positions: list[int]) -> None:
    """Deletes these records' private data, and any note that it was dropped."""
    for kind in PRIVATE_ROWS:
        statement = f"DELETE FROM {table(kind).name} WHERE ledger_id = $1 AND position = ANY($2)"
        await connection.execute(statement, ledger.id, positions)


async def _copy(
    connection: Connection, ledger: Ledger, kind: type[Row], values: list[tuple[Any, ...]]
) -> None:
    target: dict[str, Any] = {
        "table_name": kind.table,
        "schema_name": kind.schema,
        "columns": ["ledger_id", *kind.__struct_fields__],
    }
    if _TYPES_WHOSE_JSON_IS_CSV.issuperset(table(kind).sql_types.values()):
        source = _as_csv(ledger, values)
        await connection.copy_to_table(**target, source=source, format="csv", null="null")
    else:
        await connection.copy_records_to_table(**target, records=map((ledger.id,).__add__, values))


async def _as_csv(ledger: Ledger, values: list[tuple[Any, ...]]) -> AsyncIterator[bytes]:
    """Encodes rows of numbers, booleans and times as CSV, by way of JSON.

    Without its brackets, such a JSON array is a line of CSV. That is far quicker to produce than
    the binary format of COPY.
    """
    start = b"%d," % ledger.id
    yield start + msgspec.json.encode(values)[2:-2].replace(b"],[", b"\n" + start)


async def _insert(connection: Connection, ledger: Ledger, grouped: Grouped) -> None:
    """Inserts into all of the tables with a single statement."""
    kinds = tuple(sorted(grouped, key=lambda kind: kind.table))
    columns = [column for kind in kinds for column in zip(*grouped[kind], strict=True)]
    await connection.execute(_insert_statement(kinds), ledger.id, *columns)


@lru_cache(maxsize=500)
def _insert_statement(kinds: tuple[type[Row], ...]) -> str:
    inserts, parameter = [], 2
    for kind in kinds:
        target = table(kind)
        sql_types = enumerate(target.sql_types.values(), parameter)
        arrays = ", ".join(f"unnest(${number}::{name}[])" for number, name in sql_types)
        parameter += len(target.sql_types)
        inserts.append(
            f"{kind.table} AS (INSERT INTO {target.name} (ledger_id, {target.columns}) "
            f"SELECT $1::integer, {arrays})"
        )
    return f"WITH {', '.join(inserts)} SELECT"
