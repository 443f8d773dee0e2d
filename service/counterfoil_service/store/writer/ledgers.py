"""Creates ledgers, and caches them by name."""

import os

import asyncpg

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.domain.chain.ledgers import CreateLedger, LedgerNotFound
from counterfoil_service.store.postgres.database import Connection, Database
from counterfoil_service.store.postgres.durability import wait_for_standby
from counterfoil_service.store.queries.ledgers import find_ledger
from counterfoil_service.store.writer.group_commit import Contended
from counterfoil_service.store.writer.writer import Writer

CACHED_NAMES = 10_000


class Ledgers:
    """Finds ledgers by name and caches them. A name's id and uid change only in an incident."""

    def __init__(self, database: Database, writer: Writer) -> None:
        self._database = database
        self._writer = writer
        self._known: dict[str, Ledger] = {}

    async def get(self, name: str) -> Ledger:
        """Returns the ledger, from the cache if possible, or raises `LedgerNotFound`."""
        ledger = self._known.get(name) or await self.find(name)
        if ledger is None:
            raise LedgerNotFound(f"there is no ledger {quoted(name)}", ledger=name)
        return ledger

    async def find(self, name: str) -> Ledger | None:
        """Looks the ledger up in the database, and caches it if it exists."""
        async with self._database.readers.acquire() as connection:
            ledger = await find_ledger(connection, name)
            if ledger:
                # Otherwise a failover could lose a cached ledger.
                await wait_for_standby(connection, ledger)
        if ledger:
            if len(self._known) >= CACHED_NAMES:
                del self._known[next(iter(self._known))]
            self._known[name] = ledger
        return ledger

    def forget(self, name: str) -> None:
        """Drops all that is cached for a ledger, which may have been repaired or created again."""
        self._known.pop(name, None)
        self._writer.forget(name)

    async def create(self, name: str, command: CreateLedger, principal: str) -> tuple[Ledger, bool]:
        """Creates the ledger if needed. Returns it, and whether it already existed."""
        if existing := self._known.get(name) or await self.find(name):
            return existing, True
        async with self._database.readers.acquire() as connection:
            ledger = Ledger(await new_ledger_id(connection), name, os.urandom(16))
        try:
            await self._writer.write(ledger, command, principal)
        except (Contended, asyncpg.PostgresError):
            if existing := await self.find(name):  # Another caller took the name first.
                return existing, existing != ledger
            raise
        return ledger, False


async def new_ledger_id(connection: Connection) -> int:
    """Returns an unused ledger id.

    The sequence is unguarded bookkeeping and may have fallen behind, so ids in use are skipped.
    """
    while True:
        ledger_id: int = await connection.fetchval("SELECT nextval('bookkeeping.ledger_ids')")
        query = "SELECT true FROM ledger.records WHERE ledger_id = $1 LIMIT 1"
        if not await connection.fetchval(query, ledger_id):
            return ledger_id
