"""Reads private data, and what shows that it was erased or dropped."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.private_data import (
    PRIVATE_ROWS,
    DroppedRow,
    ErasureRow,
    PrivateRow,
    Remains,
    StoredPrivateRows,
)
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import R, table
from counterfoil_service.store.queries.records import head_position


async def read_remains(
    connection: Connection, ledger: Ledger, records: Iterable[Record[Any]]
) -> dict[int, Remains]:
    """Returns, by position, what is stored for each of the records that carry private data.

    The erasures are read last, so that one that commits meanwhile never looks like a loss.
    """
    positions = [record.position for record in records if record.content.private_data_hash]
    if not positions:
        return {}
    rows = await _rows_at(connection, ledger, PrivateRow, positions)
    dropped = await _rows_at(connection, ledger, DroppedRow, positions)
    head = await head_position(connection, ledger)
    erasures = await table(ErasureRow).newest(connection, ledger, positions, head)
    return {at: Remains(rows.get(at), dropped.get(at), erasures.get(at)) for at in positions}


async def private_rows_by_position(
    connection: Connection, ledger: Ledger, after: int, through: int
) -> Counter[int]:
    """Counts the rows at each position. A record may have its data or a note, but never both."""
    query = " UNION ALL ".join(
        f"SELECT position FROM {table(kind).name} "
        "WHERE ledger_id = $1 AND position > $2 AND position <= $3"
        for kind in PRIVATE_ROWS
    )
    rows = await connection.fetch(query, ledger.id, after, through)
    return Counter(position for (position,) in rows)


async def count_private_rows(connection: Connection, ledger: Ledger) -> list[int]:
    """Returns how many of a ledger's records have private data stored, and how many dropped."""
    query = "SELECT count(*) FROM {} WHERE ledger_id = $1"
    return [
        await connection.fetchval(query.format(table(kind).name), ledger.id)
        for kind in PRIVATE_ROWS
    ]


async def answer_stored_private_rows(
    question: StoredPrivateRows, connection: Connection, book: Book
) -> dict[int, PrivateRow]:
    return await _rows_at(connection, book.ledger, PrivateRow, list(question.positions))


async def _rows_at(
    connection: Connection, ledger: Ledger, kind: type[R], positions: list[int]
) -> dict[int, R]:
    clauses = "WHERE ledger_id = $1 AND position = ANY($2)"
    rows = await table(kind).select(connection, clauses, ledger.id, positions)
    return {row.position: row for row in rows}
