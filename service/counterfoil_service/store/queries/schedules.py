"""Queries about the entries that are dated in the future."""

from collections.abc import Sequence
from datetime import datetime

from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.schedules import Schedule, StoredSchedule
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table

# The upper bound on the date changes no result. It keeps a replay of old records from reading the
# entries that were scheduled long after them. Adding 0 keeps the planner off the position's index.
_SCHEDULES = f"""
    SELECT last.account_id, day.effective_time, day.amount
    FROM unnest($2::bigint[]) AS wanted (id),
    LATERAL ({table(EntryRow).newest_query("wanted.id", "$3")}) AS last,
    LATERAL (
        SELECT effective_time, sum(amount) AS amount FROM ledger.entries
        WHERE ledger_id = $1 AND account_id = last.account_id AND scheduled IS NOT FALSE
            AND effective_time > $4 AND effective_time <= last.latest_time AND position + 0 <= $3
        GROUP BY effective_time
    ) AS day
    ORDER BY day.effective_time
"""


async def read_schedules(
    connection: Connection, ledger: Ledger, ids: Sequence[int], position: int, after: datetime
) -> dict[int, Schedule]:
    """Returns each account's schedule after a time, as it was known at a position."""
    schedules: dict[int, Schedule] = {id: [] for id in ids}
    if ids:
        for id, time, amount in await connection.fetch(_SCHEDULES, ledger.id, ids, position, after):
            schedules[id].append((time, int(amount)))
    return schedules


async def answer_stored_schedule(
    question: StoredSchedule, connection: Connection, book: Book
) -> Schedule:
    id, position = question.account_id, book.stored_position
    return (await read_schedules(connection, book.ledger, [id], position, question.after))[id]
