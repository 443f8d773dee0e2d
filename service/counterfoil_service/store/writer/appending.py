"""Appending a large group: Postgres stores its first rows while the rules derive the rest."""

import asyncio

from counterfoil_service.domain.chain.book import Book
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.inserts import insert_rows, send_rows
from counterfoil_service.store.postgres.tables import Grouped, by_table

SLICE_ROWS = 600
"""The fewest rows that are sent ahead."""
ROWS_PER_PAUSE = 60
"""Deciding pauses this often, so that the sending goes on and other calls are served."""


class Append:
    """The one transaction in which a book's new rows are stored. None shows before `commit`."""

    def __init__(self, connection: Connection, book: Book) -> None:
        self._connection = connection
        self._book = book
        self._may_send = True
        self._paused_at = 0
        self._sent = 0
        self._sending: asyncio.Task[None] | None = None

    async def send_ahead(self) -> None:
        """To be called only when none of the rows so far can still be rolled back."""
        count = len(self._book.rows)
        if count - self._paused_at < ROWS_PER_PAUSE:
            return
        self._paused_at = count
        if self._may_send and count - self._sent >= SLICE_ROWS and self._is_ready():
            self._sending = asyncio.create_task(self._send(self._take()))
        await asyncio.sleep(0)

    async def withdraw(self) -> None:
        """Frees the connection for a read. All rows are then sent at the commit.

        A read inside a SERIALIZABLE transaction takes predicate locks, which cross ledgers.
        """
        if self._sending:
            await asyncio.gather(self._sending, return_exceptions=True)  # An error will recur.
            self._sending, self._may_send = None, False
            await self._connection.execute("ROLLBACK")

    async def commit(self) -> None:
        """After an error the transaction may still be open, until `withdraw`."""
        if self._sending is None:
            await insert_rows(self._connection, self._book.ledger, self._book.rows)
            return
        await self._sending
        await self._send(self._take())
        await self._connection.execute("COMMIT")

    def abandon(self) -> None:
        """Stops sending. The caller then ends the connection, and with it the transaction."""
        if self._sending and not self._sending.cancel() and not self._sending.cancelled():
            self._sending.exception()  # Or asyncio would log one that nobody asked for.

    def _is_ready(self) -> bool:
        """After a failure nothing more is sent, and `commit` raises it."""
        return self._sending is None or (self._sending.done() and not self._sending.exception())

    def _take(self) -> Grouped:
        rows, self._sent = self._book.rows[self._sent :], len(self._book.rows)
        return by_table(rows)

    async def _send(self, rows: Grouped) -> None:
        if not self._connection.is_in_transaction():
            await self._connection.execute("BEGIN")
        await send_rows(self._connection, self._book.ledger, rows)
