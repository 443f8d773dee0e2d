"""Commits one group of requests: lock the ledger, read its head, decide, append and reply."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import datetime

import asyncpg
import msgspec
import structlog

from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.commands import (
    Command,
    Outcome,
    RecordedRefusal,
    RecordWriter,
)
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.records import Event, Record, RecordKey
from counterfoil_service.runtime import metrics
from counterfoil_service.store.postgres.database import (
    CONNECTION_ERRORS,
    Connection,
    Database,
)
from counterfoil_service.store.postgres.durability import confirmed, wait_for_standby
from counterfoil_service.store.postgres.ledger_locks import locked
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.records import (
    head_position,
    read_head,
    read_row,
    records_by_key,
)
from counterfoil_service.store.writer.appending import Append
from counterfoil_service.store.writer.clock import Clock

ATTEMPTS = 4

# Reads what a group needs first: the database's time, the hash of the ledger's head, and which of
# the group's idempotency keys have been used.
_PREAMBLE = """
    SELECT
        clock_timestamp(),
        (SELECT hash FROM ledger.records WHERE ledger_id = $1 ORDER BY position DESC LIMIT 1),
        ARRAY(
            SELECT key FROM unnest($2::text[]) AS wanted (key), LATERAL (
                SELECT FROM ledger.records
                WHERE ledger_id = $1 AND idempotency_key = wanted.key LIMIT 1
            ) AS found
        )
"""

log = structlog.get_logger()

Result = Outcome | Exception
Replies = list[list[Result] | Exception]
"""For each request of a group, the result of each of its commands, or one error for them all."""

HeadCheck = Callable[[Connection, Book, Book | None], Awaitable[None]]
"""Raises a refusal if a chain is damaged.

It is given a book whose head was just read from the database, and the cached book, if any, that the
new one replaces.
"""


class Contended(Refusal):
    """The write kept conflicting with other writers, and nothing was written. Retry."""

    code = "ABORTED"


class Request(msgspec.Struct):
    """One caller's commands, and the future that receives their results."""

    commands: Sequence[Command]
    principal: str
    atomic: bool
    future: "asyncio.Future[list[Result]]"

    def reply(self, results: list[Result] | Exception) -> None:
        if self.future.done():
            return
        if isinstance(results, Exception):
            self.future.set_exception(results)
        else:
            self.future.set_result(results)


class _UnconfirmedCommit(msgspec.Struct):
    """An attempt that may have committed, with the head and the replies that it would have."""

    head: Head
    replies: Replies


class _AppendConflict(Exception):
    """This writer lost the ledger's lock, and another appended records first."""


class GroupCommit:
    def __init__(
        self, database: Database, signing_key: Callable[[], RecordKey], clock: Clock
    ) -> None:
        self.head_checks: list[HeadCheck] = []
        self.observers: list[Callable[[Book], None]] = []
        """Each of these is called with the book after its new records have been committed."""
        self.disk_full_time = -math.inf
        """The monotonic time at which a group last failed because Postgres's disk was full."""
        self._database = database
        self._signing_key = signing_key
        self._clock = clock

    async def run(self, ledger: Ledger, book: Book | None, group: list[Request]) -> Book | None:
        """Replies to every request, and returns the book to cache for the next group, if any."""
        failure: Exception = Contended("the write kept conflicting with other writers; retry")
        unconfirmed: list[_UnconfirmedCommit] = []
        for _ in range(ATTEMPTS):
            try:
                return await self._attempt(ledger, book, group, unconfirmed)
            except (_AppendConflict, asyncpg.TransactionRollbackError) as error:
                log.info("group conflicted", ledger=ledger.name, error=str(error))
                metrics.CONFLICT_RETRIES.inc()
            except CONNECTION_ERRORS as error:
                log.warning("group interrupted", ledger=ledger.name, error=repr(error))
                metrics.CONNECTION_RETRIES.inc()
                failure = error
                if isinstance(error, asyncpg.DiskFullError):
                    self.disk_full_time = time.monotonic()
            except Refusal as refusal:
                # A refusal promises that nothing was written. After a commit whose outcome is
                # unknown that may be false, so the connection error is reported instead.
                if not (unconfirmed and isinstance(failure, CONNECTION_ERRORS)):
                    failure = refusal
                break
            except Exception as error:
                if len(group) > 1:
                    return await self._run_one_by_one(ledger, book, group)
                failure = error
                break
            if all(request.future.done() for request in group):
                break
        for request in group:
            request.reply(failure)
        return book

    async def _run_one_by_one(
        self, ledger: Ledger, book: Book | None, group: list[Request]
    ) -> Book | None:
        """Commits each request alone, so that one that Postgres rejects does not fail the rest."""
        for request in group:
            book = await self.run(ledger, book, [request])
        return book

    async def _attempt(
        self,
        ledger: Ledger,
        cached: Book | None,
        group: list[Request],
        unconfirmed: list[_UnconfirmedCommit],
    ) -> Book:
        async with locked(self._database.writers, ledger) as connection:
            return await self._append(connection, ledger, cached, group, unconfirmed)

    async def _append(
        self,
        connection: Connection,
        ledger: Ledger,
        cached: Book | None,
        group: list[Request],
        unconfirmed: list[_UnconfirmedCommit],
    ) -> Book:
        """Decides and stores the group. The returned book's head would survive a failover."""
        commands = [command for request in group for command in request.commands]
        book, now, used_keys = await self._read(connection, ledger, cached, commands)
        writer = RecordWriter(book, now, self._signing_key(), used_keys)
        names = (name for command in commands for name in command.account_names())
        append = Append(connection, book)
        loader = Loader(connection, book, names, append.take_back)
        start = book.savepoint()
        committed = await _replies_if_committed(connection, ledger, unconfirmed)
        try:
            replies = committed or [
                await _decide(loader, append, book, writer, each) for each in group
            ]
            if book.rows:
                unconfirmed.append(_UnconfirmedCommit(book.head, replies))
                await _commit(connection, append, book)
            elif book is not cached:
                await wait_for_standby(connection, ledger)
        except BaseException:
            append.abandon()
            book.roll_back(start)
            raise
        if book.rows or committed:
            for observer in self.observers:
                observer(book)
        book.mark_stored()
        metrics.GROUP_COMMANDS.observe(len(commands))
        for request, results in zip(group, replies, strict=True):
            request.reply(results)
        return book

    async def _read(
        self, connection: Connection, ledger: Ledger, cached: Book | None, commands: list[Command]
    ) -> tuple[Book, datetime, dict[str, Record[Event]]]:
        """Returns the book at the ledger's head, the time, and the records of the used keys.

        The book is the cached one if no other writer has appended since.
        """
        keys = [command.idempotency_key for command in commands if command.idempotency_key]
        ((database_time, head_hash, used),) = await connection.fetch(_PREAMBLE, ledger.id, keys)
        now = self._clock.time_to_write(database_time)
        if cached and cached.head.hash == head_hash:
            book = cached
        else:
            book = Book(ledger, await read_head(connection, ledger))
            for check in self.head_checks:
                await check(connection, book, cached)
        return book, now, await records_by_key(connection, ledger, used) if used else {}


async def _decide(
    loader: Loader, append: Append, book: Book, writer: RecordWriter, request: Request
) -> list[Result] | Exception:
    """Runs one request's commands on the book. Any refusal undoes all of an atomic request."""
    start = book.savepoint()
    results: list[Result] = []
    for index, command in enumerate(request.commands):
        try:
            results.append(await loader.run(writer.run, command, request.principal))
        except Refusal as refusal:
            if request.atomic:
                book.roll_back(start)
            if isinstance(refusal, RecordedRefusal):
                # If the refusal cannot be recorded, the caller still gets it.
                with suppress(Refusal):
                    await loader.run(refusal.record, book, writer)
            if request.atomic:
                return refusal.in_batch(index)
            results.append(refusal.with_traceback(None))
        if not request.atomic or len(results) == len(request.commands):
            await append.send_ahead()
    return results


async def _commit(connection: Connection, append: Append, book: Book) -> None:
    """Commits the book's rows in one SERIALIZABLE transaction.

    The primary key makes this a compare-and-append: it fails if another writer took the position.
    """
    try:
        with confirmed(connection):
            await append.commit()
    except CONNECTION_ERRORS:
        raise
    except asyncpg.PostgresError as error:
        await append.take_back()
        # The chain is checked, not the error code, as Citus has other codes for a duplicate key.
        if await head_position(connection, book.ledger) > book.stored_position:
            raise _AppendConflict(str(error)) from error
        raise


async def _replies_if_committed(
    connection: Connection, ledger: Ledger, unconfirmed: list[_UnconfirmedCommit]
) -> Replies | None:
    """Returns the replies of an earlier attempt that turns out to have committed, if any.

    No attempt can still commit later: this session holds the lock, so theirs have ended.
    """
    for attempt in unconfirmed:
        row = await read_row(connection, ledger, attempt.head.position)
        if row and row.hash == attempt.head.hash:
            return attempt.replies
    return None
