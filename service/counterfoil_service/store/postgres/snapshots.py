"""Reading the database as of one instant, without standing in the way of its maintenance.

A transaction keeps a lock on each table and index that it has read. A REINDEX or VACUUM FULL would
wait for a long check to end, and every writer would wait behind it. If the check in turn waited
for another session of the server, Postgres could not see the cycle, and all would wait for ever.

So each query here runs after a savepoint and is then rolled back. That frees its locks and keeps
the snapshot.
"""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any, cast

import asyncpg

from counterfoil_service.store.postgres.database import (
    CONNECTION_ERRORS,
    Connection,
    Pool,
    connect,
    read_only,
)

DEADLOCK_ATTEMPTS = 5


@asynccontextmanager
async def snapshot_on(connection: Connection, shared_id: str = "") -> AsyncIterator[Connection]:
    """Its instant is that of its first query, or that of the snapshot whose id is given."""
    async with read_only(connection):
        if shared_id:
            await _join(connection, shared_id)
        await connection.execute("SAVEPOINT unlocked")
        yield cast(Connection, _Snapshot(connection))


@asynccontextmanager
async def pooled_snapshot(pool: Pool) -> AsyncIterator[Connection]:
    async with pool.acquire() as connection, snapshot_on(connection) as snapshot:
        yield snapshot


@asynccontextmanager
async def own_snapshot(url: str) -> AsyncIterator[Connection]:
    """On a connection outside the pools, which has no time limit."""
    async with connect(url) as connection, snapshot_on(connection) as snapshot:
        yield snapshot


async def share(snapshot: Connection) -> str:
    """An id by which other sessions can see the same instant, for as long as this one lasts."""
    connection = cast(_Snapshot, snapshot).connection
    await connection.execute("RELEASE unlocked")  # Postgres exports nothing after a savepoint.
    shared_id: str = await connection.fetchval("SELECT pg_export_snapshot()")
    await connection.execute("SAVEPOINT unlocked")
    return shared_id


class _Snapshot:
    """Stands in for a connection, in the three methods by which the store reads."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    async def fetch(self, query: str, *arguments: object) -> Any:
        return await self._read(self.connection.fetch, query, arguments)

    async def fetchrow(self, query: str, *arguments: object) -> Any:
        return await self._read(self.connection.fetchrow, query, arguments)

    async def fetchval(self, query: str, *arguments: object) -> Any:
        return await self._read(self.connection.fetchval, query, arguments)

    async def _read(
        self, fetch: Callable[..., Awaitable[Any]], query: str, arguments: tuple[object, ...]
    ) -> Any:
        attempts_left = DEADLOCK_ATTEMPTS
        while True:
            attempts_left -= 1
            try:
                result = await fetch(query, *arguments)
            except CONNECTION_ERRORS:
                raise
            except Exception as error:
                await self._free_locks()
                if not (attempts_left and isinstance(error, asyncpg.DeadlockDetectedError)):
                    raise
            else:
                await self._free_locks()
                return result

    async def _free_locks(self) -> None:
        await self.connection.execute("ROLLBACK TO unlocked")


async def _join(connection: Connection, shared_id: str) -> None:
    try:
        await connection.execute(f"SET TRANSACTION SNAPSHOT '{shared_id}'")
    except asyncpg.PostgresError as error:
        raise ConnectionError(f"the session that shared its snapshot is gone: {error}") from None
