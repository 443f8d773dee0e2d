"""Queries about transactions."""

from collections.abc import Iterable
from datetime import datetime

import msgspec

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.domain.chain.records import Record, position_of
from counterfoil_service.domain.posting.transactions import (
    ID_PREFIX,
    ReversalRow,
    Transaction,
    TransactionNotFound,
    as_transaction,
)
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table
from counterfoil_service.store.queries.records import read_record, records_by_key


class Search(msgspec.Struct, frozen=True):
    """The filters that a transaction must match. An empty field matches every transaction."""

    account: AccountRow | None = None
    reference_type: str = ""
    reference_id: str = ""
    start_time: datetime | None = None
    end_time: datetime | None = None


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
    connection: Connection, ledger: Ledger, positions: Iterable[int]
) -> dict[int, str]:
    """Returns the id of each reversal of these transactions, by the original's position."""
    rows = await table(ReversalRow).newest(connection, ledger, positions)
    return {row.original: row.id for row in rows.values()}


async def find_transactions(
    connection: Connection, ledger: Ledger, search: Search, after: int, limit: int
) -> list[int]:
    """Returns, in order, the positions of the next transactions that match."""
    entries = Filter.of(ledger)
    if search.account:
        entries.add("account_id = {}", search.account.id)
    else:
        entries.add("line = 0")
    entries.add_if("effective_time >= {}", search.start_time)
    entries.add_if("effective_time < {}", search.end_time)
    where, source = entries, "ledger.entries"
    if search.reference_type or search.reference_id:
        # If the ledger is newer than the planner's statistics, a join would scan the time index
        # once for each row, so this uses a subquery. OFFSET 0 keeps the filters out of the inner
        # lookup, which then uses the primary key.
        entry = (
            "SELECT true FROM (SELECT * FROM ledger.entries WHERE ledger_id = $1 "
            f"AND position = named.position ORDER BY line OFFSET 0) AS own {entries} LIMIT 1"
        )
        where = Filter(entries.arguments, ["ledger_id = $1", f"({entry})"])
        where.add_if("reference_type = {}", search.reference_type)
        where.add_if("reference_id = {}", search.reference_id)
        source = "ledger.transaction_references AS named"
    where.add("position > {}", after)
    query = f"SELECT DISTINCT position FROM {source} {where} ORDER BY position LIMIT {limit:d}"
    return [position for (position,) in await connection.fetch(query, *where.arguments)]
