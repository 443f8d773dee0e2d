"""Queries about how much of a limit an account has used."""

from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.rules.criteria import RuleSide
from counterfoil_service.domain.rules.usage import EntryAt, PositionBefore, TransactionCount
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.ranges import position_before

# The ORDER BY makes the planner use the index by account, as in `Table.newest_query`.
_COUNT = """
    SELECT count(DISTINCT position) FROM (
        SELECT position, amount FROM ledger.entries
        WHERE ledger_id = $1 AND account_id BETWEEN $2 AND $2 AND position > $3 AND position <= $4
        ORDER BY account_id, position
    ) AS own WHERE (amount > 0) = $5
"""


async def answer_position_before(
    question: PositionBefore, connection: Connection, book: Book
) -> int:
    return await position_before(connection, book.ledger, question.time, book.stored_position)


async def answer_entry_at(question: EntryAt, connection: Connection, book: Book) -> EntryRow | None:
    id = question.account_id
    return (await table(EntryRow).newest(connection, book.ledger, [id], question.position)).get(id)


async def answer_transaction_count(
    question: TransactionCount, connection: Connection, book: Book
) -> int:
    positions, debits = (question.after, question.through), question.side is RuleSide.DEBIT
    found: int = await connection.fetchval(
        _COUNT, book.ledger.id, question.account_id, *positions, debits
    )
    return found
