"""Runs the trial of a rule over a range of records, which it reads a page at a time."""

from collections.abc import AsyncGenerator

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.domain.rules.judging import Result
from counterfoil_service.features.rules.trial import Trial
from counterfoil_service.store.postgres.database import Database
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.records import read_head, read_page

PAGE_RECORDS = 200
"""A page is small because the server answers no other request while it judges one."""
MAX_CACHE_BYTES = 32 * 2**20


async def run_trial(
    database: Database, ledger: Ledger, trial: Trial, after: int, through: int
) -> AsyncGenerator[tuple[Record[Event], Result]]:
    """Yields each transaction that the rule would have denied."""
    book = None
    while after < through:
        async with database.readers.acquire() as connection:
            if book is None or book.newest.size_bytes() > MAX_CACHE_BYTES:
                book = Book(ledger, await read_head(connection, ledger, after))
            rows = await read_page(connection, ledger, after, through, PAGE_RECORDS)
            if not rows or rows[-1].position != after + len(rows):
                raise BrokenRecord(f"a record after {after} is missing; run Verify")
            records = [open_record(row) for row in rows]
            names = (name for record in records for name in record.event.account_names())
            loader = Loader(connection, book, names)
            for record in records:
                if result := await loader.run(trial.step, book, record):
                    yield record, result
        book.mark_stored()
        after = book.head.position
