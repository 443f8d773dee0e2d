"""Queries about the edits that the guard triggers blocked: how many, and their queued details."""

from collections.abc import Sequence
from typing import Any

from counterfoil_service.store.postgres.citus import nodes
from counterfoil_service.store.postgres.database import Pool
from counterfoil_service.store.postgres.guards import GuardLocation

_PROBLEM = "SELECT ledger.reporting_problem()"
# Each node of a Citus cluster counts in a range of its own.
_COUNTED = """
    SELECT CASE WHEN is_called THEN last_value - seqmin + 1 ELSE 0 END
    FROM bookkeeping.blocked_edit_count JOIN pg_sequence ON seqrelid = blocked_edit_count.tableoid
"""
_LOGGED = "SELECT greatest((SELECT count FROM bookkeeping.blocked_edits_logged), 0)"
_REMOVE = "DELETE FROM bookkeeping.blocked_edits WHERE number = ANY($1)"
_MARK_LOGGED = """
    INSERT INTO bookkeeping.blocked_edits_logged (count) VALUES ($1)
    ON CONFLICT (only_row) DO UPDATE SET count = $1
"""


async def reporting_problem(pool: Pool) -> str:
    """Returns why blocked edits can be counted but not described, or an empty string."""
    return next(filter(None, await _ask_each_node(pool, _PROBLEM)), "")


async def count_attempts(pool: Pool) -> int:
    """Returns how many edits have ever been blocked."""
    return int(sum(await _ask_each_node(pool, _COUNTED)))


async def count_logged(pool: Pool) -> int:
    """Returns how many blocked edits the audit log has accounted for."""
    count: int = await pool.fetchval(_LOGGED)
    return count


async def read_waiting(pool: Pool, limit: int) -> list[tuple[int, str]]:
    """Returns the number and details of the oldest attempts not yet in the audit log."""
    rows = await pool.fetch(
        "SELECT number, left(details, 200000) FROM bookkeeping.blocked_edits "
        f"ORDER BY number LIMIT {limit:d}"
    )
    return [(number, details) for number, details in rows]


async def mark_logged(pool: Pool, numbers: list[int], count: int) -> None:
    """Removes the details of these attempts, and stores the new total of logged attempts."""
    async with pool.acquire() as connection, connection.transaction():
        await connection.execute(_REMOVE, numbers)
        await connection.execute(_MARK_LOGGED, count)


async def _ask_each_node(pool: Pool, query: str) -> list[Any]:
    async with pool.acquire() as connection:
        places: Sequence[GuardLocation] = await nodes(connection) or [connection]
        return [value for place in places for (value,) in await place.fetch(query)]
