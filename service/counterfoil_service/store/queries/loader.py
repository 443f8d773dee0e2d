"""Loads the state that a book lacks, so that the domain code needs no I/O of its own."""

from collections.abc import Awaitable, Callable, Hashable, Iterable
from typing import Any, TypeVar

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.holds import HoldRow
from counterfoil_service.domain.chain.book import (
    Book,
    Head,
    Ledger,
    NotAnswered,
    NotLoaded,
    Question,
    RecordAt,
    RowsNotLoaded,
    SeveralNotLoaded,
)
from counterfoil_service.domain.chain.records import Event, Record, Row
from counterfoil_service.domain.chain.settings import Setting, SettingRow
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.records import read_record

T = TypeVar("T")


Answer = Callable[[Any, Connection, Book], Awaitable[Any]]
"""A function that answers one kind of question from the rows up to `book.stored_position`."""

ANSWERS: dict[type[Question[Any]], Answer] = {}
"""The answering function for each kind of question. `Catalogue.install` fills this in."""


async def answer_record_at(
    question: RecordAt, connection: Connection, book: Book
) -> Record[Event] | None:
    return await read_record(connection, book.ledger, question.position)


class Loader:
    """Runs domain functions on a book, and loads whatever state they turn out to need."""

    def __init__(
        self,
        connection: Connection,
        book: Book,
        account_names: Iterable[str] = (),
        before_reading: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        """`account_names` are the accounts that are likely to be needed.

        They are loaded together the first time that any row is missing, so they cost nothing while
        the book has everything cached. `before_reading` is awaited before each load.
        """
        self._connection = connection
        self._book = book
        self._account_names = account_names
        self._before_reading = before_reading

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        """Calls a function, and calls it again after loading whatever state it found missing.

        If the function raises any other error, the book is rolled back to where it was.
        """
        book = self._book
        savepoint = book.savepoint()
        while True:  # This ends, because each round loads something that was missing.
            try:
                return function(*arguments)
            except NotLoaded as missing:
                book.roll_back(savepoint)
                if self._before_reading:
                    await self._before_reading()
                await self._load(missing)
            except BaseException:
                book.roll_back(savepoint)
                raise

    async def _load(self, missing: NotLoaded) -> None:
        if isinstance(missing, NotAnswered):
            question = missing.question
            if question not in self._book.answers:
                answer = ANSWERS[type(question)]
                self._book.answers[question] = await answer(question, self._connection, self._book)
        elif isinstance(missing, RowsNotLoaded):
            await self._load_accounts()
            keys = Setting.names if missing.kind is SettingRow else missing.keys
            await self._load_rows(missing.kind, keys)
        elif isinstance(missing, SeveralNotLoaded):
            for part in missing.parts:
                await self._load(part)

    async def _load_accounts(self) -> None:
        names, self._account_names = set(self._account_names), ()
        await self._load_rows(AccountRow, names)
        accounts = [row for name in names if (row := self._book.get(AccountRow, name))]
        await self._load_rows(EntryRow, [account.id for account in accounts])
        await self._load_rows(HoldRow, [row.id for row in accounts if row.min_balance is not None])

    async def _load_rows(self, kind: type[Row], keys: Iterable[Hashable]) -> None:
        book, known = self._book, self._book.newest[kind]
        if missing_keys := [key for key in keys if key not in known]:
            rows = await table(kind).newest(
                self._connection, book.ledger, missing_keys, book.stored_position
            )
            known.update((key, rows.get(key)) for key in missing_keys)


async def read_state(
    connection: Connection, ledger: Ledger, position: int, function: Callable[[Book], T]
) -> T:
    """Runs a function that only reads, on the ledger as it stood at a position."""
    book = Book(ledger, Head(position))
    return await Loader(connection, book).run(function, book)
