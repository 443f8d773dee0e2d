"""Queries for subscribers."""

from collections.abc import Collection
from typing import TypeVar

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Row
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.records import read_head

R = TypeVar("R", bound=Row)

# The outer query selects each ledger's first record, so that Citus can run the subquery within the
# shard that holds that ledger.
_HEAD_HASHES = """
    SELECT ledger_id, (
        SELECT hash FROM ledger.records WHERE ledger_id = first.ledger_id
        ORDER BY position DESC LIMIT 1
    ) AS hash FROM ledger.records AS first WHERE ledger_id = ANY($1) AND position = 1
"""


async def head_hashes(connection: Connection, ledgers: Collection[Ledger]) -> dict[int, bytes]:
    """Returns the hash of each ledger's newest record, by ledger id."""
    rows = await connection.fetch(_HEAD_HASHES, [ledger.id for ledger in ledgers])
    found = {row["ledger_id"]: row["hash"] for row in rows}
    return {
        each.id: found.get(each.id) or (await read_head(connection, each)).hash for each in ledgers
    }


async def rows_between(
    connection: Connection, ledger: Ledger, kind: type[R], first: int, last: int
) -> list[R]:
    """Returns the rows of one table that records `first` to `last`, inclusive, wrote."""
    clauses = "WHERE ledger_id = $1 AND position BETWEEN $2 AND $3 ORDER BY position"
    return await table(kind).select(connection, clauses, ledger.id, first, last)
