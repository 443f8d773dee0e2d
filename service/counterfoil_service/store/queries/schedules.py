"""Queries about the entries that are dated in the future."""

from collections.abc import Sequence

from counterfoil_service.domain.accounts.dates import Span
from counterfoil_service.domain.accounts.schedules import Schedule, StoredSchedule
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.store.postgres.database import Connection

# Adding 0 to the position keeps the planner off the indexes that have it.
_SCHEDULES = """
    SELECT wanted.id, dated.effective_time, dated.amount FROM unnest($2::bigint[]) AS wanted (id),
    LATERAL (
        SELECT effective_time, sum(amount) AS amount FROM ledger.entries
        WHERE ledger_id = $1 AND account_id = wanted.id AND scheduled IS NOT FALSE
            AND effective_time > $4 AND effective_time < $5 AND position + 0 <= $3
        GROUP BY effective_time
    ) AS dated
    ORDER BY dated.effective_time
"""


async def read_schedules(
    connection: Connection, ledger: Ledger, ids: Sequence[int], position: int, between: Span
) -> dict[int, Schedule]:
    """Returns each account's schedule strictly between two times, as it was known at a position."""
    schedules: dict[int, Schedule] = {id: [] for id in ids}
    rows = await connection.fetch(_SCHEDULES, ledger.id, ids, position, *between) if ids else []
    for id, time, amount in rows:
        schedules[id].append((time, int(amount)))
    return schedules


async def answer_stored_schedule(
    question: StoredSchedule, connection: Connection, book: Book
) -> Schedule:
    id, between = question.account_id, (question.after, question.before)
    return (await read_schedules(connection, book.ledger, [id], book.stored_position, between))[id]
