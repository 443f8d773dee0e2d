"""Asking Postgres whether a write would get through, and what stands in its way."""

from typing import NamedTuple

import asyncpg

from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.durability import CommitUnconfirmed, confirm
from counterfoil_service.store.postgres.ledger_locks import LOCK_CLASS, STALL_SECONDS
from counterfoil_service.store.postgres.migrations import SERVER_LOCK_CLASS
from counterfoil_service.store.postgres.roles import SERVICE_ROLE
from counterfoil_service.store.postgres.standby import StandbyState

STANDBY_SECONDS = 3

_THIS_DATABASE = "(SELECT oid FROM pg_database WHERE datname = current_database())"

# What ALTER DATABASE or ALTER ROLE sets reaches only new sessions, so the catalogue is asked too.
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

# It spills 140 kB to a temporary file beside the tables. That needs no right and leaves nothing.
_TAKE_SPACE = """
    SELECT set_config('work_mem', '64kB', true); SELECT count(*) FROM generate_series(1, 10000)
"""

# A lock that is only waited for counts too, since every later writer queues behind it.
_TABLE_LOCKS = f"""
    SELECT DISTINCT pid, usename, application_name, relname
    FROM pg_locks LEFT JOIN pg_stat_activity USING (pid)
    LEFT JOIN pg_index ON indexrelid = relation
    JOIN pg_class ON pg_class.oid = coalesce(indrelid, relation)
    WHERE locktype = 'relation' AND database = {_THIS_DATABASE}
        AND relnamespace = to_regnamespace('ledger')
        AND mode IN ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')
"""

# A server holds such a lock for a moment. Postgres calls a superuser a member of every role.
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


class Holder(NamedTuple):
    """The session that has a lock. A prepared transaction has none, and then all is None."""

    pid: int | None
    user: str | None
    application: str | None


async def is_standby(connection: Connection) -> bool:
    return bool(await connection.fetchval("SELECT pg_is_in_recovery()"))


async def is_read_only(connection: Connection) -> bool:
    return bool(await connection.fetchval(_IS_READ_ONLY))


async def is_disk_full(connection: Connection) -> bool:
    try:
        await connection.execute(_TAKE_SPACE)
    except asyncpg.DiskFullError:
        return True
    except asyncpg.ConfigurationLimitExceededError:  # `temp_file_limit` allows no such file.
        pass
    return False


async def standby_state(connection: Connection) -> StandbyState:
    if not await connection.fetchval("SHOW synchronous_standby_names"):
        return StandbyState.NOT_CONFIGURED
    try:
        await confirm(connection, None, STANDBY_SECONDS)
    except (TimeoutError, CommitUnconfirmed):
        return StandbyState.SILENT
    return StandbyState.ANSWERING


async def locked_tables(connection: Connection) -> set[tuple[Holder, str]]:
    """The ledger's tables that a session has locked against inserts."""
    return {(Holder(*row[:3]), row["relname"]) for row in await connection.fetch(_TABLE_LOCKS)}


async def foreign_locks(connection: Connection) -> list[tuple[Holder, str | None]]:
    """The servers' advisory locks that others hold, each with its ledger's name if it has one."""
    rows = await connection.fetch(_FOREIGN_LOCKS)
    names: dict[int, str] = {}
    if ids := [row["ledger_id"] for row in rows if row["ledger_id"] is not None]:
        query = "SELECT ledger_id, name FROM ledger.ledgers WHERE ledger_id = ANY($1)"
        names = {row["ledger_id"]: row["name"] for row in await connection.fetch(query, ids)}
    return [(Holder(*row[:3]), names.get(row["ledger_id"])) for row in rows]


async def anyone_may_lock(connection: Connection) -> bool:
    return bool(await connection.fetchval(_ANYONE_MAY_LOCK))
