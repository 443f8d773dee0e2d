"""Lists the ledgers with the length of each one's chain."""

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import head_position

_PAGE = "SELECT ledger_id, name, uid FROM ledger.ledgers WHERE name > $1 ORDER BY name LIMIT $2"
# This query starts from each ledger's first record, so that Citus can run it shard by shard.
_HEADS = """
    SELECT ledger_id, (SELECT max(position) FROM ledger.records WHERE ledger_id = first.ledger_id)
    FROM ledger.records AS first WHERE ledger_id = ANY($1) AND position = 1
"""


async def list_heads(connection: Connection, after: str, limit: int) -> list[tuple[Ledger, int]]:
    """Returns a page of ledgers by name, including the audit chain, each with its last position."""
    ledgers = [Ledger(*row) for row in await connection.fetch(_PAGE, after, limit)]
    rows = await connection.fetch(_HEADS, [ledger.id for ledger in ledgers])
    heads = {row[0]: row[1] for row in rows}
    return [(each, heads.get(each.id) or await head_position(connection, each)) for each in ledgers]
