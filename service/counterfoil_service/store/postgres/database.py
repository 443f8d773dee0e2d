"""Opens connections and pools, and sets up each Postgres session the way the service needs."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import asyncpg
from asyncpg.pool import PoolConnectionProxy

from counterfoil_service.store.postgres.primary import CONNECTION_ERRORS as CONNECTION_ERRORS
from counterfoil_service.store.postgres.primary import connect_to_primary

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.Connection[Any] | PoolConnectionProxy[Any]
    _DriverPool: TypeAlias = asyncpg.Pool[Any]
else:
    Connection, _DriverPool = asyncpg.Connection, asyncpg.Pool

TRANSIENT_ERRORS = (
    *CONNECTION_ERRORS,
    asyncpg.TransactionRollbackError,  # For example, a deadlock with a maintenance command.
    asyncpg.LockNotAvailableError,
)
"""Transient errors: they say nothing about the data, and the same work can succeed later."""

BACKGROUND_CONNECTIONS = 4
PROBE_CONNECTIONS = 3
WRITE_TIMEOUT_SECONDS = 30
READ_TIMEOUT_SECONDS = 120

# Why each session has these settings:
# - Every query has an index. With `enable_seqscan` on, a plan that was cached while a table was
#   small could remain a sequential scan as the table grows.
# - Citus hides shards from the system catalogs, which makes asyncpg's type lookups take seconds.
# - `application_name` tells the servers' sessions apart from others that use the same login.
# - The isolation level and `synchronous_commit` are set so that the database's own defaults cannot
#   weaken a commit.
_SESSION_SETUP = """
    SET enable_seqscan = off; SET jit = off; SET search_path = pg_catalog;
    SET citus.override_table_visibility = off;
    SELECT set_config('application_name', 'counterfoil', false)
    WHERE current_setting('application_name') = '';
    SET client_min_messages = warning; SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit')
        WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false);
"""
# Writers use generic plans except on Citus, which can route a statement to its shard only if the
# statement is planned with its arguments.
_WRITER_SESSION_SETUP = """
    SET default_transaction_isolation = serializable;
    SELECT set_config('plan_cache_mode', 'force_generic_plan', false)
    WHERE NOT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus');
"""


class Pool(_DriverPool):
    """An asyncpg pool that counts its users, since asyncpg lets any number of tasks wait."""

    users = 0
    """The number of tasks that hold a connection or are waiting for one."""

    @asynccontextmanager
    async def acquire(self) -> AsyncIterator[Connection]:  # type: ignore[override]
        self.users += 1
        try:
            async with super().acquire() as connection:
                # A session that began while the database was read-only stays read-only, so it must
                # not return to the pool.
                with terminate_on_error(connection, asyncpg.ReadOnlySQLTransactionError):
                    yield connection
        finally:
            self.users -= 1


@dataclass(frozen=True)
class Database:
    """A server's pools. They are separate so that slow reads never delay a write or a probe."""

    url: str = field(repr=False)
    readers: Pool
    writers: Pool
    probes: Pool
    background: Pool
    """Serves background jobs, which keep a Postgres snapshot open while they use other pools."""


@asynccontextmanager
async def open_database(url: str, pool_size: int) -> AsyncIterator[Database]:
    async with (
        open_pool(url, pool_size, READ_TIMEOUT_SECONDS) as readers,
        open_pool(url, pool_size, WRITE_TIMEOUT_SECONDS, _WRITER_SESSION_SETUP) as writers,
        open_pool(url, PROBE_CONNECTIONS, READ_TIMEOUT_SECONDS) as probes,
        open_pool(url, BACKGROUND_CONNECTIONS, READ_TIMEOUT_SECONDS) as background,
    ):
        yield Database(url, readers, writers, probes, background)


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[Connection]:
    """Opens one connection outside the pools, for work that may outlast their time limits."""
    connection = await connect_to_primary(url)
    try:
        await connection.execute(_SESSION_SETUP)
        yield connection
        await connection.close()
    finally:
        connection.terminate()


@contextmanager
def terminate_on_error(
    connection: Connection, failure: type[BaseException] = BaseException
) -> Iterator[None]:
    """Terminates the connection if the block raises `failure`, which then propagates."""
    try:
        yield
    except failure:
        with suppress(asyncpg.InterfaceError):  # The connection has already closed.
            connection.terminate()
        raise


async def read_amounts_as_integers(connection: Connection) -> None:
    """Makes the connection decode `numeric` as `int`, which is quicker than `Decimal`.

    Reading a fraction or NaN, which no row should hold, then raises ValueError.
    """
    await connection.set_type_codec(
        "numeric", schema="pg_catalog", encoder=str, decoder=int, format="text"
    )


def read_only(connection: Connection) -> asyncpg.transaction.Transaction:
    """Returns a read-only transaction whose queries all see one Postgres snapshot.

    It is REPEATABLE READ, because a standby would refuse SERIALIZABLE.
    """
    return connection.transaction(isolation="repeatable_read", readonly=True)


def open_pool(url: str, size: int, timeout_seconds: int, session: str = "") -> Pool:
    async def prepare(connection: Connection) -> None:
        await connection.execute(_SESSION_SETUP + session)

    async def skip_reset(connection: Connection) -> None:
        """Replaces asyncpg's reset of a released connection, to save a round trip.

        Code that takes a session lock must therefore release it or terminate the connection.
        """

    return Pool(
        url,
        min_size=0,  # Otherwise asyncpg logs a traceback for each reconnection during an outage.
        max_size=size,
        init=prepare,
        reset=skip_reset,
        connect=lambda *_, **options: connect_to_primary(url, **options),
        command_timeout=timeout_seconds,
        statement_cache_size=500,
        # The rest are the defaults of `asyncpg.create_pool`, which cannot create a subclass.
        max_queries=50_000,
        max_inactive_connection_lifetime=300,
        loop=None,
        connection_class=asyncpg.Connection,
        record_class=asyncpg.Record,
    )
