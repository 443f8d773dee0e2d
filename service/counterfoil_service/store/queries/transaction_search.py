"""Lists and searches a ledger's transactions."""

from functools import partial
from typing import cast

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting.search import Search
from counterfoil_service.domain.posting.transactions import Transaction
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter
from counterfoil_service.store.queries.metadata_index import Indexed, metadata_sources
from counterfoil_service.store.queries.searching import Candidates, Found, Span, search_records
from counterfoil_service.store.queries.transactions import annotations_of

WINDOW_POSITIONS = 2**20
"""One query of the entries covers this many positions at most, so that it ends soon."""


async def find_transactions(
    connection: Connection,
    ledger: Ledger,
    search: Search,
    span: Span,
    *,
    at_position: int,
    limit: int,
    deadline: float,
) -> Found[Record[Transaction], int]:
    """Returns the first transactions in a span that match, with the annotations at a position."""

    async def select(records: list[Record[Event]]) -> list[Record[Transaction]]:
        found = [cast(Record[Transaction], r) for r in records if isinstance(r.event, Transaction)]
        annotations = {}
        if search.metadata:
            positions = [record.position for record in found]
            annotations = await annotations_of(connection, ledger, positions, at_position)
        return [each for each in found if search.matches(each, annotations.get(each.position, {}))]

    sources = metadata_sources(connection, ledger, Indexed.TRANSACTION, search.metadata)
    columns = (
        search.account,
        search.reference_type,
        search.reference_id,
        search.start_time,
        search.end_time,
    )
    if any(columns) or not sources:
        sources.append(partial(_by_entries, connection, ledger, search))
    return await search_records(
        connection, ledger, span, sources, select, limit=limit, deadline=deadline
    )


async def _by_entries(
    connection: Connection, ledger: Ledger, search: Search, span: Span, count: int
) -> Candidates:
    """Returns the first transactions that match the account, the reference and the times."""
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
    window, order = span.first(WINDOW_POSITIONS), "DESC" if span.newest_first else "ASC"
    where.add("position BETWEEN {} AND {}", window.low, window.high)
    query = (
        f"SELECT DISTINCT position FROM {source} {where} ORDER BY position {order} LIMIT {count:d}"
    )
    rows = await connection.fetch(query, *where.arguments)
    return Candidates.first_of([position for (position,) in rows], count, window)
