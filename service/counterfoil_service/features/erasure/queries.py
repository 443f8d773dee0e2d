"""Finds the records that have private data about a subject."""

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.features.erasure.model import SubjectPositions
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN

# The subject is compared with BETWEEN, so that only its index gives the rows in the wanted order.
_OF_SUBJECT = (
    "FROM private.data WHERE ledger_id = $1 AND subject BETWEEN $2 AND $2 AND position > $3"
)


async def subject_positions(
    connection: Connection, ledger: Ledger, subject: str, after: int = 0, limit: int = END_OF_CHAIN
) -> list[int]:
    query = f"SELECT position {_OF_SUBJECT} ORDER BY subject, position LIMIT $4"
    rows = await connection.fetch(query, ledger.id, subject, after, limit)
    return [position for (position,) in rows]


async def count_after(connection: Connection, ledger: Ledger, subject: str, position: int) -> int:
    query = f"SELECT count(*) {_OF_SUBJECT}"
    return int(await connection.fetchval(query, ledger.id, subject, position))


async def answer_subject_positions(
    question: SubjectPositions, connection: Connection, book: Book
) -> list[int]:
    positions = await subject_positions(connection, book.ledger, question.subject)
    return [position for position in positions if position <= book.stored_position]
