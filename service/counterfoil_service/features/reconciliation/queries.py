"""Queries about reconciliations, and about the entries that are still open."""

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
    Scope,
    StatementLine,
    plain_reference,
)
from counterfoil_service.features.reconciliation.model import (
    OPEN_ENTRIES,
    TEXT_CHARACTERS,
    EntryKey,
    StoredEntries,
)
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table
from counterfoil_service.store.queries.records import read_records

_RECORDS_PER_QUERY = 1_000
_ENTRIES = table(EntryRow)
# Postgres lowers only ASCII here. Masking the rest finds more entries, and matching sifts them.
_BEYOND_ASCII = "[^ -~]"

# Unmatched entries in a period, or with one of some references. The LIMITs keep each look-up on
# its index, whatever the planner believes about a table that has just grown.
_OPEN = f"""
    SELECT {_ENTRIES.columns} FROM ledger.entries AS entry
    WHERE ledger_id = $1 AND account_id = $2 AND position <= $3
        AND (
            effective_time >= $4 AND effective_time < $5
            OR cardinality($6::text[]) > 0 AND (
                SELECT ltrim(
                    lower(btrim(regexp_replace(reference_id, '{_BEYOND_ASCII}', '?', 'g'))), '0'
                ) FROM ledger.transaction_references
                WHERE ledger_id = $1 AND position = entry.position LIMIT 1
            ) IN (SELECT unnest($6::text[]))
        )
        AND (
            SELECT position FROM ledger.matches WHERE ledger_id = $1
                AND entry_position = entry.position AND entry_line = entry.line
                AND position + 0 <= $3 LIMIT 1
        ) IS NULL
    ORDER BY position, line LIMIT {OPEN_ENTRIES + 1}
"""
_STORED = f"""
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
    found = await connection.fetch(_STORED, book.ledger.id, book.stored_position, positions, lines)
    rows = [(_ENTRIES.row(values), matched) for *values, matched in found]
    return [row for row, _ in rows], {(row.position, row.line) for row, matched in rows if matched}


class AccountBooks:
    """One account as it stood at a position."""

    def __init__(
        self, connection: Connection, ledger: Ledger, account: AccountRow, position: int
    ) -> None:
        self._connection, self._ledger, self._account = connection, ledger, account
        self._arguments = ledger.id, account.id, position

    async def reconciled_since(self) -> date | None:
        """The first day that any of its statements covered."""
        since: date | None = await self._connection.fetchval(
            "SELECT min(first_date) FROM ledger.reconciliations "
            "WHERE ledger_id = $1 AND account_id = $2 AND position <= $3",
            *self._arguments,
        )
        return since

    async def matched_lines(self, lines: Sequence[StatementLine]) -> dict[bytes, int]:
        """How often each of these lines has been matched, by its digest."""
        digests = list({line.digest() for line in lines})
        rows = await self._connection.fetch(_MATCHED_LINES, *self._arguments, digests)
        return {row[0]: row[1] for row in rows}

    async def open_entries(
        self, scope: Scope, lines: Sequence[StatementLine], zone: str
    ) -> list[BookEntry]:
        """The unmatched entries that these lines could match, in the order of recording."""
        window = timedelta(scope.window_days)
        start, end = Period(scope.first_date - window, scope.last_date + window).span(zone)
        masked = (re.sub(_BEYOND_ASCII, "?", line.reference) for line in lines)
        references = list(set(map(plain_reference, masked)) - {""})
        found = await self._connection.fetch(_OPEN, *self._arguments, start, end, references)
        if len(found) > OPEN_ENTRIES:
            raise LimitExceeded(
                f"over {OPEN_ENTRIES:,} entries are open from {scope.first_date} to "
                f"{scope.last_date}; reconcile shorter periods, the oldest first",
                field="lines",
                limit=OPEN_ENTRIES,
            )
        entries: list[BookEntry] = []
        while len(entries) < len(found):
            page = found[len(entries) : len(entries) + _RECORDS_PER_QUERY]
            entries += await self._described([_ENTRIES.row(values) for values in page], zone)
        return entries

    async def _described(self, rows: list[EntryRow], zone: str) -> list[BookEntry]:
        """The first of the rows: at least one, and as many as have their records in one page."""
        records = await read_records(self._connection, self._ledger, {row.position for row in rows})
        at = {record.position: record for record in records}
        reached = max(at, default=rows[0].position)
        return [self._entry(r, at.get(r.position), zone) for r in rows if r.position <= reached]

    def _entry(self, row: EntryRow, record: Record[Event] | None, zone: str) -> BookEntry:
        if not (record and isinstance(posted := record.event, transactions.Transaction)):
            raise BrokenRecord(f"record {row.position} is not a transaction; run Verify")
        return BookEntry(
            local_date(row.effective_time, zone),
            from_minor(row.amount, self._account.scale),
            posted.reference_id,
            (posted.entries[row.line].description or posted.description)[:TEXT_CHARACTERS],
            transaction_id=record.id(transactions.ID_PREFIX),
            index=row.line,
            reverses=posted.reverses,
        )


async def find_reconciliations(
    connection: Connection, ledger: Ledger, account: AccountRow | None, after: int, limit: int
) -> list[int]:
    """The positions of the next summaries."""
    where = Filter.of(ledger)
    where.add("position > {}", after)
    where.add_if("account_id = {}", account and account.id)
    query = f"SELECT position FROM ledger.reconciliations {where} ORDER BY position LIMIT {limit:d}"
    return [position for (position,) in await connection.fetch(query, *where.arguments)]
