"""Finding the records that grant and revoke credentials."""

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection


async def credential_records(
    connection: Connection, chain: Ledger, after: int, limit: int
) -> list[tuple[int, bytes]]:
    """Returns the position and hash of each grant and revocation after a position, in order."""
    rows = await connection.fetch(
        "SELECT position, hash FROM ledger.credentials JOIN ledger.records "
        "USING (ledger_id, position) WHERE ledger_id = $1 AND position > $2 "
        "ORDER BY position LIMIT $3",
        chain.id,
        after,
        limit,
    )
    return [(position, hash) for position, hash in rows]
