"""Reads from one Postgres snapshot for a long time, without blocking the database's maintenance.

A transaction keeps a lock on each table and index that it has read. A REINDEX or VACUUM FULL would
therefore wait for a long read to end, and every writer would wait behind that. If the long read in
turn waited for another of the server's sessions, Postgres could not detect the deadlock, and all of
them would wait for ever.

So each query here runs after a savepoint and is then rolled back to it. That releases the query's
locks but keeps the snapshot.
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
    """Yields a connection whose queries all see the same Postgres snapshot.

    The first query takes the snapshot, unless `shared_id` names one from `export_snapshot`.
    """
    async with read_only(connection):
        if shared_id:
            await _import_snapshot(connection, shared_id)
        await connection.execute("SAVEPOINT unlocked")
        yield cast(Connection, _Snapshot(connection))


@asynccontextmanager
async def pooled_snapshot(pool: Pool) -> AsyncIterator[Connection]:
    """Opens a Postgres snapshot on a connection from the pool."""
    async with pool.acquire() as connection, snapshot_on(connection) as snapshot:
        yield snapshot


@asynccontextmanager
async def unpooled_snapshot(url: str) -> AsyncIterator[Connection]:
    """Opens a Postgres snapshot on a connection outside the pools, which has no time limit."""
    async with connect(url) as connection, snapshot_on(connection) as snapshot:
        yield snapshot


async def export_snapshot(snapshot: Connection) -> str:
    """Exports a Postgres snapshot, and returns the id that others can use while it stays open."""
    connection = cast(_Snapshot, snapshot).connection
    await connection.execute("RELEASE unlocked")  # Postgres cannot export within a savepoint.
    shared_id: str = await connection.fetchval("SELECT pg_export_snapshot()")
    await connection.execute("SAVEPOINT unlocked")
    return shared_id


class _Snapshot:
    """Wraps a connection's three read methods, to release the locks after each query."""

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
                await self._release_locks()
                if not (attempts_left and isinstance(error, asyncpg.DeadlockDetectedError)):
                    raise
            else:
                await self._release_locks()
                return result

    async def _release_locks(self) -> None:
        await self.connection.execute("ROLLBACK TO unlocked")


async def _import_snapshot(connection: Connection, shared_id: str) -> None:
    try:
        await connection.execute(f"SET TRANSACTION SNAPSHOT '{shared_id}'")
    except asyncpg.PostgresError as error:
        raise ConnectionError(f"the session that shared its snapshot is gone: {error}") from None
