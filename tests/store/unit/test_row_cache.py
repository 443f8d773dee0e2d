"""The rows that books keep in memory are bounded in bytes."""

import tracemalloc
import uuid
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from counterfoil_service.domain.accounts.accounts import AccountRow, AccountState, AccountType
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.holds import HoldRow
from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.ledgers import CreateLedger
from counterfoil_service.domain.chain.settings import SettingRow
from counterfoil_service.store.writer.writer import CACHED_BYTES, Writer

MEGABYTE = "x" * 2**20


def new_book(number=1):
    return Book(Ledger(number, f"ledger-{number}", b""), Head())


def add_busy_accounts(book, count):
    for id in range(1_000, 1_000 + count):
        name, owner, now = f"customers:{uuid.uuid4()}", str(uuid.uuid4()), datetime.now(UTC)
        kind, state = AccountType.ASSET, next(iter(AccountState))
        book.put(AccountRow(id, id, name, kind, "usd".upper(), 2, owner, 0, state))
        book.put(EntryRow(id + 1, 0, id, id + 2, now, now, id + 3, id + 4, id + 5, False))
        book.put(HoldRow(id + 6, id, datetime.now(UTC), id + 7, 1, None, id + 8, id + 9, None))
    book.mark_stored()


def add_megabytes(book, count):
    for number in range(count):
        book.put(SettingRow(1, str(number), MEGABYTE))
    book.mark_stored()


async def kept_by_a_writer(books):
    """Has a writer commit each book in turn, and returns what it has cached for each ledger."""
    by_ledger, cached = {book.ledger: book for book in books}, []

    async def commit(ledger, book, group):
        group[0].reply([None])
        if ledger in by_ledger:
            return by_ledger.pop(ledger)
        cached.append(book)
        return None

    writer = Writer(SimpleNamespace(run=commit))
    for book in books * 2:
        await writer.write(book.ledger, CreateLedger(), "test")
    await writer.close()
    return cached


def test_the_estimated_size_is_near_the_memory_that_rows_take():
    book = new_book()
    tracemalloc.start()
    try:
        add_busy_accounts(book, 2_000)
        taken, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 0.8 * taken < book.newest.size_bytes() < 2 * taken


def test_text_counts_while_it_is_cached():
    book = new_book()
    start = book.savepoint()
    for value in (MEGABYTE, MEGABYTE * 3, MEGABYTE * 2):
        book.put(SettingRow(1, "policy", value))
        assert book.newest.size_bytes() == pytest.approx(len(value), abs=1_000)
    book.roll_back(start)
    assert book.newest.size_bytes() == 0
    book.newest[SettingRow].update([(MEGABYTE, None)])  # A key with no row is cached too.
    assert book.newest.size_bytes() > len(MEGABYTE)
    assert book.newest.shrink_to(1_000) == 0


async def test_a_writer_keeps_a_hundred_thousand_busy_accounts():
    book = new_book()
    add_busy_accounts(book, 100_000)
    (kept,) = await kept_by_a_writer([book])
    assert [len(rows) for rows in kept.newest.values()] == [100_000] * 3


async def test_a_writer_keeps_the_newest_of_a_few_large_rows():
    book = new_book()
    add_megabytes(book, 1_000)
    (kept,) = await kept_by_a_writer([book])
    assert 0 < len(kept.newest[SettingRow]) * len(MEGABYTE) <= CACHED_BYTES
    assert kept.get(SettingRow, "999")


async def test_a_writer_forgets_the_ledgers_that_it_wrote_longest_ago():
    books = [new_book(number) for number in range(4)]
    for book in books:
        add_megabytes(book, int(0.4 * CACHED_BYTES / len(MEGABYTE)))
    assert await kept_by_a_writer(books) == [None, None, *books[2:]]
