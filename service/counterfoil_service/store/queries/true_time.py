"""Queries about true time, which differs from record time once a wrong clock was corrected."""

from datetime import datetime
from typing import Any

from counterfoil_service.domain.chain.book import Head, Ledger
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.chain.true_time import CORRECTIONS, TOLERANCE, true_time
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.loader import read_state

# This query starts from each ledger's first record, so that Citus can run it shard by shard.
_HEADS_AFTER = """
    SELECT ledger_id, head.position, head.time FROM ledger.records AS first, LATERAL (
        SELECT position, time FROM ledger.records WHERE ledger_id = first.ledger_id
        ORDER BY position DESC LIMIT 1
    ) AS head
    WHERE ledger_id = ANY($1) AND first.position = 1 AND head.time > $2 AND head.time < '9999-01-01'
"""


async def true_time_of(
    connection: Connection, ledger: Ledger, record: Record[Any] | Head
) -> datetime:
    """Returns a record's true time, which is the time that the domain code saw for it."""
    corrections = await read_state(connection, ledger, record.position - 1, CORRECTIONS.get)
    return true_time(corrections, record.time)


async def ledgers_ahead(
    connection: Connection, ledgers: list[Ledger], now: datetime
) -> dict[Ledger, datetime]:
    """Returns each ledger whose true time is over `TOLERANCE` ahead of `now`, with that time."""
    by_id, ahead = {ledger.id: ledger for ledger in ledgers}, {}
    for id, position, record_time in await connection.fetch(
        _HEADS_AFTER, list(by_id), now + TOLERANCE
    ):
        corrections = await read_state(connection, by_id[id], position, CORRECTIONS.get)
        if (time := true_time(corrections, record_time)) > now + TOLERANCE:
            ahead[by_id[id]] = time
    return ahead
