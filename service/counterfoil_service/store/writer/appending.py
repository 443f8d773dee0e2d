"""Stores a group's rows. For a large group, sending starts while later commands are decided."""

import asyncio

from counterfoil_service.domain.chain.book import Book
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.inserts import insert_rows, send_rows
from counterfoil_service.store.postgres.tables import Grouped, by_table

SEND_AHEAD_ROWS = 600
"""Rows are sent ahead of the commit only once at least this many are waiting."""
ROWS_PER_PAUSE = 60
"""After this many new rows, deciding yields to the event loop so that other tasks can run."""


class Append:
    """The transaction that stores a book's new rows. None is visible before `commit`."""

    def __init__(self, connection: Connection, book: Book) -> None:
        self._connection = connection
        self._book = book
        self._may_send = True
        self._paused_at = 0
        self._sent = 0
        self._sending: asyncio.Task[None] | None = None

    async def send_ahead(self) -> None:
        """Starts sending the rows so far, if there are enough, and lets other tasks run.

        Call it only when the book will not roll any of those rows back.
        """
        count = len(self._book.rows)
        if count - self._paused_at < ROWS_PER_PAUSE:
            return
        self._paused_at = count
        if self._may_send and count - self._sent >= SEND_AHEAD_ROWS and self._can_send_more():
            self._sending = asyncio.create_task(self._send(self._take_unsent()))
        await asyncio.sleep(0)

    async def take_back(self) -> None:
        """Rolls back the rows that were sent ahead, so that the connection can be used to read.

        `commit` then sends every row. The read must be outside the transaction, because within a
        SERIALIZABLE one it would take predicate locks that conflict with writes to other ledgers.
        """
        if self._sending:
            # An error is ignored here, since it will happen again when `commit` sends the rows.
            await asyncio.gather(self._sending, return_exceptions=True)
            self._sending, self._may_send = None, False
            await self._connection.execute("ROLLBACK")

    async def commit(self) -> None:
        """Stores all the rows. If this fails, the transaction may stay open until `take_back`."""
        if self._sending is None:
            await insert_rows(self._connection, self._book.ledger, self._book.rows)
            return
        await self._sending
        await self._send(self._take_unsent())
        await self._connection.execute("COMMIT")

    def abandon(self) -> None:
        """Stops sending. The caller must then close the connection, which ends the transaction."""
        if self._sending and not self._sending.cancel() and not self._sending.cancelled():
            self._sending.exception()  # Otherwise asyncio logs that it was never retrieved.

    def _can_send_more(self) -> bool:
        """Returns whether the last send has succeeded. If it failed, `commit` raises its error."""
        return self._sending is None or (self._sending.done() and not self._sending.exception())

    def _take_unsent(self) -> Grouped:
        rows, self._sent = self._book.rows[self._sent :], len(self._book.rows)
        return by_table(rows)

    async def _send(self, rows: Grouped) -> None:
        if not self._connection.is_in_transaction():
            await self._connection.execute("BEGIN")
        await send_rows(self._connection, self._book.ledger, rows)
