"""Decides commands as the writer would, on a book that is then thrown away.

A rehearsal takes no lock, has no real signing key and inserts nothing, so it cannot write.
"""

import asyncio
from collections.abc import Sequence
from datetime import datetime

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.records import RecordKey
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.records import read_head, records_by_key
from counterfoil_service.store.writer.group_commit import Result

COMMANDS_PER_PAUSE = 20
"""After this many commands, a rehearsal yields to the event loop so that other tasks can run."""

_NO_KEY = RecordKey("rehearsal", b"rehearsal")


async def rehearse(
    connection: Connection,
    ledger: Ledger,
    commands: Sequence[Command],
    principal: str,
    time: datetime,
    *,
    atomic: bool = False,
) -> tuple[list[Result], Book]:
    """Returns what `Writer.submit` would, and the book as the commands would leave it."""
    book = Book(ledger, await read_head(connection, ledger))
    keys = [command.idempotency_key for command in commands]
    writer = RecordWriter(book, time, _NO_KEY, await records_by_key(connection, ledger, keys))
    names = (name for command in commands for name in command.account_names())
    loader = Loader(connection, book, names)
    results: list[Result] = []
    for index, command in enumerate(commands):
        try:
            results.append(await loader.run(writer.run, command, principal))
        except Refusal as refusal:
            if atomic:
                raise refusal.in_batch(index) from None
            results.append(refusal.with_traceback(None))
        if index % COMMANDS_PER_PAUSE == 0:
            await asyncio.sleep(0)
    return results, book
