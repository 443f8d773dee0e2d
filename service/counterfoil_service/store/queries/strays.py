"""Finds rows that belong to no record or no ledger, and duplicated positions and keys."""

from itertools import pairwise

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.private_data import PRIVATE_ROWS
from counterfoil_service.domain.chain.registry import row_types
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table

# This searches the index in the gaps between known ledger ids. It checks `ledgers` again, because a
# Citus node may already have a ledger that the list of ids lacked.
_IN_GAPS = """
    SELECT ledger_id, min(position) FROM unnest($1::integer[], $2::integer[]) AS gap (low, high)
    JOIN {} AS stray ON ledger_id BETWEEN low AND high
    WHERE NOT EXISTS (SELECT FROM ledger.ledgers WHERE ledger_id = stray.ledger_id)
    GROUP BY ledger_id ORDER BY ledger_id
"""


async def rows_outside_chain(connection: Connection, ledger: Ledger) -> list[tuple[str, int]]:
    """Finds rows whose position is before the ledger's first record or after its last.

    Returns the table and position of the first such row on each side, for each table.
    """
    last = "(SELECT greatest(max(position), 0) FROM ledger.records WHERE ledger_id = $1)"
    searches = " UNION ALL ".join(
        f"(SELECT '{kind.table}', position FROM {table(kind).name} "
        f"WHERE ledger_id = $1 AND position {outside} ORDER BY position LIMIT 1)"
        for kind in (*row_types(), *PRIVATE_ROWS)
        for outside in ("< 1", f"> {last}")
    )
    return [(name, position) for name, position in await connection.fetch(searches, ledger.id)]


async def orphan_rows(connection: Connection) -> list[tuple[str, int, int]]:
    """Returns the table, ledger id and first position of rows whose ledger does not exist."""
    listed = await connection.fetch("SELECT ledger_id FROM ledger.ledgers ORDER BY ledger_id")
    edges = [-(2**31) - 1, *(id for (id,) in listed if id is not None), 2**31]
    gaps = [(below + 1, above - 1) for below, above in pairwise(edges) if above - below > 1]
    lows, highs = zip(*gaps, strict=True)
    return [
        (kind.table, id, position)
        for kind in (*row_types(), *PRIVATE_ROWS)
        for id, position in await connection.fetch(_IN_GAPS.format(table(kind).name), lows, highs)
    ]


async def tables_with_rows(
    connection: Connection, ledger: Ledger, after: int, through: int
) -> set[str]:
    """Returns the names of the tables that have a row in this range of positions."""
    searches = " UNION ALL ".join(
        f"(SELECT '{kind.table}' FROM ledger.{kind.table} WHERE ledger_id = $1 "
        "AND position > $2 AND position <= $3 ORDER BY position LIMIT 1)"
        for kind in row_types()
    )
    return {name for (name,) in await connection.fetch(searches, ledger.id, after, through)}


async def repeated_positions(
    connection: Connection, ledger: Ledger, after: int, through: int
) -> list[int]:
    """Returns the positions that several records share, as only a dropped primary key allows."""
    rows = await connection.fetch(
        "SELECT position FROM ledger.records WHERE ledger_id = $1 AND position > $2 "
        "AND position <= $3 GROUP BY position HAVING count(*) > 1",
        ledger.id,
        after,
        through,
    )
    return [position for (position,) in rows]


async def repeated_keys(connection: Connection, ledger: Ledger, limit: int) -> list[int]:
    """Returns the last position of each idempotency key that several records share."""
    rows = await connection.fetch(
        "SELECT max(position) FROM ledger.records WHERE ledger_id = $1 AND idempotency_key IS NOT "
        f"NULL GROUP BY idempotency_key HAVING count(*) > 1 LIMIT {limit:d}",
        ledger.id,
    )
    return [position for (position,) in rows]
