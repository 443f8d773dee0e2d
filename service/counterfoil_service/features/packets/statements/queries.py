"""Reads a statement's entries and their proofs. The same records always give the same body."""

from collections import defaultdict
from collections.abc import AsyncGenerator
from datetime import datetime

from msgspec.structs import asdict, astuple

from counterfoil.proof import records as format
from counterfoil.proof.packets import Tree, canonical_json, write_time
from counterfoil.proof.statements import Account, OpenedEntry, ProvedRecord, Statement, Summary
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import RecordRow
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.domain.posting.transactions import Transaction
from counterfoil_service.features.packets.model import MAX_BODY_BYTES
from counterfoil_service.features.packets.statements.model import (
    MAX_ENTRIES,
    StatementSubject,
    Sums,
    SumsAsOf,
    check_entry_count,
)
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.accounts import get_account
from counterfoil_service.store.queries.entries import account_totals, list_entries
from counterfoil_service.store.queries.records import read_rows
from counterfoil_service.store.queries.tree import inclusion_proofs

_PAGE_RECORDS = 500


async def answer_sums_as_of(question: SumsAsOf, connection: Connection, book: Book) -> list[Sums]:
    found = await account_totals(connection, book.ledger, *astuple(question))
    return [(totals.entries, totals.debits, totals.credits) for totals in found]


async def read_statement(
    connection: Connection, ledger: Ledger, subject: StatementSubject, tree: Tree
) -> Statement:
    check_entry_count(sum(summary.entries_in_period for summary in subject.accounts))
    disclosed: list[list[EntryRow]] = []
    for summary in subject.accounts:
        disclosed.append(
            await _entries_to_disclose(connection, ledger, subject, summary, tree.size)
        )
        check_entry_count(sum(map(len, disclosed)))
    lines: defaultdict[int, list[int]] = defaultdict(list)
    for row in (row for rows in disclosed for row in rows):
        lines[row.position].append(row.line)

    records, opened, size_bytes = [], {}, 0
    async for stored, proof in records_with_proofs(connection, ledger, sorted(lines), tree.size):
        record, entries = disclose_entries(stored, proof, lines[stored.position])
        records.append(record)
        opened.update({(entry.position, entry.line): entry for entry in entries})
        size_bytes += len(canonical_json([record, entries]))
        limits.check_size("the packet", size_bytes, MAX_BODY_BYTES, "bytes or more")
    return Statement(
        start_time=write_time(subject.start_time) if subject.start_time else None,
        end_time=write_time(subject.end_time) if subject.end_time else None,
        time_zone=subject.time_zone,
        accounts=tuple(
            Account(**asdict(summary), entries=tuple(opened[r.position, r.line] for r in rows))
            for summary, rows in zip(subject.accounts, disclosed, strict=True)
        ),
        records=tuple(records),
    )


async def _entries_to_disclose(
    connection: Connection, ledger: Ledger, subject: StatementSubject, summary: Summary, size: int
) -> list[EntryRow]:
    """Returns an account's entries in the period, and every entry recorded between them.

    Entries recorded after the packet's checkpoint come after all of these, so reading only as many
    as the summary counts leaves them out.
    """
    if not summary.entries_in_period:
        return []
    account = await get_account(connection, ledger, summary.account)
    start = await _last_position_before(connection, ledger, account.id, subject.start_time, size)
    within = await list_entries(
        connection,
        ledger,
        account,
        after=(start + 1, -1),
        start_time=subject.start_time,
        end_time=subject.end_time,
        limit=summary.entries_in_period,
    )
    if not within:
        raise BrokenRecord("entries of the statement are missing; run Verify")
    first, length = within[0], max(within[-1].number - within[0].number + 1, 0)
    if length == len(within):
        return within
    return await list_entries(
        connection,
        ledger,
        account,
        after=(first.position, first.line - 1),
        limit=min(length, MAX_ENTRIES + 1),
    )


async def _last_position_before(
    connection: Connection, ledger: Ledger, account_id: int, time: datetime | None, high: int
) -> int:
    """Bisects for the last position up to which all the account's entries are before `time`."""
    low = account_id
    while time and low < high:
        middle = (low + high + 1) // 2
        found = await table(EntryRow).newest(connection, ledger, [account_id], middle)
        if found and found[account_id].latest_time >= time:
            high = found[account_id].position - 1
        else:
            low = middle
    return low


async def records_with_proofs(
    connection: Connection, ledger: Ledger, positions: list[int], size: int
) -> AsyncGenerator[tuple[RecordRow, list[bytes]]]:
    """Yields the record at each position, with its inclusion proof in a tree of `size` records."""
    done = 0
    while done < len(positions):
        wanted = positions[done : done + _PAGE_RECORDS]
        rows = await read_rows(connection, ledger, wanted)
        if not rows or [row.position for row in rows] != wanted[: len(rows)]:
            raise BrokenRecord("records of the packet are missing; run Verify")
        proofs = await inclusion_proofs(connection, ledger, wanted[: len(rows)], size)
        for row in rows:
            yield row, proofs[row.position]
        done += len(rows)


def disclose_entries(
    row: RecordRow, proof: list[bytes], lines: list[int]
) -> tuple[ProvedRecord, list[OpenedEntry]]:
    """Discloses a transaction's entries at `lines`. The others appear only as their hashes."""
    content = open_record(row).content
    event = content.event
    if not isinstance(event, Transaction) or not all(0 <= n < len(event.entries) for n in lines):
        raise BrokenRecord(f"record {row.position} lacks an entry of the packet; run Verify")
    time = event.effective_time or row.time
    commitments = format.commitments(content.salt, event.entries, time, event.description)
    record = ProvedRecord(
        position=row.position,
        time=write_time(row.time),
        previous_hash=row.previous_hash.hex(),
        content_hash=row.content_hash.hex(),
        commitments=tuple(each.hex() for each in commitments),
        proof=tuple(node.hex() for node in proof),
    )
    entries = [
        OpenedEntry(
            number=event.entries[line].number,
            effective_time=write_time(time),
            description=event.entries[line].description or event.description,
            debit=event.entries[line].debit or None,
            credit=event.entries[line].credit or None,
            position=row.position,
            line=line,
            salt=format.entry_salt(content.salt, line),
        )
        for line in lines
    ]
    return record, entries
