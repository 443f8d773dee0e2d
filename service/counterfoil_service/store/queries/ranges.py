"""Finds a position in a chain by time, and checks the position where a reader left off."""

from datetime import datetime

from counterfoil.proof.records import NO_PREVIOUS_HASH
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.domain.chain.ranges import HistoryDiverged
from counterfoil_service.store.postgres.database import Connection

# Record times never decrease along a chain, so a binary search on the primary key finds a time.
# That saves an index on the time, which every record would pay for.
_BISECT = """
    WITH RECURSIVE bounds (low, high) AS (
        SELECT 0::bigint, $2::bigint
        UNION ALL
        SELECT
            CASE WHEN older THEN middle ELSE low END,
            CASE WHEN older THEN high ELSE middle - 1 END
        FROM bounds, LATERAL (SELECT (low + high + 1) / 2 AS middle) AS halved, LATERAL (
            SELECT time < $3 AS older FROM ledger.records
            WHERE ledger_id = $1 AND position = middle LIMIT 1
        ) AS probe
        WHERE low < high
    )
    SELECT max(low) FROM bounds
"""


async def hash_at(connection: Connection, ledger: Ledger, position: int) -> bytes | None:
    if position == 0:
        return NO_PREVIOUS_HASH
    query = "SELECT hash FROM ledger.records WHERE ledger_id = $1 AND position = $2"
    hash: bytes | None = await connection.fetchval(query, ledger.id, position)
    return hash


async def check_reader_position(
    connection: Connection, ledger: Ledger, position: int, seen_hash: bytes | None
) -> bytes:
    """Returns the hash at the position that a reader has reached.

    Raises `HistoryDiverged` if there is no record there, or if `seen_hash` is given and differs.
    """
    hash = await hash_at(connection, ledger, position)
    if hash is None or seen_hash not in (None, hash):
        problem = "has another record at" if hash else "has no record at"
        raise HistoryDiverged(
            f"ledger {quoted(ledger.name)} {problem} position {position}; if you were given one "
            "there, the ledger has been rolled back since",
            position=position,
        )
    return hash


async def position_before(connection: Connection, ledger: Ledger, time: datetime, head: int) -> int:
    """Returns the position of the last record up to `head` that is older than `time`, or 0."""
    position: int = await connection.fetchval(_BISECT, ledger.id, head, time)
    return position


async def positions_between(
    connection: Connection,
    ledger: Ledger,
    period: tuple[datetime | None, datetime | None],
    head: int,
) -> tuple[int, int]:
    """Returns positions `(after, through)` that enclose the records written during a period."""
    start_time, end_time = period
    return (
        await position_before(connection, ledger, start_time, head) if start_time else 0,
        await position_before(connection, ledger, end_time, head) if end_time else head,
    )
