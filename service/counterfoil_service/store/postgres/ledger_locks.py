"""The advisory lock that lets one server at a time write to a ledger."""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import asyncpg
import structlog

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.runtime import metrics
from counterfoil_service.store.postgres.database import (
    WRITE_TIMEOUT_SECONDS,
    Connection,
    Pool,
    terminate_on_error,
)

LOCK_CLASS = 0x43464C44
"""The first key of each ledger's advisory lock. The second key is the ledger's id."""
STALL_SECONDS = 5
"""If Postgres has waited this long for the lock's holder, a waiter ends the holder's session."""
WAIT_SECONDS = 2
"""One attempt waits this long for the lock, and then checks whether the holder has stalled."""

_LOCK = f"""
    SELECT set_config('lock_timeout', '{WAIT_SECONDS}s', true), pg_advisory_lock({LOCK_CLASS}, $1)
"""
_UNLOCK = f"SELECT pg_advisory_unlock({LOCK_CLASS}, $1)"

# Waiters must do this themselves, because Postgres 15 has no timeout that ends a session whose
# client stops in the middle of a COPY.
_END_STALLED_SESSION = f"""
    SELECT pid, pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND database = datid AND datname = current_database()
        AND (classid, objid, objsubid) = ({LOCK_CLASS}, $1, 2) AND usename = session_user
        AND wait_event_type = 'Client' AND state_change < now() - interval '{STALL_SECONDS} s'
"""

log = structlog.get_logger()


@asynccontextmanager
async def locked(pool: Pool, ledger: Ledger) -> AsyncIterator[Connection]:
    """Yields a connection that holds the ledger's lock.

    It is a session lock, taken before any transaction begins. So a writer that had to wait sees
    what the previous one committed, and need not retry. The connection returns to the pool between
    attempts, so that writers who wait for locked ledgers cannot use up the pool.
    """
    waited_seconds = 0.0
    while waited_seconds < WRITE_TIMEOUT_SECONDS:
        async with pool.acquire() as connection:
            with terminate_on_error(connection):  # Ending the session is sure to release the lock.
                started = time.monotonic()
                is_held = await _try_to_lock(connection, ledger)
                waited_seconds += time.monotonic() - started
                if is_held:
                    metrics.LOCK_WAIT_SECONDS.observe(waited_seconds)
                    yield connection
                    await connection.execute(_UNLOCK, ledger.id)
                    return
    metrics.LOCK_WAIT_SECONDS.observe(waited_seconds)
    raise TimeoutError(f"another session keeps the lock of ledger {ledger.name}")


async def _try_to_lock(connection: Connection, ledger: Ledger) -> bool:
    try:
        await connection.execute(_LOCK, ledger.id)
        return True
    except asyncpg.LockNotAvailableError:
        # The lock can be granted just as the wait times out, and would then be held twice.
        await connection.execute("SELECT pg_advisory_unlock_all()")
    if pid := await connection.fetchval(_END_STALLED_SESSION, ledger.id):
        log.warning("ended the session of a stalled writer", ledger=ledger.name, pid=pid)
    return False
