"""How long each ledger's chain is."""

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import head_position

_PAGE = "SELECT ledger_id, name, uid FROM ledger.ledgers WHERE name > $1 ORDER BY name LIMIT $2"
# It starts from the first records because Citus can then ask each shard for its own.
_HEADS = """
    SELECT ledger_id, (SELECT max(position) FROM ledger.records WHERE ledger_id = first.ledger_id)
    FROM ledger.records AS first WHERE ledger_id = ANY($1) AND position = 1
"""


async def list_heads(connection: Connection, after: str, limit: int) -> list[tuple[Ledger, int]]:
    """The next ledgers by name, the audit chain among them, each with its head's position."""
    ledgers = [Ledger(*row) for row in await connection.fetch(_PAGE, after, limit)]
    rows = await connection.fetch(_HEADS, [ledger.id for ledger in ledgers])
    heads = {row[0]: row[1] for row in rows}
    return [(each, heads.get(each.id) or await head_position(connection, each)) for each in ledgers]
