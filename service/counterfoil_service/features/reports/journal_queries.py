"""Reads a whole ledger as a plain-text journal, a page at a time."""

from collections.abc import AsyncIterator

from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.domain.posting.corrections import BlankCorrection
from counterfoil_service.domain.posting.transactions import Transaction
from counterfoil_service.features.reports import journal
from counterfoil_service.store.postgres.database import Pool
from counterfoil_service.store.queries.corrections import describe_corrections
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.records import read_page

PAGE_RECORDS = 500


async def journal_pages(pool: Pool, ledger: Ledger, position: int) -> AsyncIterator[str]:
    """Yields the journal in chain order, so each currency and account comes before its use."""
    async with pool.acquire() as connection:
        time_zone = await read_state(connection, ledger, position, TIME_ZONE.get)
    yield journal.preamble(ledger, position, time_zone)
    after = 0
    while after < position:
        async with pool.acquire() as connection:
            rows = await read_page(connection, ledger, after, position, PAGE_RECORDS)
        if not rows or rows[-1].position != after + len(rows):
            raise BrokenRecord(f"a record after position {after} is missing; run Verify")
        records = [open_record(row) for row in rows]
        blank = {
            record.position: correction
            for record in records
            if isinstance(record.event, Transaction)
            and (correction := BlankCorrection.of(record.event))
        }
        async with pool.acquire() as connection:
            described = await describe_corrections(connection, ledger, blank)
        yield "".join(
            journal.record_text(record, time_zone, described.get(record.position, ""))
            for record in records
        )
        after = rows[-1].position
