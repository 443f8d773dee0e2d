"""The lock by which servers take turns on a ledger, and taking it from one that has stalled."""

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
    ended_on_failure,
)

LOCK_CLASS = 0x43464C44
"""The first half of each ledger's advisory lock. The ledger id is the second."""
STALL_SECONDS = 5
"""A holder for whom Postgres has waited this long loses its session, and so the lock."""
LOOK_SECONDS = 2

_LOCK = f"""
    SELECT set_config('lock_timeout', '{LOOK_SECONDS}s', true), pg_advisory_lock({LOCK_CLASS}, $1)
"""
_UNLOCK = f"SELECT pg_advisory_unlock({LOCK_CLASS}, $1)"

# No timeout of Postgres 15 ends a session whose client stops in the middle of a COPY.
_EVICT = f"""
    SELECT pid, pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND database = datid AND datname = current_database()
        AND (classid, objid, objsubid) = ({LOCK_CLASS}, $1, 2) AND usename = session_user
        AND wait_event_type = 'Client' AND state_change < now() - interval '{STALL_SECONDS} s'
"""

log = structlog.get_logger()


@asynccontextmanager
async def locked(pool: Pool, ledger: Ledger) -> AsyncIterator[Connection]:
    """A connection that holds the ledger's lock.

    It is a session lock, taken before any snapshot, so that waiting for it costs no retry. The
    connection goes back to the pool between looks, so that locked ledgers cannot use them all up.
    """
    waited_seconds = 0.0
    while waited_seconds < WRITE_TIMEOUT_SECONDS:
        async with pool.acquire() as connection:
            with ended_on_failure(connection):  # Which frees the lock for certain.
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
    if pid := await connection.fetchval(_EVICT, ledger.id):
        log.warning("ended the session of a stalled writer", ledger=ledger.name, pid=pid)
    return False
