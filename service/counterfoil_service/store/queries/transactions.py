"""Queries about transactions."""

from collections.abc import Iterable

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.domain.chain.metadata import decode_metadata
from counterfoil_service.domain.chain.records import Event, Record, position_of
from counterfoil_service.domain.posting.annotations import AnnotationRow
from counterfoil_service.domain.posting.transactions import (
    ID_PREFIX,
    ReversalRow,
    Transaction,
    TransactionNotFound,
    as_transaction,
)
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN, table
from counterfoil_service.store.queries.records import read_all_records, read_record, records_by_key

ANNOTATION_HISTORY = 50

_ANNOTATIONS = table(AnnotationRow)


async def get_transaction(connection: Connection, ledger: Ledger, id: str) -> Record[Transaction]:
    return as_transaction(await read_record(connection, ledger, position_of(id)), id)


async def transaction_by_key(
    connection: Connection, ledger: Ledger, key: str
) -> Record[Transaction]:
    record = (await records_by_key(connection, ledger, [key])).get(key)
    if record is None or not isinstance(record.event, Transaction):
        raise TransactionNotFound(f"no transaction has the idempotency key {quoted(key)}")
    return as_transaction(record, record.id(ID_PREFIX))


async def reversal_ids(
    connection: Connection,
    ledger: Ledger,
    positions: Iterable[int],
    at_position: int = END_OF_CHAIN,
) -> dict[int, str]:
    """Returns the id of each reversal of these transactions, by the original's position."""
    rows = await table(ReversalRow).newest(connection, ledger, positions, at_position)
    return {row.original: row.id for row in rows.values()}


async def annotations_of(
    connection: Connection, ledger: Ledger, positions: Iterable[int], at_position: int
) -> dict[int, dict[str, str]]:
    """Returns the annotations of those of these transactions that have any, by position."""
    rows = await _ANNOTATIONS.newest(connection, ledger, positions, at_position)
    return {row.transaction: decode_metadata(row.metadata) for row in rows.values()}


async def annotation_history(
    connection: Connection, ledger: Ledger, transaction: int, at_position: int
) -> list[Record[Event]]:
    """Returns the records of a transaction's newest annotations, oldest first."""
    rows = await connection.fetch(
        "SELECT position FROM ledger.annotations WHERE ledger_id = $1 "
        "AND transaction BETWEEN $2 AND $2 AND position <= $3 "
        f"ORDER BY transaction DESC, position DESC LIMIT {ANNOTATION_HISTORY}",
        ledger.id,
        transaction,
        at_position,
    )
    return await read_all_records(connection, ledger, [position for (position,) in rows])
