"""Inserting rows set-wise: one statement for a few, and COPY for many."""

from collections.abc import AsyncIterator, Iterable
from functools import lru_cache
from typing import Any

import msgspec

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Row
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Grouped, by_table, table

COPY_ROWS = 100
"""From this many rows of one table, COPY saves more than its round trips cost."""

_SPELLED_AS_IN_JSON = {"bigint", "numeric", "timestamptz"}


async def insert_rows(connection: Connection, ledger: Ledger, rows: Iterable[Row]) -> None:
    """Inserts rows of any tables, all of them or none."""
    grouped = by_table(rows)
    if all(len(values) < COPY_ROWS for values in grouped.values()):
        await _insert(connection, ledger, grouped)
    else:
        async with connection.transaction():
            await send_rows(connection, ledger, grouped)


async def send_rows(connection: Connection, ledger: Ledger, grouped: Grouped) -> None:
    """Inserts rows in a transaction that the caller has begun."""
    for kind, values in grouped.items():
        if len(values) >= COPY_ROWS:
            await _copy(connection, ledger, kind, values)
    if few := {kind: values for kind, values in grouped.items() if len(values) < COPY_ROWS}:
        await _insert(connection, ledger, few)


async def _copy(
    connection: Connection, ledger: Ledger, kind: type[Row], values: list[tuple[Any, ...]]
) -> None:
    target: dict[str, Any] = {
        "table_name": kind.table,
        "schema_name": "ledger",
        "columns": ["ledger_id", *kind.__struct_fields__],
    }
    if _SPELLED_AS_IN_JSON.issuperset(table(kind).sql_types.values()):
        source = _as_csv(ledger, values)
        await connection.copy_to_table(**target, source=source, format="csv", null="null")
    else:
        await connection.copy_records_to_table(**target, records=map((ledger.id,).__add__, values))


async def _as_csv(ledger: Ledger, values: list[tuple[Any, ...]]) -> AsyncIterator[bytes]:
    """A JSON array of numbers and times is a line of CSV, and far quicker to make than binary."""
    start = b"%d," % ledger.id
    yield start + msgspec.json.encode(values)[2:-2].replace(b"],[", b"\n" + start)


async def _insert(connection: Connection, ledger: Ledger, grouped: Grouped) -> None:
    """One statement for all of the tables."""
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
