"""The queries that find decisions, read them and replay them."""

from collections.abc import Sequence
from typing import Any

from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal
from counterfoil_service.domain.chain.records import Event, Record, position_of
from counterfoil_service.domain.chain.true_time import at_true_time
from counterfoil_service.domain.posting.transactions import Transaction, Waiver
from counterfoil_service.domain.rules.decisions import ID_PREFIX, DecisionRow
from counterfoil_service.features.payments import model as payments
from counterfoil_service.features.payments.step_queries import HISTORY_ROWS
from counterfoil_service.features.refunds import model as refunds
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.records import PAGE_BYTES, read_record, read_records

DecisionWithRecord = tuple[DecisionRow, Record[Any]]

_WAS_HELD = (Waiver.HELD, Waiver.TRANSFERRED)
_STEP_TABLES = {
    payments.ID_PREFIX: payments.PaymentRow.table,
    refunds.ID_PREFIX: refunds.RefundRow.table,
}


async def find_decisions(
    connection: Connection,
    ledger: Ledger,
    *,
    denied: bool,
    denied_key: str,
    after: int,
    through: int,
    limit: int,
) -> list[int]:
    """Returns the positions of the next decisions that match the filters, in order."""
    where = Filter.of(ledger)
    where.add("position > {} AND position <= {}", after, through)
    where.add_if("denied_key = {}", denied_key)
    if denied or denied_key:
        where.add("NOT allowed")
    query = f"SELECT position FROM ledger.decisions {where} ORDER BY position LIMIT {limit:d}"
    return [position for (position,) in await connection.fetch(query, *where.arguments)]


async def decisions_about(connection: Connection, ledger: Ledger, id: str) -> list[int]:
    """Returns the positions of the decisions about a transaction, hold or decision, by its id.

    The decision that allowed the money to post comes first. For a transaction that posts a hold,
    that is the decision about the hold.
    """
    prefix, record = id.partition("_")[0], await read_record(connection, ledger, position_of(id))
    if record is None or record.id(prefix) != id:
        return []
    posted = record.event
    if prefix != ID_PREFIX and isinstance(posted, Transaction) and posted.waiver in _WAS_HELD:
        return await decisions_about(connection, ledger, posted.belongs_to)
    source = "(SELECT $2::bigint AS position) AS steps"
    if prefix in _STEP_TABLES:
        source = (
            f"(SELECT position FROM ledger.{_STEP_TABLES[prefix]} "
            "WHERE ledger_id = $1 AND created = $2) AS steps"
        )
    # A payment's first step holds it, and later ones only add to that. A refund is held again at
    # each retry, so its last decision is the one that counts.
    order = "DESC" if prefix == refunds.ID_PREFIX else "ASC"
    rows = await connection.fetch(
        f"SELECT position FROM {source}, LATERAL (SELECT FROM ledger.decisions "
        "WHERE ledger_id = $1 AND position = steps.position LIMIT 1) AS decided "
        f"ORDER BY position {order} LIMIT {HISTORY_ROWS}",
        ledger.id,
        record.position,
    )
    return [position for (position,) in rows]


async def read_decisions(
    connection: Connection, ledger: Ledger, positions: Sequence[int]
) -> list[DecisionWithRecord]:
    """Returns the decisions at these positions in order, or the first of them that fit a page."""
    decisions = table(DecisionRow)
    found = await connection.fetch(
        f"""
        SELECT {decisions.columns} FROM (
            SELECT *, sum(octet_length(inputs)) OVER (ORDER BY position) - octet_length(inputs)
                AS bytes_before
            FROM ledger.decisions WHERE ledger_id = $1 AND position = ANY($2)
        ) AS page WHERE bytes_before < {PAGE_BYTES} ORDER BY position
        """,
        ledger.id,
        positions,
    )
    rows = [decisions.row(values) for values in found]
    records = await read_records(connection, ledger, [row.position for row in rows])
    pairs = list(zip(rows, records, strict=False))
    if (positions and not pairs) or any(row.position != record.position for row, record in pairs):
        raise BrokenRecord("a decision has no record; run Verify")
    return pairs


async def replay_decision(
    connection: Connection, ledger: Ledger, record: Record[Event]
) -> DecisionRow | None:
    """Applies a record again to the ledger as it stood just before, and returns its decision.

    It returns None if the record is now refused. Nothing is written.
    """
    book = Book(ledger, Head(record.position - 1))
    loader = Loader(connection, book, record.event.account_names())
    try:
        await loader.run(lambda: record.event.apply(book, at_true_time(book, record)))
    except Refusal:
        return None
    return next(iter(book.pending(DecisionRow)), None)
