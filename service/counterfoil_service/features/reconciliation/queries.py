"""The queries for reconciliations, and for open entries, which are those not yet matched."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.accounts.dates import Period, local_date
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord, LimitExceeded
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting import transactions
from counterfoil_service.features.reconciliation.matching import (
    BookEntry,
    MatchScope,
    StatementLine,
    normal_reference,
)
from counterfoil_service.features.reconciliation.model import (
    MAX_OPEN_ENTRIES,
    MAX_TEXT_CHARACTERS,
    EntryKey,
    StoredEntries,
)
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table
from counterfoil_service.store.queries.records import read_records

_RECORDS_PER_QUERY = 1_000
_ENTRIES = table(EntryRow)
# Postgres lower-cases only ASCII here, so references are compared with every other character
# masked. That can find extra entries, which matching then tells apart.
_NOT_ASCII = "[^ -~]"

# This selects the unmatched entries that are in a period or have one of the given references. Each
# LIMIT 1 keeps a look-up on its index, even if the statistics of a growing table are out of date.
_OPEN_ENTRIES = f"""
    SELECT {_ENTRIES.columns} FROM ledger.entries AS entry
    WHERE ledger_id = $1 AND account_id = $2 AND position <= $3
        AND (
            effective_time >= $4 AND effective_time < $5
            OR cardinality($6::text[]) > 0 AND (
                SELECT ltrim(
                    lower(btrim(regexp_replace(reference_id, '{_NOT_ASCII}', '?', 'g'))), '0'
                ) FROM ledger.transaction_references
                WHERE ledger_id = $1 AND position = entry.position LIMIT 1
            ) IN (SELECT unnest($6::text[]))
        )
        AND (
            SELECT position FROM ledger.matches WHERE ledger_id = $1
                AND entry_position = entry.position AND entry_line = entry.line
                AND position + 0 <= $3 LIMIT 1
        ) IS NULL
    ORDER BY position, line LIMIT {MAX_OPEN_ENTRIES + 1}
"""
_STORED_ENTRIES = f"""
    SELECT entry.*, (
        SELECT position FROM ledger.matches WHERE ledger_id = $1
            AND entry_position = entry.position AND entry_line = entry.line
            AND position + 0 <= $2 LIMIT 1
    ) IS NOT NULL
    FROM unnest($3::bigint[], $4::bigint[]) AS wanted (at, place), LATERAL (
        SELECT {_ENTRIES.columns} FROM ledger.entries
        WHERE ledger_id = $1 AND position = wanted.at AND line = wanted.place LIMIT 1
    ) AS entry
    WHERE wanted.at <= $2
"""
_MATCHED_LINES = """
    SELECT digest, found.count FROM unnest($4::bytea[]) AS wanted (digest), LATERAL (
        SELECT count(*) FROM ledger.matches WHERE ledger_id = $1 AND account_id = $2
            AND line_digest = wanted.digest AND position + 0 <= $3
    ) AS found
    WHERE found.count > 0
"""


async def answer_stored_entries(
    question: StoredEntries, connection: Connection, book: Book
) -> tuple[list[EntryRow], set[EntryKey]]:
    positions, lines = [key[0] for key in question.keys], [key[1] for key in question.keys]
    found = await connection.fetch(
        _STORED_ENTRIES, book.ledger.id, book.stored_position, positions, lines
    )
    rows = [(_ENTRIES.row(values), matched) for *values, matched in found]
    return [row for row, _ in rows], {(row.position, row.line) for row, matched in rows if matched}


class AccountQueries:
    """Reads what matching needs to know about one account, as it stood at a position."""

    def __init__(
        self, connection: Connection, ledger: Ledger, account: AccountRow, position: int
    ) -> None:
        self._connection, self._ledger, self._account = connection, ledger, account
        self._arguments = ledger.id, account.id, position

    async def reconciled_since(self) -> date | None:
        """Returns the first day that any of the account's reconciliations covered."""
        since: date | None = await self._connection.fetchval(
            "SELECT min(first_date) FROM ledger.reconciliations "
            "WHERE ledger_id = $1 AND account_id = $2 AND position <= $3",
            *self._arguments,
        )
        return since

    async def matched_lines(self, lines: Sequence[StatementLine]) -> dict[bytes, int]:
        """Returns how often each of these lines has been matched before, keyed by its digest."""
        digests = list({line.digest() for line in lines})
        rows = await self._connection.fetch(_MATCHED_LINES, *self._arguments, digests)
        return {row[0]: row[1] for row in rows}

    async def open_entries(
        self, scope: MatchScope, lines: Sequence[StatementLine], zone: str
    ) -> list[BookEntry]:
        """Returns the unmatched entries that these lines could match, in the order of the chain."""
        window = timedelta(scope.window_days)
        start, end = Period(scope.first_date - window, scope.last_date + window).span(zone)
        masked = (re.sub(_NOT_ASCII, "?", line.reference) for line in lines)
        references = list(set(map(normal_reference, masked)) - {""})
        found = await self._connection.fetch(
            _OPEN_ENTRIES, *self._arguments, start, end, references
        )
        if len(found) > MAX_OPEN_ENTRIES:
            raise LimitExceeded(
                f"over {MAX_OPEN_ENTRIES:,} entries are open from {scope.first_date} to "
                f"{scope.last_date}; reconcile shorter periods, the oldest first",
                field="lines",
                limit=MAX_OPEN_ENTRIES,
            )
        entries: list[BookEntry] = []
        while len(entries) < len(found):
            page = found[len(entries) : len(entries) + _RECORDS_PER_QUERY]
            entries += await self._read_book_entries(
                [_ENTRIES.row(values) for values in page], zone
            )
        return entries

    async def _read_book_entries(self, rows: list[EntryRow], zone: str) -> list[BookEntry]:
        """Returns an entry for each of the first rows, as far as one page of records reaches."""
        records = await read_records(self._connection, self._ledger, {row.position for row in rows})
        by_position = {record.position: record for record in records}
        last_read = max(by_position, default=rows[0].position)
        return [
            self._book_entry(row, by_position.get(row.position), zone)
            for row in rows
            if row.position <= last_read
        ]

    def _book_entry(self, row: EntryRow, record: Record[Event] | None, zone: str) -> BookEntry:
        if not (record and isinstance(posted := record.event, transactions.Transaction)):
            raise BrokenRecord(f"record {row.position} is not a transaction; run Verify")
        return BookEntry(
            local_date(row.effective_time, zone),
            from_minor(row.amount, self._account.scale),
            posted.reference_id,
            (posted.entries[row.line].description or posted.description)[:MAX_TEXT_CHARACTERS],
            transaction_id=record.id(transactions.ID_PREFIX),
            index=row.line,
            reverses=posted.reverses,
        )


async def find_reconciliations(
    connection: Connection, ledger: Ledger, account: AccountRow | None, after: int, limit: int
) -> list[int]:
    """Returns the positions of the next `Reconciled` records, for one account or for all."""
    where = Filter.of(ledger)
    where.add("position > {}", after)
    where.add_if("account_id = {}", account and account.id)
    query = f"SELECT position FROM ledger.reconciliations {where} ORDER BY position LIMIT {limit:d}"
    return [position for (position,) in await connection.fetch(query, *where.arguments)]
