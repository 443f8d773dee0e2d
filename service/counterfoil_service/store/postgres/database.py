"""Connections to Postgres."""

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

PASSING_ERRORS = (
    *CONNECTION_ERRORS,
    asyncpg.TransactionRollbackError,  # Such as a deadlock with maintenance.
    asyncpg.LockNotAvailableError,
)
"""These say nothing about the data, and the same work can succeed later."""

BACKGROUND_CONNECTIONS = 4
PROBE_CONNECTIONS = 3
WRITE_TIMEOUT_SECONDS = 30
READ_TIMEOUT_SECONDS = 120

# Every query here has an index. Without this, a plan cached while a table was small could stay a
# sequential scan as it grows. The last two keep the database's defaults from weakening a commit.
# Citus hides its shards with a filter that makes the driver's look-up of a type take seconds.
# The application's name tells the servers' sessions from others of the same login.
_SESSION = """
    SET enable_seqscan = off; SET jit = off; SET search_path = pg_catalog;
    SET citus.override_table_visibility = off;
    SELECT set_config('application_name', 'counterfoil', false)
    WHERE current_setting('application_name') = '';
    SET client_min_messages = warning; SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit')
        WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false);
"""
# Citus can route a statement to its shard only if it is planned with its arguments.
_WRITER_SESSION = """
    SET default_transaction_isolation = serializable;
    SELECT set_config('plan_cache_mode', 'force_generic_plan', false)
    WHERE NOT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus');
"""


class Pool(_DriverPool):
    """The driver lets any number of tasks wait for a connection, and does not say how many do."""

    users = 0
    """The tasks that hold a connection, or wait for one."""

    @asynccontextmanager
    async def acquire(self) -> AsyncIterator[Connection]:  # type: ignore[override]
        self.users += 1
        try:
            async with super().acquire() as connection:
                # A session that began while the database was read-only would stay so for good.
                with ended_on_failure(connection, asyncpg.ReadOnlySQLTransactionError):
                    yield connection
        finally:
            self.users -= 1


@dataclass(frozen=True)
class Database:
    """Separate pools, so that slow reads never keep a write or a health check waiting."""

    url: str = field(repr=False)
    readers: Pool
    writers: Pool
    probes: Pool
    background: Pool
    """For the server's own jobs, which hold a snapshot while they use the other pools."""


@asynccontextmanager
async def open_database(url: str, pool_size: int) -> AsyncIterator[Database]:
    async with (
        open_pool(url, pool_size, READ_TIMEOUT_SECONDS) as readers,
        open_pool(url, pool_size, WRITE_TIMEOUT_SECONDS, _WRITER_SESSION) as writers,
        open_pool(url, PROBE_CONNECTIONS, READ_TIMEOUT_SECONDS) as probes,
        open_pool(url, BACKGROUND_CONNECTIONS, READ_TIMEOUT_SECONDS) as background,
    ):
        yield Database(url, readers, writers, probes, background)


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[Connection]:
    """One connection outside the pools, for long work."""
    connection = await connect_to_primary(url)
    try:
        await connection.execute(_SESSION)
        yield connection
        await connection.close()
    finally:
        connection.terminate()


@contextmanager
def ended_on_failure(
    connection: Connection, failure: type[BaseException] = BaseException
) -> Iterator[None]:
    try:
        yield
    except failure:
        with suppress(asyncpg.InterfaceError):  # It is gone already.
            connection.terminate()
        raise


async def read_amounts_as_integers(connection: Connection) -> None:
    """Quicker than Decimal. A fraction or NaN, which no row should hold, raises ValueError."""
    await connection.set_type_codec(
        "numeric", schema="pg_catalog", encoder=str, decoder=int, format="text"
    )


def read_only(connection: Connection) -> asyncpg.transaction.Transaction:
    """One snapshot. A standby allows REPEATABLE READ, where it would refuse SERIALIZABLE."""
    return connection.transaction(isolation="repeatable_read", readonly=True)


def open_pool(url: str, size: int, timeout_seconds: int, session: str = "") -> Pool:
    async def prepare(connection: Connection) -> None:
        await connection.execute(_SESSION + session)

    async def keep_session(connection: Connection) -> None:
        """Saves a round trip. Whoever takes a session lock frees it or ends the connection."""

    return Pool(
        url,
        min_size=0,  # Or the driver would log a traceback for each attempt during an outage.
        max_size=size,
        init=prepare,
        reset=keep_session,
        connect=lambda *_, **options: connect_to_primary(url, **options),
        command_timeout=timeout_seconds,
        statement_cache_size=500,
        # The rest are the defaults of `asyncpg.create_pool`, which can make no subclass.
        max_queries=50_000,
        max_inactive_connection_lifetime=300,
        loop=None,
        connection_class=asyncpg.Connection,
        record_class=asyncpg.Record,
    )
