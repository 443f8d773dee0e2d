"""Queries about disputes."""

from collections.abc import Sequence

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.disputes.model import BreachRow, DisputeRow
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table


async def read_breaches(
    connection: Connection, ledger: Ledger, disputes: Sequence[DisputeRow]
) -> dict[int, list[BreachRow]]:
    """Returns the minimum balances that each of these steps broke, by the position of the step."""
    found: dict[int, list[BreachRow]] = {dispute.position: [] for dispute in disputes}
    clauses = "WHERE ledger_id = $1 AND position = ANY($2) ORDER BY position, line"
    for row in await table(BreachRow).select(connection, clauses, ledger.id, list(found)):
        found[row.position].append(row)
    return found
