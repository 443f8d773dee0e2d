"""Asks Postgres whether a write would succeed now, and if not, what is blocking it."""

from typing import NamedTuple

import asyncpg

from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.durability import CommitUnconfirmed, wait_for_standby
from counterfoil_service.store.postgres.ledger_locks import LOCK_CLASS, STALL_SECONDS
from counterfoil_service.store.postgres.migrations import SERVER_LOCK_CLASS
from counterfoil_service.store.postgres.roles import SERVICE_ROLE
from counterfoil_service.store.postgres.standby import StandbyState

STANDBY_TIMEOUT_SECONDS = 3

_THIS_DATABASE = "(SELECT oid FROM pg_database WHERE datname = current_database())"

# A setting from ALTER DATABASE or ALTER ROLE affects only new sessions, so this query checks the
# system catalog as well as its own session.
_IS_READ_ONLY = f"""
    SELECT current_setting('transaction_read_only')::boolean OR coalesce((
        SELECT split_part(setting, '=', 2)::boolean
        FROM pg_db_role_setting, unnest(setconfig) AS setting
        WHERE setdatabase IN (0, {_THIS_DATABASE})
            AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = session_user))
            AND setting LIKE 'default_transaction_read_only=%'
        ORDER BY setrole DESC, setdatabase DESC LIMIT 1
    ), false)
"""

# This query spills 140 kB to a temporary file beside the tables. That needs no privilege, and
# leaves nothing behind.
_WRITE_TEMPORARY_FILE = """
    SELECT set_config('work_mem', '64kB', true); SELECT count(*) FROM generate_series(1, 10000)
"""

# A lock that has not been granted yet counts too, because every later writer queues behind it.
_TABLE_LOCKS = f"""
    SELECT DISTINCT pid, usename, application_name, relname
    FROM pg_locks LEFT JOIN pg_stat_activity USING (pid)
    LEFT JOIN pg_index ON indexrelid = relation
    JOIN pg_class ON pg_class.oid = coalesce(indrelid, relation)
    WHERE locktype = 'relation' AND database = {_THIS_DATABASE}
        AND relnamespace = to_regnamespace('ledger')
        AND mode IN ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')
"""

# Finds the servers' advisory locks that another role holds, or that have been held for too long: a
# server holds one only for a moment. Superusers count as another role, although Postgres calls them
# members of every role.
_FOREIGN_LOCKS = f"""
    SELECT pid, usename, application_name,
        CASE classid WHEN {LOCK_CLASS} THEN objid::integer END AS ledger_id
    FROM pg_locks LEFT JOIN pg_stat_activity USING (pid) LEFT JOIN pg_roles ON rolname = usename
    WHERE locktype = 'advisory' AND granted AND database = {_THIS_DATABASE}
        AND classid IN ({LOCK_CLASS}, {SERVER_LOCK_CLASS}) AND objsubid = 2
        AND (
            (usename = session_user OR NOT rolsuper
                AND pg_has_role(usename, to_regrole('{SERVICE_ROLE}'), 'MEMBER')) IS NOT TRUE
            OR state_change < now() - interval '{2 * STALL_SECONDS} s'
                AND coalesce(wait_event_type, '') NOT IN ('Lock', 'IPC')
        )
    LIMIT 100
"""

_ANYONE_MAY_LOCK = """
    SELECT has_database_privilege('public', current_database(), 'CONNECT')
        AND has_function_privilege('public', 'pg_advisory_lock(integer, integer)', 'EXECUTE')
"""


class LockHolder(NamedTuple):
    """The session that holds a lock. Every field is None if a prepared transaction holds it."""

    pid: int | None
    user: str | None
    application: str | None


async def is_standby(connection: Connection) -> bool:
    return bool(await connection.fetchval("SELECT pg_is_in_recovery()"))


async def is_read_only(connection: Connection) -> bool:
    return bool(await connection.fetchval(_IS_READ_ONLY))


async def is_disk_full(connection: Connection) -> bool:
    try:
        await connection.execute(_WRITE_TEMPORARY_FILE)
    except asyncpg.DiskFullError:
        return True
    except asyncpg.ConfigurationLimitExceededError:  # `temp_file_limit` forbids such a file.
        pass
    return False


async def standby_state(connection: Connection) -> StandbyState:
    if not await connection.fetchval("SHOW synchronous_standby_names"):
        return StandbyState.NOT_CONFIGURED
    try:
        await wait_for_standby(connection, None, STANDBY_TIMEOUT_SECONDS)
    except (TimeoutError, CommitUnconfirmed):
        return StandbyState.SILENT
    return StandbyState.ANSWERING


async def locked_tables(connection: Connection) -> set[tuple[LockHolder, str]]:
    """Returns each ledger table that is locked against inserts, with the session that locked it."""
    return {(LockHolder(*row[:3]), row["relname"]) for row in await connection.fetch(_TABLE_LOCKS)}


async def foreign_locks(connection: Connection) -> list[tuple[LockHolder, str | None]]:
    """Returns the servers' advisory locks that someone else holds, or that are held too long.

    Each comes as its holder and, if it is a ledger's lock, the ledger's name.
    """
    rows = await connection.fetch(_FOREIGN_LOCKS)
    names: dict[int, str] = {}
    if ids := [row["ledger_id"] for row in rows if row["ledger_id"] is not None]:
        query = "SELECT ledger_id, name FROM ledger.ledgers WHERE ledger_id = ANY($1)"
        names = {row["ledger_id"]: row["name"] for row in await connection.fetch(query, ids)}
    return [(LockHolder(*row[:3]), names.get(row["ledger_id"])) for row in rows]


async def anyone_may_lock(connection: Connection) -> bool:
    """Returns whether every login may connect to this database and take advisory locks in it."""
    return bool(await connection.fetchval(_ANYONE_MAY_LOCK))
