"""Reads the records of a ledger's chain."""

from collections.abc import Iterable

from counterfoil_service.domain.chain.book import Head, Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Event, Record, RecordRow
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.domain.chain.tree import LEAVES_PER_NODE
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN, table

PAGE_BYTES = 2**20
"""A page ends with the record that brings the total size of its content to this limit."""

_RECORDS = table(RecordRow)


async def head_position(connection: Connection, ledger: Ledger) -> int:
    query = "SELECT max(position) FROM ledger.records WHERE ledger_id = $1"
    return await connection.fetchval(query, ledger.id) or 0


async def read_head(connection: Connection, ledger: Ledger, position: int = END_OF_CHAIN) -> Head:
    """Returns the head of the chain, or what was its head at a position."""
    rows = await connection.fetch(
        "SELECT position, hash, time FROM ledger.records WHERE ledger_id = $1 AND position <= $2 "
        f"ORDER BY position DESC LIMIT {LEAVES_PER_NODE}",
        ledger.id,
        position,
    )
    if not rows:
        return Head()
    position, hash, time = rows[0]
    leaves = tuple(row["hash"] for row in reversed(rows[: position % LEAVES_PER_NODE]))
    return Head(position, hash, time, leaves)


async def read_page(
    connection: Connection, ledger: Ledger, after: int, through: int, limit: int
) -> list[RecordRow]:
    """Returns the next records in order: as many as fit a page, and at least one if any is left."""
    return await _page(
        connection, "position > $3 AND position <= $4", ledger, limit, after, through
    )


async def read_rows(
    connection: Connection, ledger: Ledger, positions: Iterable[int], *, newest_first: bool = False
) -> list[RecordRow]:
    """Returns the records at some positions, in order, stopping when the page is full."""
    wanted = list(positions)
    order = "position DESC" if newest_first else "position"
    return await _page(connection, "position = ANY($3)", ledger, len(wanted), wanted, order=order)


async def read_records(
    connection: Connection, ledger: Ledger, positions: Iterable[int]
) -> list[Record[Event]]:
    """Does what `read_rows` does, and decodes each record's content."""
    return [open_record(row) for row in await read_rows(connection, ledger, positions)]


async def read_all_records(
    connection: Connection, ledger: Ledger, positions: Iterable[int]
) -> list[Record[Event]]:
    """Returns the record at every position, however many pages that takes.

    The caller must limit the number of positions.
    """
    records: list[Record[Event]] = []
    missing = set(positions)
    while missing:
        page = await read_records(connection, ledger, missing)
        if not page:
            raise BrokenRecord(f"record {min(missing)} is missing; run Verify")
        records += page
        missing -= {record.position for record in page}
    return records


async def read_row(connection: Connection, ledger: Ledger, position: int) -> RecordRow | None:
    clauses = "WHERE ledger_id = $1 AND position = $2"
    return next(iter(await _RECORDS.select(connection, clauses, ledger.id, position)), None)


async def read_record(
    connection: Connection, ledger: Ledger, position: int
) -> Record[Event] | None:
    row = await read_row(connection, ledger, position)
    return open_record(row) if row else None


async def records_by_key(
    connection: Connection, ledger: Ledger, keys: list[str]
) -> dict[str, Record[Event]]:
    """Returns the records that have these idempotency keys, by key."""
    rows = await connection.fetch(
        "SELECT found.* FROM unnest($2::text[]) AS wanted (key), LATERAL ("
        f"SELECT {_RECORDS.columns} FROM ledger.records WHERE ledger_id = $1 "
        "AND idempotency_key = wanted.key LIMIT 1) AS found",
        ledger.id,
        keys,
    )
    return {row["idempotency_key"]: open_record(RecordRow(*row)) for row in rows}


async def _page(
    connection: Connection,
    condition: str,
    ledger: Ledger,
    limit: int,
    *arguments: object,
    order: str = "position",
) -> list[RecordRow]:
    rows = await connection.fetch(
        f"""
        SELECT {_RECORDS.columns} FROM (
            SELECT *, sum(octet_length(content)) OVER (
                ORDER BY {order} ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW
            ) - octet_length(content) AS bytes_before
            FROM ledger.records WHERE ledger_id = $1 AND {condition} ORDER BY {order} LIMIT $2
        ) AS page WHERE bytes_before < {PAGE_BYTES} ORDER BY {order}
        """,
        ledger.id,
        limit,
        *arguments,
    )
    return [RecordRow(*row) for row in rows]
