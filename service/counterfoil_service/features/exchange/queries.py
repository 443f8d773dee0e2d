"""Queries about exchange rates."""

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.features.exchange.rates import LatestRate, RateRow
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table

_RATES = table(RateRow)


async def answer_latest_rate(
    question: LatestRate, connection: Connection, book: Book
) -> RateRow | None:
    rows = await _RATES.select(
        connection,
        "WHERE ledger_id = $1 AND base = $2 AND quote = $3 AND effective_time <= $4 "
        "AND position + 0 <= $5::bigint ORDER BY effective_time DESC, position DESC LIMIT 1",
        book.ledger.id,
        question.base,
        question.quote,
        question.time,
        book.stored_position,
    )
    return rows[0] if rows else None


async def list_rates(
    connection: Connection, ledger: Ledger, *, base: str, quote: str, after: int, limit: int
) -> list[RateRow]:
    """Returns rates in the order that they were recorded. An empty currency matches any."""
    where = Filter.of(ledger)
    where.add("position > {}", after)
    where.add_if("base = {}", base)
    where.add_if("quote = {}", quote)
    clauses = f"{where} ORDER BY position LIMIT {limit:d}"
    return await _RATES.select(connection, clauses, *where.arguments)
