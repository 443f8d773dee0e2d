"""Reads a whole ledger as a plain-text journal, a page at a time."""

from collections.abc import AsyncIterator

from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.features.reports import journal
from counterfoil_service.store.postgres.database import Pool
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
        yield "".join(journal.record_text(open_record(row), time_zone) for row in rows)
        after = rows[-1].position
