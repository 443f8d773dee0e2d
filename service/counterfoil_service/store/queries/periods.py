"""Queries about the closing and reopening of periods."""

from counterfoil_service.domain.accounts.periods import CLOSED_PERIODS_NAME
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection


async def find_period_changes(
    connection: Connection, ledger: Ledger, after: int, limit: int
) -> list[int]:
    """Returns, in order, the positions of the next records that closed or reopened a period."""
    rows = await connection.fetch(
        "SELECT position FROM ledger.settings WHERE ledger_id = $1 AND name = $2 "
        f"AND position > $3 ORDER BY position LIMIT {limit:d}",
        ledger.id,
        CLOSED_PERIODS_NAME,
        after,
    )
    return [position for (position,) in rows]
